"""What follows from a posterior's draws: new data, margins at any sites, the kind of dependence."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax import laws
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.calendar import as_years
from gsmix_jax.data.empirical import Tail, check_level
from gsmix_jax.errors import InputError, require_count, require_key
from gsmix_jax.inference.margins import periods
from gsmix_jax.inference.posterior.latent_field import krige
from gsmix_jax.inference.treatments.first_stage import PREFIX
from gsmix_jax.inference.uncertainty.tables import check_confidence
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.fields import Places, coefficient_design
from gsmix_jax.models import HuserWadsworth, LocationScaleMixture, WithNugget
from gsmix_jax.parameters import LatentField, parameters, replace
from gsmix_jax.parameters.part import with_fields
from gsmix_jax.parameters.varying import AbstractLinear

if TYPE_CHECKING:
    from gsmix_jax.inference.posterior.result import Posterior


def _dependent_range(model: Any, tail: Tail) -> tuple[str, float, float] | None:
    """A parameter, and the values between which it gives asymptotic dependence."""
    if isinstance(model, HuserWadsworth):
        return ("delta", 0.5, 1.0) if tail == "upper" else None
    if not isinstance(model, LocationScaleMixture):
        return None
    if model.location is None and isinstance(model.scale, laws.GeneralizedPareto):
        return "scale.shape", 0.0, np.inf
    if model.location is None and isinstance(model.scale, laws.GeneralizedGamma):
        return "scale.shape", -np.inf, 0.0
    if isinstance(model.scale, laws.Rayleigh) and isinstance(model.location, laws.Exponential):
        return ("location.rate", 0.0, 1.0) if tail == "upper" else None
    if isinstance(model.scale, laws.Rayleigh) and isinstance(
        model.location, laws.AsymmetricLaplace
    ):
        return f"location.{tail}_rate", 0.0, 1.0
    return None


def asymptotic_dependence(posterior: "Posterior", tail: Tail) -> float:
    check_level(None, tail)
    model, prefix = posterior.model, "process." * isinstance(posterior.model, WithNugget)
    found = _dependent_range(model.process if prefix else model, tail)
    if found is None or prefix + found[0] not in posterior.draws:
        raise InputError(
            f"in this model, the kind of dependence in the {tail} tail does not change within the "
            "range of a sampled parameter; use HuserWadsworth, generalized-pareto or "
            "shifted-laplace, or gx.boundary_test for a bridge"
        )
    values = posterior.draws[prefix + found[0]]
    return float(np.mean((found[1] < values) & (values < found[2])))


def _latent_at(
    name: str, field: LatentField, draws: dict, known: Places, places: Places, random: Any
) -> Floats:
    """(draws, m) with each station's own draws, and new ones elsewhere."""
    mean = field.mean
    coefficients = np.array([draws[f"{name}.{term}"] for term in mean.names]).T
    residuals = draws[name] - coefficients @ mean.design(known.covariates)
    found = coefficients @ mean.design(places.covariates)
    same = np.isclose(places.coordinates[:, None], known.coordinates[None], 1e-9, 0).all(2)
    found += residuals @ same.T
    if (new := ~same.any(1)).any():
        for k, hyper in enumerate(zip(draws[f"{name}.sd"], draws[f"{name}.range"], strict=True)):
            found[k, new] += krige(
                known.coordinates, places.coordinates[new], residuals[k], *hyper, random
            )
    return found


