"""Mixtures whose location or scale is itself a field, for regions that are wider than a storm."""

from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry, pair_matrix
from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError
from gsmix_jax.models.base import AbstractModel, Coefficients, Outcome
from gsmix_jax.models.exceedances import Piece
from gsmix_jax.models.mixtures.field_draws import field_pieces
from gsmix_jax.models.mixtures.location_scale import LocationScaleMixture
from gsmix_jax.models.mixtures.marginal import Marginal
from gsmix_jax.models.mixtures.pair_survival import HermiteRule, Nodes, even_rule
from gsmix_jax.models.mixtures.tails import require_known_limit
from gsmix_jax.special.elementary import as_float

_TABLE_NODES = 2048
_HIGHEST_PROBABILITY = 1 - 1e-6
_SHARED = 0.95  # A mixing correlation at which a local mixture is as good as its process.
# A fit evaluates its tables many times, and χ may be asked for much further into the tail.
FOR_TABLES, _FOR_CHI = HermiteRule(100, -4.8, 5.2), HermiteRule(300, -6.0, 6.5)


class LocalMixture(AbstractModel):
    """A mixture whose scale R, or location S, changes from place to place.

    R(s) = F⁻¹(Φ(V(s))), where F is the law of the process's own R, and V is a second Gaussian
    field. So each site keeps the process's margin, nearby sites share almost the same R, and
    distant sites are independent. The process itself is the limit of a long mixing range.

    Args:
        process: A mixture with a random scale or a random location, but not both.
        mixing: The correlation of V.

    Examples:
        >>> student = gx.mixture("student", gx.PoweredExponential(1.0, 1.0), df=4.0)
        >>> model = gx.LocalMixture(student, gx.PoweredExponential(2.0, 1.5))
        >>> round(float(model.chi([[0.0], [1.0]], u=0.95)[0, 1]), 3)
        0.22
    """

    process: LocationScaleMixture
    mixing: AbstractCorrelation

    def __check_init__(self) -> None:
        process = self.process
        if not isinstance(process, LocationScaleMixture):
            raise InputError(
                "LocalMixture goes around a mixture such as gx.mixture('student', gx.Matern()) "
                f"(--model student), not {process!r}"
            )
        if (process.location is None) == (process.scale is None):
            raise InputError(
                "LocalMixture needs a process with a random scale or a random location, such as "
                "'student' or 'exponential-shift', and this one has "
                + ("neither" if process.scale is None else "both")
            )
        require_correlation(self.mixing, "LocalMixture's mixing")

    @property
    def marginal(self) -> Marginal:
        """The distribution at any one site, which is that of the process."""
        return self.process.marginal

    @property
    def isotropic(self) -> bool:
        return self.process.isotropic and self.mixing.isotropic

    @property
    def stationary(self) -> bool:
        return self.process.stationary and self.mixing.stationary

    def hints_for(self, child: str, hints: Hints) -> Hints:
        return hints.but(multipliers=(1.0, 2.0)) if child == "mixing" else hints

    def check_start(self, geometry: Geometry) -> None:
        self.process.check_laws()

    def diagnose(self, outcome: Outcome) -> list[str]:
        self.process.check_laws(" at the estimate")
        return []

    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        process, (field_key, mixing_key) = self.process, jax.random.split(key)
        field = process.correlation.factorise(geometry).sample(field_key, n, jitter=True)
        mixing = self.mixing.factorise(geometry).sample(mixing_key, n, jitter=True)
        return mixed(process, field, mixing)

    def joint_survival(self, geometry: Geometry, probabilities: Array) -> Array:
        return self._survival(geometry, probabilities, 1.0, FOR_TABLES)

    def _survival(
        self, geometry: Geometry, probabilities: Array, sign: Array | float, rule: HermiteRule
    ) -> Array:
        """Compute `joint_survival` of the process times a sign, so that −1 gives the lower tail."""
        nodes = rule.nodes(self.process.location, self.process.scale)
        bounds = nodes._replace(location=sign * nodes.location).bounds(probabilities)
        rho, mixing = (evaluate_pairs(c, geometry) for c in (self.process.correlation, self.mixing))
        return rule.survival(bounds, rho, mixing)

    def tail_coefficients(self, geometry: Geometry, u: float | None, tail: Tail) -> Coefficients:
        if geometry.count == 1:
            return Coefficients(jnp.ones((1, 1)), jnp.ones((1, 1)))
        if u is None:
            require_known_limit(self.marginal, tail)
            return _in_limit(self, geometry, tail)
        if not isinstance(u, Tracer) and u > _HIGHEST_PROBABILITY:
            raise InputError(
                f"a local mixture's χ is accurate up to u = {_HIGHEST_PROBABILITY:g}, not at {u}; "
                "leave u out for the limit"
            )
        return _at_probability(self, geometry, as_float(u), as_float(1 if tail == "upper" else -1))

    @property
    def always_independent(self) -> bool:
        return True

    def effective_chi(self, pair: Sites) -> float:
        if np.asarray(self.mixing.matrix(pair))[0, 1] < _SHARED:
            return 0.0
        return self.process.effective_chi(pair)

    def exceedance_pieces(
        self, key: Array, sites: Sites, tails: Floats, draws: int
    ) -> Iterator[Piece]:
        if (shared := self.process.field_process) is None:
            return super().exceedance_pieces(key, sites, tails, draws)
        local = shared._replace(mixing=self.mixing)
        return field_pieces(local, key, self.geometry_of(sites), tails, draws)


