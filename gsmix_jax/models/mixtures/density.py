"""The joint density of a location-scale mixture, from the quadratic forms of each row."""

from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Float

from gsmix_jax.correlations.factor import AbstractFactor
from gsmix_jax.laws import AbstractLaw
from gsmix_jax.laws.noise import NormalNoise
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.models.mixtures.forms import row_forms
from gsmix_jax.models.mixtures.latent import chunk_size, location_cost
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.elementary import LOG_2PI, safe_log


def _nodes(sites: int, gaps: Gaps) -> int:
    """Choose the number of nodes for R.

    Given many sites its posterior is a narrow bell. Given one or two it can be wide and flat.
    """
    return 36 if sites >= 8 and gaps.present is None else 96


def log_given_scale(
    location: AbstractLaw | None, row: tuple[Array, Array, Array, Array], log_r: Array
) -> Array:
    """Compute the part of a row's log density that depends on R.

    `row` holds the number of sites that are present, and q, log(a^−½) and ŝ as in `forms`.
    """
    count, residual, log_sd, centre = row
    log_gaussian = -count * log_r - residual * jnp.exp(-2 * log_r) / 2
    if location is None:
        return log_gaussian
    return log_gaussian + log_r + location.log_convolved_pdf(centre, NormalNoise(log_r + log_sd))


def log_density(
    factor: AbstractFactor,
    location: AbstractLaw | None,
    scale: AbstractLaw | None,
    x: Float[Array, "m n"],
    gaps: Gaps,
) -> Float[Array, " n"]:
    """Compute the log density of each column of x, or 0 for a column that is all gaps.

    With h(·; σ) the density of S + σN(0, 1), and the forms a, ŝ and q⊥, the density is
    (2π)^(−(m−1)/2) (a|Σ|)^(−½) E[R^(1−m) exp(−q⊥/2R²) h(ŝ; R/√a)].
    """
    forms = row_forms(factor, x, gaps, centred=location is not None)
    nodes = _nodes(len(x), gaps)

    def mixing(count: Array, residual: Array, precision: Array, centre: Array) -> Array:
        if location is None:
            radial = (
                -residual / 2
                if scale is None
                else scale.log_radial(safe_log(residual), count, nodes)
            )
            return radial - count * LOG_2PI / 2
        log_sd = -jnp.log(precision) / 2
        given = partial(log_given_scale, location, (count, residual, log_sd, centre))
        mean = given(jnp.zeros(())) if scale is None else scale.log_mean(given, nodes)
        return mean + log_sd - (count - 1) * LOG_2PI / 2

    size = chunk_size(location_cost(location) * (1 if scale is None else nodes))
    terms = map_in_chunks(
        mixing, forms.sites, forms.residual, forms.precision, forms.centre, size=size
    )
    return jnp.where(forms.sites > 0, terms - forms.log_determinant / 2, 0.0)
