"""The censored likelihood of a row: the density of its exceedances, times a probability.

The probability is that the other values lie below their thresholds. It is a normal probability
given S and R, averaged over their posterior given the exceedances. The sites come in order:
exceedances, censored values, gaps.
"""

import math
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import AnyArray
from gsmix_jax.laws import AbstractLaw
from gsmix_jax.laws.noise import NormalNoise
from gsmix_jax.models.mixtures.latent import location_cost
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.elementary import LOG_2PI, as_float, matmul
from gsmix_jax.special.lattice import folded
from gsmix_jax.special.logarithm import fast_log
from gsmix_jax.special.pytree import pytree, static
from gsmix_jax.special.sampling import draw_near
from gsmix_jax.special.separation import NO_BOUND, log_weights
from gsmix_jax.special.triangular import factorise

Integration = Literal["joint", "quadrature"]

_POSTERIOR_NODES = 96
# The logits of the probabilities at the quadrature's nodes.
_SCALE_NODES, _LOCATION_NODES = np.linspace(-12, 12, 48), np.linspace(-12, 12, 20)
_LOG_SCALES = 30.0  # A scale e³⁰ beyond the values acts as 0 or infinity, and would only overflow.
_CELLS = 2**14  # How many numbers to hold in memory at once.


@pytree
class Cubature:
    """A lattice rule, in pieces that are shifted copies of one set of points.

    Its first coordinates serve the latent variables, and the rest serve the sites.
    """

    points: Any  # (m + 2, N)
    offsets: AnyArray  # (pieces, m + 2)
    integration: Integration = static()

    def pieces(
        self, location: AbstractLaw | None, scale: AbstractLaw | None
    ) -> tuple[Array, Array | None, Array]:
        """Give each piece's offset, the probabilities of its latent variables, and log weight.

        The probabilities are None if the lattice integrates over the latent variables too.
        """
        nodes = [_SCALE_NODES] * (scale is not None) + [_LOCATION_NODES] * (location is not None)
        if self.integration == "joint" or not nodes:
            return as_float(self.offsets), None, jnp.zeros(len(self.offsets))
        logits = np.stack(np.meshgrid(*nodes), -1).reshape(-1, len(nodes))
        # Each node has a shift of its own, so that their errors average out.
        shifts = np.random.default_rng(0).random((len(logits), 1, len(self.points)))
        offsets = (as_float(shifts) + self.offsets[None]).reshape(-1, len(self.points))
        probabilities = np.repeat(1 / (1 + np.exp(-logits)), len(self.offsets), axis=0)
        return (
            offsets,
            as_float(probabilities),
            as_float(np.log(probabilities * (1 - probabilities)).sum(1)),
        )

    def rows_at_once(self, location: AbstractLaw | None, scale: AbstractLaw | None) -> int:
        """Choose how many rows to hold in memory at once."""
        pieces = len(self.pieces(location, scale)[0])
        return max(self.pieces_at_once(location) // pieces, 1)

    def pieces_at_once(self, location: AbstractLaw | None) -> int:
        """Choose how many pieces to hold in memory at once."""
        depth, count = self.points.shape
        return max(_CELLS // (count * (depth + location_cost(location))), 1)


class Conditional(NamedTuple):
    """A row's Gaussian field, given its exceedances.

    With y the standard normal innovations of the censored sites, those sites are below their
    thresholds where y + regression·y < (upper_limits − S·location_effect)/R.
    """

    log_constant: Array
    precision: Array  # a, ŝ and q⊥ (or q, with no location) of the exceedances
    centre: Array
    residual: Array
    regression: Array
    upper_limits: Array
    location_effect: Array


def condition(matrix: Array, x: Array, above: Array, centred: bool) -> Conditional:
    """Condition a Gaussian row on its first `above` values, which are the exceedances.

    The rest of x are thresholds. `centred` says whether the model has a random location.
    """
    seen = jnp.arange(len(x)) < above
    factor, inverse = factorise(matrix)
    pivots = jnp.diagonal(factor)
    # A large location would otherwise cancel in the residual.
    origin = x[0] if centred else 0.0
    white = jnp.where(seen, matmul(inverse, x - origin), 0.0)
    ones = jnp.where(seen, inverse.sum(1), 0.0)
    precision = jnp.where(above > 0, (ones**2).sum(), 1.0)
    centre = (ones * white).sum() / precision if centred else jnp.zeros(())
    location_effect = (1 - matmul(factor, ones)) / pivots
    return Conditional(
        -jnp.where(seen, jnp.log(pivots) + LOG_2PI / 2, 0.0).sum(),
        precision,
        origin + centre,
        ((white - centre * ones) ** 2).sum(),
        jnp.where(seen[None, :], 0.0, jnp.tril(factor, -1)) / pivots[:, None],
        (x - origin - matmul(factor, white)) / pivots + origin * location_effect,
        location_effect,
    )


def log_censored_density(
    location: AbstractLaw | None,
    scale: AbstractLaw | None,
    matrix: Array,
    x: Array,
    counts: Array,
    rule: Cubature,
    shift: Array,
) -> Array:
    """Compute one row's censored log-likelihood. See `AbstractMixture.log_censored_row`."""
    above, present = counts
    index, latents = jnp.arange(len(x)), (location is not None) + (scale is not None)
    censored = (index >= above) & (index < present)
    row = condition(matrix, x, above, centred=location is not None)
    log_sd = -jnp.log(row.precision) / 2
    largest = _LOG_SCALES + jax.lax.stop_gradient(jnp.log1p(jnp.abs(x).max()))
    # Nearly equal exceedances suggest R ≈ 0, which a censored site far below them rules out: its
    # probability is under exp(−drop²/8R²). Drawing R with that factor spends no points there.
    drop = jnp.maximum(x[0] - jnp.where(index == above, x, 0.0).sum(), 0.0)
    drop = jnp.where((above > 0) & (above < present) & (latents == 2), drop, 0.0)

    def given(log_r: Array) -> tuple[Array, Array]:
        """Compute the log density of the exceedances given R, and the log of that factor."""
        inverse_square = jnp.exp(-2 * jnp.maximum(log_r, -_LOG_SCALES))
        value = -above * log_r - row.residual * inverse_square / 2
        if location is not None:
            noise = NormalNoise(jnp.clip(log_r, -_LOG_SCALES, largest) + log_sd)
            value += location.log_convolved_pdf(row.centre, noise) + noise.log_sd + LOG_2PI / 2
        return jnp.where(above > 0, value, 0.0), -(drop**2) * inverse_square / 8

    def draw_scale(u: Array) -> tuple[Array, ...]:
        """Draw log R. Give the weights' log integral, log R, the log weights and the log factor."""
        if scale is None:
            return given(jnp.zeros(()))[0], *jnp.zeros((3, len(u)))

        unfold = scale.unfold

        def posterior(v: Array) -> tuple[Array, Array, Array]:
            log_r, log_prior = unfold(v)
            value, factor = given(log_r)
            return jnp.clip(log_r, -_LOG_SCALES, largest), log_prior + value, factor

        drawn = draw_near(lambda v: sum(posterior(v)[1:], jnp.zeros(())), _POSTERIOR_NODES, u)
        log_r, log_value, factor = jax.vmap(posterior)(drawn.points)
        return drawn.log_integral, log_r, log_value + drawn.log_spacing, factor

    def piece(offset: Array, probabilities: Array | None, log_weight: Array) -> Array:
        u = folded(rule.points, shift + offset)
        latent = u if probabilities is None else probabilities[:, None]
        log_total, log_r, weights, factor = draw_scale(latent[0])
        upper_limits = row.upper_limits[:, None]
        if location is not None:
            probability, log_jacobian = (
                _towards_the_tails(u[latents - 1]) if probabilities is None else (latent[-1], 0.0)
            )
            s, more = jax.vmap(location.draw_given, (0, None, 0, None))(
                probability, row.centre, log_r + log_sd, above > 0
            )
            upper_limits, weights = (
                upper_limits - row.location_effect[:, None] * s[None, :],
                weights + more + log_jacobian,
            )
        bounds = jnp.where(censored[:, None], upper_limits * jnp.exp(-log_r)[None, :], NO_BOUND)
        # The first censored site gets the best coordinate that is left.
        by_site = u[latents + (index - above) % len(x)]
        log_probabilities = log_weights(row.regression, bounds, jnp.zeros_like(x), by_site)
        sums = (
            _log_mean(terms) + log_weight
            for terms in (weights + log_probabilities, weights + factor)
        )
        return jnp.stack([log_total, *sums])

    offsets, probabilities, log_weight = rule.pieces(location, scale)
    parts = map_in_chunks(
        piece, offsets, probabilities, log_weight, size=rule.pieces_at_once(location)
    )
    with_chance, without = parts[0, 1:] if len(parts) == 1 else jax.nn.logsumexp(parts[:, 1:], 0)
    return row.log_constant + parts[0, 0] + jnp.where(above < present, with_chance - without, 0.0)


def _towards_the_tails(u: Array) -> tuple[Array, Array]:
    """Raise the odds of some probabilities to the power 1.5, and give the log Jacobian.

    Censored sites can favour a location far out in its posterior given the exceedances alone.
    """
    up, down = u * jnp.sqrt(u), (1 - u) * jnp.sqrt(1 - u)
    edge = jnp.finfo(u.dtype).eps
    probability = jnp.clip(up / (up + down), edge, 1 - edge)
    return probability, fast_log(up * down / (u * (1 - u) * (up + down) ** 2))


def _log_mean(terms: Array) -> Array:
    largest = jax.lax.stop_gradient(jnp.maximum(terms.max(), jnp.finfo(terms.dtype).min))
    # The floor keeps a piece of no weight from giving the whole row a NaN gradient.
    total = jnp.exp(terms - largest).sum() + jnp.finfo(terms.dtype).tiny
    return largest + jnp.log(total) - math.log(len(terms))
