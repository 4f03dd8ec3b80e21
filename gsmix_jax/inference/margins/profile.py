"""Profile-likelihood intervals for quantities that depend on a margin's parameters at one place.

The likelihood of the place's own values is exact. So the profile is exact where the sites share
nothing. Otherwise the other sites and the penalties are profiled out of their expansion to third
order, which keeps the cost of an end from growing with the number of sites.

The signed root r of the deviance is biased in short records, so that the truth lies too often above
a return level's interval. The ends are therefore set by the modified root r* = r + log(q/r)/r, in
the form of DiCiccio and Martin (1991), which needs only the Hessian on the profile. Its prior is
flat in the location and the log scale, which gives exact coverage for a known shape. For a site's
own shape it is the GPD's matching prior, 1/(1 + shape). A GEV takes the square root of that, as in
simulations the whole of it corrects too little, and a flat prior too much.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.inference.margins.contour import Ends, Point, search
from gsmix_jax.inference.margins.newton import Curvature, last_barrier, positive_power
from gsmix_jax.inference.margins.setup import Setup, field_of

NOWHERE = -1  # The site of a quantity that belongs to no one station.
# The fields in which a flat prior suits r*. The others can be all but unidentified.
_REGULAR_FIELDS = {"location", "trend", "scale", "shape"}
_MOST_ASYMMETRY, _MOST_ADJUSTMENT, _LEAST_ROOT = 0.5, 1.0, 0.02
_TOUCHING, _CLEAR = 1e-3, 0.1  # Distances from a bound. The barrier is 0 beyond the second.
# Its weight is about the error of the log-likelihood at a bound. A search that stalls where a shape
# of −1 meets the end of the support is repeated with the second.
_BARRIER, _FIRM_BARRIER = 0.003, 0.05
_LONGEST_STEP, _FRACTION_TO_BOUND = 2.0, 0.85
_MOVES_AT_ONCE = 2**19


class Sandwich(NamedTuple):
    """The errors of t estimates, to which their deviances are scaled."""

    multiples: Floats  # The standard errors in half an interval.
    allowances: Floats  # How many more there would be if a variance came from the scores alone.
    variances: Floats
    serial: Floats  # The factors by which blocks of rows raise those; NaN for no interval.


class Quantities(NamedTuple):
    """Functions of the k predictors at t places, and of one independent standard normal error.

    Attributes:
        function: Gives the values and gradients of the listed quantities at (k + 1)-vectors.
        predictors: (t, k) the estimates.
        sites: (t,) the station whose predictors they are, or `NOWHERE`.
        loadings: (q, t, k) how they change along each row of `Profile.shared_root`.
        gradients: (t, k + 1) the gradients at the estimates.
        sandwich: Their errors.
        open_bounds: (t, c) the bounds of the search at which a quantity counts as unbounded.
    """

    function: Callable[[Indices, Floats], tuple[Floats, Floats]]
    predictors: Floats
    sites: Indices
    loadings: Floats
    gradients: Floats
    sandwich: Sandwich
    open_bounds: Mask


@dataclass(frozen=True, eq=False)
class Profile:
    """A fit's likelihood, expanded about the estimates. Derivatives are in the predictors' units.

    Attributes:
        setup: The problem that was solved.
        predictors: (m, k) the estimates.
        expansion: Each site's log-likelihood there, with its gradient and Hessian.
        alone: (m,) whether a site shares nothing, and its estimates maximise its own likelihood.
        own_covariance: (m, k, k) the inverse information of each site, given what is shared.
        shared_root: (q, p) a square root of the rest of the inverse information, in coordinates.
        covariance: (m, k, k) the sandwich covariance of each site's predictors.
        third_derivatives: Gives each site's (m, k, k, k), which only sites that share need.
    """

    setup: Setup
    predictors: Floats
    expansion: list[Floats]
    alone: Mask
    own_covariance: Floats
    shared_root: Floats
    covariance: Floats
    third_derivatives: Callable[[], Floats]

    @classmethod
    def of(
        cls,
        setup: Setup,
        predictors: Floats,
        penalty: Floats,
        root: Floats,
        third: Callable[[], Floats],
    ) -> "Profile":
        """Expand the likelihood, given an (r, m, k) root of the predictors' sandwich covariance."""
        chart, sites = setup.layout.chart, np.arange(len(predictors))
        expansion = setup.cells.derivatives(sites, predictors)
        finite = np.isfinite(expansion[0] + expansion[2].sum((1, 2)))
        gradient, hessian = (np.where(finite, part.T, 0).T for part in expansion[1:])
        squares = chart.units[:, :, None] * chart.units[:, None, :]
        distances = np.maximum(setup.bounds.distances(predictors), last_barrier())
        weights = last_barrier() * (distances < _touching()) / distances**2
        held = np.einsum("mc,ci,cj->mij", weights, setup.bounds.normals, setup.bounds.normals)
        curvature = Curvature(chart, held - hessian * squares, penalty)

        score = chart.pull_back(gradient * chart.units)
        decrement = setup.layout.total(score * curvature.solve(score))
        separate = (setup.layout.separable or len(sites) == 1) and not penalty.any()
        alone = separate & (decrement < max(1e-3, 10 * last_barrier()))
        # A site that is alone may leave a bound. Elsewhere it stays there, as in the sandwich.
        curvature = Curvature(chart, held * ~alone[:, None, None] - hessian * squares, penalty)
        count = chart.basis.shape[2]
        rows = curvature.solve(np.eye(count, len(penalty), len(penalty) - count))
        shared_root = positive_power(chart.shared(rows), -1).T @ rows
        covariance = np.einsum("rmi,rmj->mij", root, root, optimize=True)
        own = curvature.own_inverse * squares
        return cls(setup, predictors, expansion, alone, own, shared_root, covariance, third)

    @property
    def regular(self) -> bool:
        """Whether the likelihood root is modified."""
        return set(map(field_of, self.setup.layout.chart.fields)) <= _REGULAR_FIELDS

    @cached_property
    def responses(self) -> Floats:
        """The (q, m, k) change of the sites' predictors along each row of `shared_root`."""
        chart = self.setup.layout.chart
        shared = np.tensordot(chart.shared(self.shared_root), chart.basis, (1, 2))
        return chart.units * (chart.by_site(self.shared_root) + shared)

    def _of_other_sites(self, directions: Floats, sites: Indices) -> tuple[Floats, Floats]:
        """Sum the third derivatives of all sites but a quantity's own, along (t, q) directions.

        The first sum is the cubic term of their log-likelihood. The second is taken against their
        covariance, and is twice the bias that their nuisance parameters cause.
        """
        cubic, trace = np.zeros((2, len(sites)))
        if not directions.size or (len(self.predictors) == 1 and (sites == 0).all()):
            return cubic, trace
        third, count = self.third_derivatives(), len(self.predictors)
        traces = np.einsum("mijk,mjk->mi", third, self.covariance)
        for rows in np.array_split(np.arange(len(sites)), len(sites) * count // _MOVES_AT_ONCE + 1):
            moves = directions[rows] @ self.responses.swapaxes(0, 1)
            moves *= (np.arange(count)[:, None] != sites[rows])[..., None]
            trace[rows] = np.einsum("mti,mi->t", moves, traces)
            for k in range(moves.shape[2]):
                cubic[rows] += np.einsum("mti,mti,mt->t", moves @ third[:, k], moves, moves[..., k])
        return cubic, trace

    def ends(self, quantities: Quantities, *, cautious: bool = False) -> Floats:
        """Find the (2, t) lower and upper ends of the quantities' intervals.

        Args:
            quantities: What to find intervals for.
            cautious: Whether the modified root may only widen an interval.
        """
        searches = _Searches.of(self, quantities)
        gradients, sites = quantities.gradients, quantities.sites
        multiples, allowances, variances, serial = quantities.sandwich
        errors = np.linalg.norm(np.einsum("ti,tij->tj", gradients, searches.root), axis=1)
        errors = np.where(errors > 0, errors, np.nan)
        # The deviance is scaled so that the interval is the sandwich's in a long record.
        alone = (sites != NOWHERE) & self.alone[sites]
        inflation = np.where(alone, serial, variances / errors**2)
        # Only what dependence adds to a variance is estimated from the scores, and is uncertain.
        multiples = multiples + allowances * np.maximum(1 - 1 / inflation, 0) ** 2
        directions = np.einsum("qtk,tk->tq", quantities.loadings, gradients[:, :-1])
        cubic, trace = self._of_other_sites(directions / errors[:, None], sites)
        plain = np.outer([-1, 1], multiples * np.sqrt(inflation))
        plain *= np.exp(np.clip(plain * cubic / 6, -_MOST_ASYMMETRY, _MOST_ASYMMETRY))
        first = searches.ends(plain)
        unmodified = first.value.reshape(2, -1)
        if not self.regular:
            return unmodified

        adjustment = searches.adjustments(first, plain)
        # Blocks of rows make the record shorter in effect, and the adjustment larger.
        most = _MOST_ADJUSTMENT * np.sqrt(inflation)
        own = np.clip(serial * adjustment, -most, most)
        modified = plain - own + trace / 2 - np.clip(inflation * cubic / 6, -most, most)
        if cautious:
            modified[(modified - plain) * plain <= 0] = np.nan
        found = searches.ends(np.where(np.isfinite(unmodified), modified, np.nan), first).value
        return np.where(np.isnan(found), first.value, found).reshape(2, -1)


def _touching() -> float:
    return max(_TOUCHING, 10 * last_barrier())


@dataclass(frozen=True, eq=False)
class _Searches:
    """The searches for both ends of t intervals. Search i and search t + i are of quantity i.

    Attributes:
        profile: The fit's likelihood.
        quantities: What is searched for.
        root: (t, d, d) the map from a position to the change in the predictors and the error.
        precision: (t, d, d) the curvature of the loss, apart from the site's own likelihood.
        tilt: (t, d) its gradient, which balances that of the site's likelihood at the estimates.
        distances: (t, c) the distances from the estimates to the bounds, which may be infinite.
        barrier: The weight of the barrier that keeps the searches within them.
    """

    profile: Profile
    quantities: Quantities
    root: Floats
    precision: Floats
    tilt: Floats
    distances: Floats
    barrier: float = _BARRIER

    @classmethod
    def of(cls, profile: Profile, quantities: Quantities) -> "_Searches":
        sites, (t, k) = quantities.sites, quantities.predictors.shape
        has_site, bounds = sites != NOWHERE, profile.setup.bounds
        covariance = np.einsum("qti,qtj->tij", *[quantities.loadings] * 2, optimize=True)
        covariance += has_site[:, None, None] * profile.own_covariance[sites]
        sizes = np.sqrt(np.diagonal(covariance, 0, 1, 2))[..., None]
        safe = np.where(sizes > 0, sizes, 1)
        values, vectors = np.linalg.eigh(covariance / (safe * safe.mT))
        root = np.tile(np.eye(k + 1), (t, 1, 1))
        root[:, :k, :k] = change = sizes * vectors * np.sqrt(np.maximum(values, 0))[:, None, :]

        gradient, hessian = (
            np.where(has_site, np.nan_to_num(part[sites]).T, 0).T for part in profile.expansion[1:]
        )
        precision, tilt = np.tile(np.eye(k + 1), (t, 1, 1)), np.zeros((t, k + 1))
        values, vectors = np.linalg.eigh(np.eye(k) + change.mT @ hessian @ change)
        # On a bound the site's own curvature may have the wrong sign, which needs no making up.
        values = np.where(values > 1.5, 0, np.maximum(values, 0))
        precision[:, :k, :k] = (vectors * values[:, None, :]) @ vectors.mT
        tilt[:, :k] = np.einsum("ti,tij->tj", gradient * ~profile.alone[sites, None], change)

        distances = bounds.distances(profile.predictors)[sites]
        # A bound that the fit reached is one of convenience, such as 200 degrees of freedom.
        distances = np.where(distances < _touching(), _CLEAR, distances)
        distances = np.where(has_site[:, None] & bounds.applies[sites], distances, np.inf)
        return cls(profile, quantities, root, precision, tilt, distances)

    def _change(self, rows: Indices, position: Floats) -> Floats:
        return np.einsum("tij,tj->ti", self.root[rows], position)

    def _distances(self, rows: Indices, change: Floats) -> Floats:
        return self.distances[rows] + change[:, :-1] @ self.profile.setup.bounds.normals.T

    def _barrier(self, rows: Indices, change: Floats) -> list[Floats]:
        """Compute a logarithmic barrier that fades smoothly to 0, with its two derivatives."""
        reach, normals = np.minimum(self.distances[rows], _CLEAR), self.profile.setup.bounds.normals
        x = np.clip(self._distances(rows, change) / reach, 1e-12, 1)
        value = (2 * (x - 1) - np.log(x) - (x**2 - 1) / 2).sum(1)
        gradient = ((2 - 1 / x - x) / reach) @ normals
        hessian = np.einsum("tc,ci,cj->tij", (x**-2 - 1) / reach**2, normals, normals)
        return [self.barrier * part for part in (value, gradient, hessian)]

    def _loss(self, rows: Indices, position: Floats, change: Floats) -> list[Floats]:
        """Compute the fall in the log-likelihood, with its gradient and Hessian in the position."""
        value, gradient, hessian = self._barrier(rows, change)
        sites = self.quantities.sites[rows]
        if (own := sites != NOWHERE).any():
            predictors = (self.quantities.predictors[rows] + change[:, :-1])[own]
            found = self.profile.setup.cells.derivatives(sites[own], predictors)
            value[own] += self.profile.expansion[0][sites[own]] - found[0]
            gradient[own] -= found[1]
            hessian[own] -= found[2]
        root, tilt = self.root[rows, :-1], self.tilt[rows]
        pull = np.einsum("tij,tj->ti", self.precision[rows], position)
        return [
            value + (position * (tilt + pull / 2)).sum(1),
            np.einsum("ti,tij->tj", gradient, root) + tilt + pull,
            root.mT @ hessian @ root + self.precision[rows],
        ]

    def _quantity(self, rows: Indices, change: Floats) -> list[Floats]:
        """Compute the quantities with their gradients, and Hessians by forward differences."""
        root, size = self.root[rows], change.shape[1]
        points = change + np.pad(self.quantities.predictors[rows], ((0, 0), (0, 1)))
        units = np.r_[np.median(self.profile.setup.layout.chart.units, 0), 1.0]
        lengths = np.minimum(np.linalg.norm(root, axis=2), units)
        steps = jnp.finfo(jnp.result_type(float)).eps ** 0.35 * np.where(lengths > 0, lengths, 1)
        moved = points + np.eye(size + 1, size, -1)[:, None, :] * steps
        values, gradients = self.quantities.function(
            np.tile(rows, size + 1), moved.reshape(-1, size)
        )
        gradients = gradients.reshape(size + 1, len(rows), size)
        hessian = (gradients[1:] - gradients[0]).swapaxes(0, 1) / steps[:, :, None]
        return [
            values[: len(rows)],
            np.einsum("ti,tij->tj", gradients[0], root),
            root.mT @ (hessian + hessian.mT) @ root / 2,
        ]

    def _evaluate(self, searches: Indices, position: Floats) -> Point:
        rows = searches % len(self.root)
        change = self._change(rows, position)
        near = self._distances(rows, change) < np.minimum(self.distances[rows], _CLEAR) / 10
        unbounded = (near & self.quantities.open_bounds[rows]).any(1)
        loss, quantity = self._loss(rows, position, change), self._quantity(rows, change)
        return Point._make([position, *loss, *quantity, unbounded])

    def _longest_share(self, searches: Indices, position: Floats, step: Floats) -> Floats:
        """Find the largest share of a step that is not too long and stops short of every bound."""
        rows, setup = searches % len(self.root), self.profile.setup
        move, sites = self._change(rows, step)[:, :-1], self.quantities.sites[rows]
        distances = self._distances(rows, self._change(rows, position))
        closing = (-(move @ setup.bounds.normals.T) / distances).max(1, initial=0.0)
        length = np.abs(move / setup.layout.chart.units[sites]).max(1, initial=0) * (
            sites != NOWHERE
        )
        return 1 / np.maximum(np.maximum(length / _LONGEST_STEP, closing / _FRACTION_TO_BOUND), 1)

    def adjustments(self, ends: Ends, roots: Floats) -> Floats:
        """Compute r* − r at the ends that have these (2, t) roots; 0 where it is not defined."""
        log_ratio, fields = ends.log_ratio.reshape(2, -1), self.profile.setup.layout.chart.fields
        if "shape" in fields:
            k, sites = fields.index("shape"), self.quantities.sites
            shapes = self.quantities.predictors[:, k]
            change = (self.root[:, k] * ends.position.reshape(2, *self.root.shape[:2])).sum(2)
            # A shape that is shrunk has its own prior, and one that is shared needs none.
            change *= (sites != NOWHERE) & self.profile.alone[sites]
            power = 0.5 if self.profile.setup.layout.margin.describes_maxima else 1.0
            log_ratio = log_ratio + power * np.log1p(change / (1 + shapes))
        return np.nan_to_num(log_ratio / roots)

    def ends(self, roots: Floats, earlier: Ends | None = None) -> Ends:
        """Search for the (2, t) signed roots, from the estimates or from earlier ends."""
        roots = np.copysign(np.maximum(np.abs(roots), _LEAST_ROOT), roots).ravel()
        sides, size = np.repeat([-1, 1], len(self.root)), self.root.shape[1]
        start = np.zeros((len(roots), size))
        if earlier is not None:
            start = earlier.position * (np.isfinite(earlier.value) & (sides * roots > 0))[:, None]
        with np.errstate(invalid="ignore", over="ignore"):
            ends = search(self._evaluate, self._longest_share, start, roots)
            if earlier is None and (failed := np.isnan(ends.value) & np.isfinite(roots)).any():
                firm = dataclasses.replace(self, barrier=_FIRM_BARRIER)._evaluate
                again = search(firm, self._longest_share, start, np.where(failed, roots, np.nan))
                ends.value[failed], ends.position[failed] = (
                    again.value[failed],
                    again.position[failed],
                )
        return ends
