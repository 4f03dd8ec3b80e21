"""`sample_posterior`, which builds the log posterior, runs the chains and names the draws."""

from collections.abc import Mapping
from typing import cast

import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution

from gsmix_jax.data import Data
from gsmix_jax.devices import one_device
from gsmix_jax.errors import InputError, collect_warnings, require_count, require_key, warn
from gsmix_jax.inference.fit import default_method
from gsmix_jax.inference.margins import signs
from gsmix_jax.inference.margins.selection import as_data
from gsmix_jax.inference.posterior import building
from gsmix_jax.inference.posterior.draws import negated_among
from gsmix_jax.inference.posterior.nuts import centred, run_chains
from gsmix_jax.inference.posterior.priors import describe, negated
from gsmix_jax.inference.posterior.result import Posterior
from gsmix_jax.inference.progress import progress_bars
from gsmix_jax.inference.treatments import PREFIX, MarginsLike
from gsmix_jax.inference.treatments.tails import for_tail
from gsmix_jax.likelihoods import AbstractLikelihood, AbstractMethod
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.base import ANY_MODEL_METHOD
from gsmix_jax.parameters import parameters, replace
from gsmix_jax.runtime import quiet_blas

_FEWEST = {"chains": 1, "warmup": 0, "draws": 4}


def _check_options(sizes: tuple[int, ...], acceptance: object, *mappings: object) -> None:
    for (name, fewest), size in zip(_FEWEST.items(), sizes, strict=True):
        require_count(size, name, fewest)
    if not (isinstance(acceptance, float) and 0 < acceptance < 1):
        raise InputError(f"acceptance must lie between 0 and 1, such as 0.9, not {acceptance!r}")
    for given in mappings:
        if not isinstance(given, Mapping | None):
            raise InputError(
                f"priors and fixed must map parameters' names to values, not {given!r}"
            )


def _build(
    model: AbstractModel | AbstractMargin,
    data: Data | ArrayLike,
    method: AbstractMethod | None,
    margins: MarginsLike,
    request: building.Request,
) -> building.Built:
    """Build the log posterior of a margin by itself, or of a model with any margins."""
    if isinstance(model, AbstractMargin):
        if method is not None or not isinstance(margins, str):
            raise InputError(
                "a margin by itself takes no method; with a model, give it as margins="
            )
        return building.for_margins(model, data, request)
    if not isinstance(method := method or default_method(model), AbstractLikelihood):
        usual = isinstance(default_method(model), AbstractLikelihood)
        way = model.usual_methods if usual and not model.lack_of_density() else ANY_MODEL_METHOD
        raise InputError(
            f"{method!r} has no likelihood, and so no posterior; use {way}, or give an estimator "
            "to gx.fit (gsmix fit)"
        )
    # `for_model` refuses anything but `Data`.
    return building.for_model(model, cast(Data, data), method, margins, request)


def sample_posterior(
    model: AbstractModel | AbstractMargin,
    data: Data | ArrayLike,
    method: AbstractMethod | None = None,
    *,
    key: Array,
    margins: MarginsLike = "ranks",
    priors: Mapping[str, Distribution] | None = None,
    fixed: Mapping[str, float] | None = None,
    warmup: int = 500,
    draws: int = 500,
    chains: int = 2,
    block: int | None = None,
    adjust: bool | None = None,
    acceptance: float = 0.9,
    keep_latent: bool = False,
    progress: bool = True,
    lower: bool | None = None,
) -> Posterior:
    """Sample the posterior of a model's parameters by NUTS, with the chains in parallel.

    Args:
        model: The model. The search for a start begins at its values, or where they are unset at
            values from the data. It may be a margin by itself, which can have `gx.LatentField`s.
        data: The records. For a margin by itself, they may be one series.
        method: A likelihood, as in `gx.fit`; or `gx.Factorised(threshold)` for a `WithNugget`
            model.
        key: A JAX random key.
        margins: The scale of the values, as in `gx.fit`. A margin is sampled together with the
            model, and a fit of one is held at its estimates.
        priors: NumPyro distributions by parameter name. The other priors are weakly informative.
        fixed: Values by parameter name, which are held and not sampled.
        warmup: The number of steps in which each chain adapts. They are not kept.
        draws: The number of draws to keep from each chain.
        chains: The number of chains.
        block: How many consecutive rows may depend on each other. By default it is chosen from the
            record, and 1 means independent rows.
        adjust: Whether to adjust the likelihood so that the posterior has the sandwich covariance,
            and is free of the bias of ranks. By default it is adjusted for a composite likelihood,
            for ranks or fitted margins, and for blocks. Margins alone are tempered for blocks.
        acceptance: The share of steps that NUTS aims to accept. Raise it against divergences.
        keep_latent: Whether `gx.Factorised` keeps each draw of the process, as `posterior.latent`.
        progress: Whether a terminal or notebook shows a bar for each chain.
        lower: Whether to model low extremes, as in `gx.fit`. Priors and draws are in the data's own
            sign.

    Returns:
        The draws, with their diagnostics and any warnings.

    Examples:
        >>> maxima = gx.block_maxima(gx.datasets.irish_wind()).select(["DUB"])
        >>> posterior = gx.sample_posterior(
        ...     gx.margins.GEV(), maxima, key=jax.random.key(0), warmup=50, draws=50, chains=1
        ... )
        >>> len(posterior.draws), posterior.figures["diverging"].shape
        (3, (1, 50))
    """
    require_key(key)
    _check_options(sizes := (chains, warmup, draws), acceptance, priors, fixed)
    given, priors = as_data(data) if isinstance(model, AbstractMargin) else data, dict(priors or {})
    if isinstance(model, AbstractMargin):
        model, data, fixed = signs.for_tail(model, cast(Data, given), fixed or {}, lower)
    else:
        data, margins, fixed = for_tail(cast(Data, given), method, margins, fixed, lower)
    if isinstance(given, Data) and given.mirror is None:
        margin, prefix = (model, "") if isinstance(model, AbstractMargin) else (margins, PREFIX)
        for name in negated_among(priors, margin, data, prefix):
            priors[name] = negated(priors[name])
    request = building.Request(fixed or {}, priors, block, adjust, bool(keep_latent))
    with collect_warnings() as notes, progress_bars(progress) as bars:
        tasks = [bars.add_task(f"chain {k + 1}", total=warmup + draws) for k in range(chains)]
        with one_device(chains > 1):
            target, data, method, margins, chosen = _build(model, data, method, margins, request)
        with quiet_blas(len(data.sites)):
            found = run_chains(
                centred(target), key, sizes, acceptance, lambda k: bars.advance(tasks[k])
            )
    named = {name: found["model"][name] for name in target.priors.names}
    at_medians = target.model and replace(target.model, {k: np.median(v) for k, v in named.items()})
    if target.margins is not None:
        assert isinstance(margins, AbstractMargin)
        own = target.margins.by_name(found["margins"], data.sites.names)
        numbers = own.keys() & parameters(margins).keys()
        margins = replace(margins, {name: np.median(own[name]) for name in numbers})
        own = signs.flipped(own, negated_among(own, margins, data))
        named |= {PREFIX * (method is not None) + name: values for name, values in own.items()}
    described = dict(zip(target.priors.names, map(describe, target.priors.laws), strict=True))
    posterior = Posterior(
        at_medians,
        margins,
        data,
        method,
        named,
        found["figures"],
        described,
        tuple(notes),
        found.get("latent"),
        chosen,
    )
    for note in posterior.warnings:
        warn(note)
    return posterior
