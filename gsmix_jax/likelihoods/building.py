"""`log_likelihood`, which turns data and a method into a pure function of a model."""

from typing import Protocol, cast

import jax

from gsmix_jax.data import Data
from gsmix_jax.devices import one_device
from gsmix_jax.errors import InputError
from gsmix_jax.likelihoods.base import AbstractLikelihood
from gsmix_jax.likelihoods.function import LogLikelihood
from gsmix_jax.likelihoods.preparation import Margins, check_inputs
from gsmix_jax.likelihoods.units import UnitsLikelihood
from gsmix_jax.margins import AbstractMargin


class FitOfMargins(Protocol):
    """A fit of margins, as `gx.fit_margins` gives it."""

    @property
    def model(self) -> AbstractMargin:
        """The fitted margin."""
        ...


def log_likelihood(
    data: Data,
    method: AbstractLikelihood,
    margins: Margins | AbstractMargin | FitOfMargins = "ranks",
    *,
    spread: bool = False,
) -> LogLikelihood | UnitsLikelihood:
    """Build the log-likelihood as a pure function of a model, for your own optimiser or sampler.

    The data are checked and prepared once, here. The function works under `jax.jit`, `jax.grad` and
    `jax.vmap`.

    Args:
        data: The records.
        method: A likelihood, such as `gx.Full()`, `gx.Censored(0.95)`, `gx.CensoredPairwise(0.9)`,
            `gx.Restricted()` or `gx.Pairwise()`.
        margins: The scale of the values. "ranks" takes any, and "uniform" takes probabilities;
            both give a copula likelihood. "model" takes values on the model's own scale. A margin,
            or a fit of one, takes the data's own units, and then `f(model, margins=...)` varies it.
        spread: Whether to distribute the work over all devices, as `gx.fit` does. Such a function
            cannot go inside `jax.pmap`.

    Returns:
        A function `f`, with `f(model)` the log-likelihood and `f.terms(model)` its (n,) terms by
        row.

    Examples:
        >>> model = gx.mixture("gaussian", gx.PoweredExponential(1.0, 1.0))
        >>> data = gx.Data([[0.1, 0.4], [-1.0, 0.2]], gx.Sites([[0, 0], [0, 1]]))
        >>> f = gx.log_likelihood(data, gx.Full(), margins="model")
        >>> round(float(f(model)), 2), f.terms(model).shape
        (-4.3, (2,))
    """
    margins = cast(Margins | AbstractMargin, getattr(margins, "model", margins))
    if not isinstance(method, AbstractLikelihood):
        raise InputError(
            f"{method!r} has no log-likelihood function; use gx.Full(), gx.Censored(0.95), "
            "gx.Restricted(), gx.Pairwise() or, for any model, gx.CensoredPairwise(0.9) here, and "
            "give an estimator to gx.fit"
        )
    check_inputs(data, margins, dense=not method.counts_classes)
    kept = data if str(margins) in ("uniform", "model") else data.usable()
    method = method.for_sites(data.sites.names, kept.sites.names)
    if method.counts_classes and isinstance(margins, AbstractMargin):
        if margins.with_slopes(kept.covariates, kept.sites).varies_in_time:
            kept = Data(margins.at(kept).cdf(kept.values), kept.sites, kept.times, missing=())
        margins = "ranks"
    with one_device(not spread):
        if isinstance(margins, AbstractMargin):
            return UnitsLikelihood.of(kept, method, margins)
        return LogLikelihood(method, jax.device_put(method.prepare(kept, margins)))