def margins_at(
    posterior: "Posterior", sites: Any, seed: Any, chosen: Any = slice(None), scatter: bool = True
) -> tuple[Any, Places]:
    """Without `scatter`, a latent field takes its mean given the stations."""
    if not isinstance(margin := posterior.margins, AbstractMargin):
        raise InputError(f"this posterior is on {margin}, and has no margins in the data's units")
    prefix, random = (
        PREFIX * (posterior.method is not None),
        np.random.default_rng(seed) if scatter else None,
    )
    draws = {
        k.removeprefix(prefix): v.ravel()[chosen]
        for k, v in posterior.draws.items()
        if k.startswith(prefix)
    }
    count, found = len(posterior.figures["diverging"].ravel()[chosen]), {}
    latent = {
        name: value for name, value in margin.fields.items() if isinstance(value, LatentField)
    }
    means = with_fields(margin, **{name: field.mean for name, field in latent.items()})
    known, places = (periods.places_of(means, posterior.data, each) for each in (None, sites))
    held = parameters(margin)
    for name, value in margin.fields.items():
        rules = margin.rules(name)
        if name in latent:
            own = rules.link(np.array([draws[f"{name}[{site}]"] for site in known.names]).T)
            links = _latent_at(name, value, draws | {name: own}, known, places, random)
        else:
            names, design = coefficient_design(name, value, places)
            values = np.array(
                [draws[k] if k in draws else np.full(count, held[k].value) for k in names]
            ).T
            if not isinstance(value, AbstractLinear):
                found[name] = values @ design
                continue
            links = values @ design
        found[name] = np.asarray(rules.inverse_link(links), float)
    return with_fields(margin, **found).resolved(places), places


def return_levels(
    posterior: "Posterior", period: Any, sites: Any, time: Any, level: float, per_year: Any
) -> pd.DataFrame:
    check_confidence(level)
    margin, places = margins_at(posterior, sites, 0)
    data, form = posterior.data, posterior.margins
    year, rows = (
        periods.reading_year(form, data, time),
        periods.rows_in_a_year(form, data, per_year, places.names),
    )
    rate = periods.exceedance_rates(form, data, places)[0]
    asked, family = periods.checked_periods(period, rows * rate), margin.parametric.in_year(year)
    levels = np.stack([family.quantile(1 - 1 / (each * rows * rate)) for each in asked], -1)
    median, lower, upper = np.quantile(levels, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {
        "return_level": median,
        "standard_error": levels.std(0, ddof=1),
        "lower": lower,
        "upper": upper,
    }
    return periods.as_table(columns, places.names, asked, rows, year)


@eqx.filter_jit
def _simulate(
    model: Any, values: dict, keys: Array, geometry: Any, rows: int, uniform: bool
) -> Array:
    def one(arguments: tuple[dict, Array]) -> Array:
        drawn = replace(model, arguments[0])
        x = drawn.draw(arguments[1], geometry, rows)
        return drawn.marginal.cdf(x) if uniform else x

    return jax.lax.map(one, (values, keys))


def predictive(
    posterior: "Posterior", key: Array, draws: Any, rows: Any, sites: Any, times: Any
) -> Floats:
    require_key(key)
    require_count(draws, "draws")
    require_count(rows, "rows")
    random = np.random.default_rng(np.asarray(jax.random.bits(key, (4,))))
    chosen = np.resize(random.permutation(posterior.figures["diverging"].size), draws)
    margin, where, model = None, posterior.data.sites if sites is None else sites, posterior.model
    if isinstance(posterior.margins, AbstractMargin):
        margin = margins_at(posterior, sites, random, chosen)[0]
    if model is None:
        found = random.random((draws, rows, margin.batch_shape[-1]))  # pyright: ignore
    else:
        values = {name: posterior.draws[name].ravel()[chosen] for name in posterior.priors}
        uniform, keys = (
            not isinstance(posterior.margins, str) or posterior.margins != "model",
            jax.random.split(key, draws),
        )
        found = _simulate(model, values, keys, model.geometry_of(where), int(rows), uniform)
    if margin is not None:
        if "trend" in margin.fields:
            if times is None or np.size(times) not in (1, rows):
                raise InputError(
                    "the margins have a trend, so give times=: one, or one for each row"
                )
            margin = margin.in_year(np.reshape(as_years(times), (-1, 1, 1)))
        found = jnp.swapaxes(margin.quantile(jnp.swapaxes(found, 0, 1)), 0, 1)
    return np.asarray(found, float)
