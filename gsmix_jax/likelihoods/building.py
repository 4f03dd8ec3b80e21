"""`log_likelihood`: from data and a method to a pure function."""

from typing import Any

import jax

from gsmix_jax.data import Data
from gsmix_jax.devices import one_device
from gsmix_jax.errors import InputError
from gsmix_jax.likelihoods.base import AbstractLikelihood
from gsmix_jax.likelihoods.function import LogLikelihood
from gsmix_jax.likelihoods.preparation import check_inputs
from gsmix_jax.likelihoods.units import UnitsLikelihood
from gsmix_jax.margins import AbstractMargin


def log_likelihood(
    data: Data, method: AbstractLikelihood, margins: Any = "ranks", *, spread: bool = False
) -> Any:
    """A pure function `f`, with `f(model)` the log-likelihood and `f.terms(model)` its rows.

    Args:
        data: the records.
        method: `Full()`, `Censored(threshold)`, `CensoredPairwise(threshold)`, `Restricted()` or
            `Pairwise()`.
        margins: the scale of the values. "ranks" takes any, and "uniform" takes probabilities;
            both give a copula likelihood. "model" takes values on the model's own scale. A margin,
            or a fit of one, takes the data's own units, and then `f(model, margins=...)` varies it.
        spread: whether to use all devices, as `fit` does. Such a function cannot go inside `pmap`.
    """
    margins = getattr(margins, "model", margins)
    if not isinstance(method, AbstractLikelihood):
        raise InputError(
            f"{method!r} has no log-likelihood function; use gx.Full(), gx.Censored(0.95), "
            "gx.Restricted() or gx.Pairwise() here, and give an estimator to gx.fit"
        )
    check_inputs(data, margins, dense=not method.counts_classes)
    kept = data if str(margins) in ("uniform", "model") else data.usable()
    method = method.for_sites(data.sites.names, kept.sites.names)
    if method.counts_classes and isinstance(margins, AbstractMargin):
        if "trend" in margins.fields:
            kept = Data(margins.at(kept).cdf(kept.values), kept.sites, missing=())
        margins = "ranks"
    with one_device(not spread):
        if isinstance(margins, AbstractMargin):
            return UnitsLikelihood.of(kept, method, margins)
        return LogLikelihood(method, jax.device_put(method.prepare(kept, margins)))