def mixed(process: LocationScaleMixture, field: Array, mixing: Array) -> Array:
    """Shift or scale a field by the process's one random law, at the normal scores `mixing`."""
    scores, weights = even_rule(_TABLE_NODES)
    nodes = Nodes.at_scores(process.location, process.scale, scores, weights)
    table = nodes.location if process.scale is None else nodes.log_scale
    position = (mixing - scores[0]) / (scores[1] - scores[0])
    cell = jnp.clip(position.astype(jnp.int32), 0, _TABLE_NODES - 2)
    value = table[cell] + (position - cell) * jnp.diff(table)[cell]
    return value + field if process.scale is None else jnp.exp(value) * field


def _as_matrices(found: Coefficients, model: LocalMixture, geometry: Geometry) -> Coefficients:
    """Arrange the pairs' coefficients as (m, m) matrices, with 1 for two sites at one place."""
    same = (model.process.correlation.pairs(geometry) == 1) & (model.mixing.pairs(geometry) == 1)
    return Coefficients(*(pair_matrix(jnp.where(same, 1.0, v), geometry.count, 1.0) for v in found))


@eqx.filter_jit
def _at_probability(model: LocalMixture, geometry: Geometry, u: Array, sign: Array) -> Coefficients:
    joint = model._survival(geometry, u[None], sign, _FOR_CHI)[:, 0, 0]
    joint = jnp.clip(joint, jnp.finfo(joint.dtype).tiny, 1 - u)
    return _as_matrices(Coefficients.from_joint(jnp.log(joint), u), model, geometry)


@eqx.filter_jit
def _in_limit(model: LocalMixture, geometry: Geometry, tail: Tail) -> Coefficients:
    """Compute the limits: χ is 0, and η = (1 + χ̄)/2 is a geometric mean of the two fields' own η.

    Each field is weighted by its share in the log probability of a large value. W's share is
    β/(β + 2) for a scale with a Weibull tail of power β, 0 with an exponential location, and 1 if S
    is bounded.
    """
    process = model.process
    if process.scale is not None:
        share = 1 - 2 / (as_float(process.scale.tail_decay().power) + 2)
    else:
        assert process.location is not None
        share = as_float(jnp.isinf(process.location.tail_decay(tail).power))
    own, mixing = ((1 + c.pairs(geometry)) / 2 for c in (process.correlation, model.mixing))
    chi_bar = 2 * own**share * mixing ** (1 - share) - 1
    return _as_matrices(Coefficients(jnp.zeros_like(chi_bar), chi_bar), model, geometry)
