"""`sample_posterior`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

from gsmix_jax.devices import one_device
from gsmix_jax.errors import InputError, collect_warnings, require_count, require_key, warn
from gsmix_jax.inference.fit import default_method
from gsmix_jax.inference.posterior import building
from gsmix_jax.inference.posterior.nuts import centred, run_chains
from gsmix_jax.inference.posterior.priors import describe
from gsmix_jax.inference.posterior.result import Posterior
from gsmix_jax.inference.progress import progress_bars
from gsmix_jax.inference.treatments import PREFIX
from gsmix_jax.likelihoods import AbstractLikelihood
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.models.base import require_model
from gsmix_jax.parameters import parameters, replace
from gsmix_jax.runtime import quiet_blas

_FEWEST = {"chains": 1, "warmup": 0, "draws": 4}


def _check_options(sizes: tuple[Any, ...], acceptance: Any, *mappings: Any) -> None:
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
    model: Any, data: Any, method: Any, margins: Any, request: building.Request
) -> building.Built:
    if isinstance(model, AbstractMargin):
        if method is not None or not isinstance(margins, str):
            raise InputError(
                "a margin by itself takes no method; with a model, give it as margins="
            )
        return building.for_margins(model, data, request)
    if not isinstance(method := method or default_method(model), AbstractLikelihood):
        require_model(model)
        way = "gx.CensoredPairwise(0.9) (--method censored-pairwise)"
        if model.defines_density:
            way = f"gx.Full(), gx.Censored(0.95), gx.Restricted(), gx.Factorised(0.95) or {way}"
        raise InputError(
            f"{method!r} has no likelihood, and so no posterior; use {way}, or give an estimator "
            "to gx.fit (gsmix fit)"
        )
    return building.for_model(model, data, method, margins, request)


def sample_posterior(
    model: Any,
    data: Any,
    method: Any = None,
    *,
    key: Array,
    margins: Any = "ranks",
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    warmup: int = 500,
    draws: int = 500,
    chains: int = 2,
    block: int | None = None,
    adjust: bool | None = None,
    acceptance: float = 0.9,
    keep_latent: bool = False,
    progress: bool = True,
) -> Posterior:
    """Sample a model's parameters by NUTS, with the chains side by side.

    Args:
        model: its values, or the data's own, are where the search for a start begins. It may be a
            margin by itself, with `LatentField`s.
        method: a likelihood, as in `fit`; or `Factorised(threshold)` for a `WithNugget` model.
        margins: as in `fit`. A margin is sampled with the model, and a fit of one is held.
        priors: NumPyro distributions by name. The others are weakly informative.
        block: how many consecutive rows may depend on each other.
        adjust: whether to give the posterior the sandwich's spread. By default it does so for
            `Pairwise`, for ranks or fitted margins, and for blocks.
        acceptance: the share of steps that NUTS aims to accept. Raise it against divergences.
        keep_latent: whether `Factorised` keeps each draw of the process, as `posterior.latent`.
        progress: whether a terminal or notebook shows a bar for each chain.
    """
    require_key(key)
    _check_options(sizes := (chains, warmup, draws), acceptance, priors, fixed)
    request = building.Request(fixed or {}, dict(priors or {}), block, adjust, bool(keep_latent))
    with collect_warnings() as notes, progress_bars(progress) as bars:
        tasks = [bars.add_task(f"chain {k + 1}", total=warmup + draws) for k in range(chains)]
        with one_device(chains > 1):
            target, data, method, margins = _build(model, data, method, margins, request)
        with quiet_blas(len(data.sites)):
            found = run_chains(
                centred(target), key, sizes, acceptance, lambda k: bars.advance(tasks[k])
            )
    named = {name: found["model"][name] for name in target.priors.names}
    middle = target.model and replace(target.model, {k: np.median(v) for k, v in named.items()})
    if target.margins is not None:
        own = target.margins.by_name(found["margins"], data.sites.names)
        numbers = own.keys() & parameters(margins).keys()
        margins = replace(margins, {name: np.median(own[name]) for name in numbers})
        named |= {PREFIX * (method is not None) + name: values for name, values in own.items()}
    described = dict(zip(target.priors.names, map(describe, target.priors.laws), strict=True))
    posterior = Posterior(
        middle,
        margins,
        data,
        method,
        named,
        found["figures"],
        described,
        tuple(notes),
        found.get("latent"),
    )
    for note in posterior.warnings:
        warn(note)
    return posterior
