"""What every model provides, and what a model of one's own must define."""

import abc
import math
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.data.empirical import Tail, check_tail_probability
from gsmix_jax.data.geometry import Geometry, SitesLike, locate, pair_matrix
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.errors import InputError, require_count, require_key
from gsmix_jax.memory import require_memory
from gsmix_jax.models.exceedances import Piece, simulated_pieces
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.models.marginal import AbstractMarginal
from gsmix_jax.parameters import Part, require_set
from gsmix_jax.parameters.varying import locate_for
from gsmix_jax.special.elementary import as_float

ANY_MODEL_METHOD = "gx.CensoredPairwise(0.9) (--method censored-pairwise)"
_SIMULATED_ROWS = 50_000
# A simulated χ(u) rests on this many exceedances at a site, or near u = 1 on a tenth as many.
_EXCEEDANCES, _MOST_PIECES = 10_000, 40


class Coefficients(NamedTuple):
    """The coefficients χ and χ̄ of some pairs of sites."""

    chi: Array
    chi_bar: Array

    @classmethod
    def from_joint(cls, log_joint: Array, u: Array) -> "Coefficients":
        """Compute them from the log probability that both sites exceed their quantiles at u."""
        single = jnp.log1p(-u)
        return cls(jnp.exp(log_joint - single), 2 * single / log_joint - 1)


class Lags(NamedTuple):
    """How far apart in time the two values of each of k pairs are."""

    steps: AnyArray  # (k,) Whole numbers, from 0 up.
    same_site: AnyArray  # (k,) Whether both are at one site, whatever the pair's geometry says.


class Outcome(NamedTuple):
    """What the diagnostics of a model or a method are told of a fit.

    Args:
        geometry: The sites.
        free: The names of the parameters that were fitted.
        boundary: Those that ended on a boundary, each with "lower" or "upper".
        is_copula: Whether the values were probabilities, and not on the model's own scale.
        uses_density: Whether the method evaluated the model's density.

    Examples:
        >>> class Careful(gx.BrownResnick):
        ...     def diagnose(self, outcome: gx.Outcome):
        ...         return ["there are few sites"] if outcome.geometry.count < 5 else []
    """

    geometry: Geometry
    free: tuple[str, ...]
    boundary: dict[str, str]
    is_copula: bool
    uses_density: bool


class AbstractModel(Part):
    """A random field with the same distribution at every site.

    To write a model of your own, subclass this. Its parameters are the fields that are declared by
    `gx.parameter`, and those of any correlations, laws or models that are its fields. Define:

    - `marginal`, the distribution at one site, and `draw`, which simulates;
    - `log_density` for `gx.Full`, or `joint_survival` for `gx.CensoredPairwise`, or both.

    All four must be pure functions in JAX, as they are compiled and differentiated. With them the
    model can be fitted, sampled, saved, bootstrapped, checked and plotted. Everything else has a
    default: `isotropic`, `stationary`, `tail_coefficients`, `default_method`, and the diagnostics
    `check_start`, `explain_failure` and `diagnose`.

    Attributes:
        default_method: The method that `gx.fit` uses if it is given none. With None that is
            `gx.Full()` for a model that defines `log_density`, and otherwise
            `gx.CensoredPairwise(default_threshold)`.
        default_threshold: The threshold of that pairwise likelihood.
    """

    # The library's own models lie below its methods, and so give a default's name.
    default_method: ClassVar[object] = None
    default_threshold: ClassVar[float] = 0.9

    # What a subclass defines.

    @property
    @abc.abstractmethod
    def marginal(self) -> AbstractMarginal:
        """The distribution at any one site, with `cdf`, `sf`, `log_pdf` and `quantile`."""

    @abc.abstractmethod
    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        """Simulate the field. Users call `sample`, which checks its input and compiles this.

        Args:
            key: A JAX random key.
            geometry: The m sites, with all their pairs.
            n: The number of rows.

        Returns:
            The (n, m) independent rows, on the model's scale.
        """

    def log_density(self, values: ArrayLike, sites: SitesLike) -> Array:
        """Compute the joint log density of each row, if the model has one.

        Args:
            values: The (n, m) values on the model's scale. NaN is a gap, and a row then has the
                density of the sites that are left.
            sites: The m sites. A likelihood gives a `gx.Geometry`.

        Returns:
            The (n,) log densities.
        """
        raise InputError(
            f"{type(self).__name__} defines no log_density; fit it by {self.usual_methods}"
        )

    def joint_survival(self, geometry: Geometry, probabilities: Array) -> Array:
        """Compute the joint survival function of some pairs of sites, on the uniform scale.

        Args:
            geometry: The sites and k of their pairs, whose `distances` and `ends` it gives. An
                isotropic or stationary model may be given made-up sites with the same steps.
            probabilities: L rising probabilities, strictly between 0 and 1.

        Returns:
            The (k, L, L) probabilities P(U₁ > u, U₂ > v).
        """
        raise InputError(f"{type(self).__name__} defines no joint_survival; give it one")

    # What it may define.

    @property
    def isotropic(self) -> bool:
        """Whether the dependence of two sites follows from their distance alone."""
        return False

    @property
    def stationary(self) -> bool:
        """Whether the dependence of two sites follows from the step between them alone."""
        return self.isotropic

    def tail_coefficients(self, geometry: Geometry, u: float | None, tail: Tail) -> Coefficients:
        """Compute χ and χ̄ for `chi` and `chi_bar`, which have checked the input.

        By default they come from `joint_survival` for the upper tail of a model that has it.
        Otherwise they are simulated, with an error in χ below 0.005 up to u = 0.995, and below
        0.016 up to 0.9995. There is no default for their limits.

        Args:
            geometry: The m sites, with all their pairs.
            u: The probability of the threshold, or None for the limit.
            tail: "upper" or "lower".

        Returns:
            The pair of (m, m) matrices χ and χ̄.
        """
        if u is None:
            raise InputError(
                f"the limits of χ and χ̄ are not known for {type(self).__name__}; give u, or define "
                "tail_coefficients"
            )
        if tail == "upper" and type(self).joint_survival is not AbstractModel.joint_survival:
            pairs = self.joint_survival(geometry, as_float(u)[None])[:, 0, 0]
            joint = pair_matrix(pairs, geometry.count, 1 - u)
        else:
            joint = _simulated_joint(self, geometry, u, tail)
        return Coefficients.from_joint(jnp.log(joint), as_float(u))

    def check_start(self, geometry: Geometry) -> None:
        """Raise a `gx.InputError` if a fit should not start from this model.

        Args:
            geometry: The sites of the fit.
        """

    def explain_failure(self, geometry: Geometry) -> str | None:
        """Say why the likelihood is not finite at this model, when a fit has found that it is not.

        Args:
            geometry: The sites of the fit.

        Returns:
            A message with the cause and the way out, or None for the general one.
        """
        return None

    def diagnose(self, outcome: Outcome) -> list[str]:
        """Say what a reader of this model, as an estimate, should be warned of.

        Args:
            outcome: The sites of the fit, and how it ended.

        Returns:
            The warnings, which the fit issues and keeps.
        """
        return []

    # What users call.

    def sample(self, key: Array, sites: SitesLike, n: int) -> Array:
        """Simulate rows of the process, which are independent unless it is a `gx.SpaceTime`.

        Args:
            key: A JAX random key.
            sites: The m sites: a `gx.Sites`, a frame like a sites file, or (m, d) coordinates.
            n: The number of rows.

        Returns:
            The (n, m) values, on the model's own scale.

        Examples:
            >>> model = gx.mixture("student", gx.PoweredExponential(1.0, 1.0), df=4.0)
            >>> model.sample(jax.random.key(0), [[0, 0], [0, 1]], 5).shape
            (5, 2)
        """
        geometry = self.geometry_of(sites, pairs=False)
        if dense := not self.draws_from_points(geometry.count):
            geometry = geometry.with_all_pairs()
        require_key(key)
        require_count(n, "n", 0)
        require_memory(geometry.count, n, dense=dense)
        return _draw(self, key, geometry, int(n))

    def chi(self, sites: SitesLike, u: float | None = None, tail: Tail = "upper") -> Array:
        """Compute χ(u) = P(U₂ > u | U₁ > u), the probability that one extreme comes with another.

        Args:
            sites: The m sites.
            u: The probability of the threshold, or None for the limit as it nears 1.
            tail: "upper" or "lower". The lower tail is that of −X, so u = 0.99 then asks about
                the lowest 1%.

        Returns:
            An (m, m) matrix. A limit above 0 means asymptotic dependence.

        Examples:
            >>> round(float(gx.BrownResnick(1.0, 1.0).chi([[0, 0], [0, 1]])[0, 1]), 2)
            0.48
        """
        return self._coefficients(sites, u, tail).chi

    def chi_bar(self, sites: SitesLike, u: float | None = None, tail: Tail = "upper") -> Array:
        """Compute χ̄(u) = 2 log P(U₁ > u) / log P(U₁ > u, U₂ > u) − 1.

        Args:
            sites: The m sites.
            u: The probability of the threshold, or None for the limit as it nears 1.
            tail: "upper" or "lower", as in `chi`.

        Returns:
            An (m, m) matrix. A limit below 1 means asymptotic independence, and 0 near
            independence.

        Examples:
            >>> float(gx.BrownResnick(1.0, 1.0).chi_bar([[0, 0], [0, 1]])[0, 1])
            1.0
        """
        return self._coefficients(sites, u, tail).chi_bar

    def spearman(self, sites: SitesLike) -> Array:
        """Compute Spearman's rank correlation of each two sites.

        It is exact for max-stable processes and Cauchy convolutions. For other models it is
        simulated, to about ±0.004.

        Args:
            sites: The m sites.

        Returns:
            An (m, m) matrix.

        Examples:
            >>> round(float(gx.BrownResnick(1.0, 1.0).spearman([[0, 0], [0, 1]])[0, 1]), 1)
            0.6
        """
        return self.rank_correlations(self.geometry_of(sites))

    def geometry_of(self, sites: SitesLike, pairs: bool = True) -> Geometry:
        """Check that the model can be evaluated at some sites, and put them as its methods want.

        Args:
            sites: The sites, in any form, which may be a `gx.Geometry` already.
            pairs: Whether to compute the distances of all pairs.

        Returns:
            The sites' coordinates, covariates and any distances.
        """
        require_set(self)
        geometry = locate_for(self, locate(sites, pairs))
        return geometry.with_all_pairs() if pairs else geometry

    def _coefficients(self, sites: SitesLike, u: float | None, tail: Tail) -> Coefficients:
        check_tail_probability(None if isinstance(u, Tracer) else u, tail)
        return Coefficients(*self.tail_coefficients(self.geometry_of(sites), u, tail))

    # What the library's own families refine.

    # The words for this family, after "the method is for".
    family_in_words: ClassVar[str] = "any model"

    @property
    def defines_density(self) -> bool:
        """Whether its class defines `log_density`.

        :meta private:
        """
        return type(self).log_density is not AbstractModel.log_density

    @property
    def has_density(self) -> bool:
        """Whether that density can be evaluated for these laws.

        :meta private:
        """
        return self.defines_density

    def lack_of_density(self) -> str | None:
        """Say why this model has no density of the kind that its family has, if it has none.

        :meta private:
        """
        return None

    def row_log_densities(self, observed: "Observed", x: Array) -> Array:
        """Compute the log density of each column of (m, n) values, sharded over the devices.

        :meta private:
        """

        def some(model: AbstractModel, geometry: Geometry, x: Array, gaps: Gaps) -> Array:
            return model.log_density(gaps.mark(x).T, geometry)

        return observed.over_rows(some, x, self, observed.geometry)

    @property
    def usual_methods(self) -> str:
        """The methods that a message advises for this model.

        :meta private:
        """
        if self.defines_density:
            return "gx.Full() (--method full)"
        return ANY_MODEL_METHOD

    @property
    def alternative(self) -> str:
        """What a message advises in place of this model, if it misses the record's χ.

        :meta private:
        """
        return "another model or correlation"

    def dependent_range(self, tail: Tail) -> tuple[str, float, float] | None:
        """Name a parameter, and the values between which it gives asymptotic dependence.

        :meta private:
        """
        return None

    def rank_correlations(self, geometry: Geometry) -> Array:
        """Compute `spearman` for input that has been checked.

        :meta private:
        """
        rows = np.asarray(_draw(self, jax.random.key(0), geometry, _SIMULATED_ROWS))
        return jnp.asarray(np.corrcoef(uniform_ranks(rows).T)).reshape(geometry.count, -1)

    def draw_consecutive(
        self, key: Array, geometry: Geometry, n: int, autocorrelation: Array | None
    ) -> Array:
        """Simulate rows whose Gaussian parts follow an AR(1), or with None independent rows.

        :meta private:
        """
        raise InputError(f"{type(self).__name__} cannot simulate rows that depend on each other")

    # The lags of its default pairwise likelihood.
    default_lags: ClassVar[int] = 0

    @property
    def in_one_row(self) -> "AbstractModel":
        """The model of one row by itself, whose draws are independent.

        :meta private:
        """
        return self

    @property
    def time_parameters(self) -> tuple[str, ...]:
        """The names of the parameters that only a likelihood with lags can tell.

        :meta private:
        """
        return ()

    def lagged_survival(self, geometry: Geometry, lags: Lags, probabilities: Array) -> Array:
        """Compute `joint_survival` for pairs whose values may lie in different rows.

        :meta private:
        """
        apart = jnp.outer(1 - probabilities, 1 - probabilities)[None]
        together = self.joint_survival(geometry, probabilities)
        return jnp.where(lags.steps[:, None, None] == 0, together, apart)

    def draws_from_points(self, sites: int) -> bool:
        """Tell whether `draw` does without the distances of so many sites.

        :meta private:
        """
        return False

    # What the analyses ask of a model.

    @property
    def defines_conditional_draws(self) -> bool:
        """Whether its class defines `sample_conditional`, which prediction needs.

        :meta private:
        """
        return False

    @property
    def has_random_location(self) -> bool:
        """Whether all sites share a random shift, so that its two tails may differ.

        :meta private:
        """
        return False

    @property
    def always_independent(self) -> bool:
        """Whether its family is asymptotically independent, whatever the parameters.

        :meta private:
        """
        return False

    def effective_chi(self, pair: Sites) -> float:
        """Find the limit of χ that the model stands for in practice, at two sites.

        It raises an `InputError` if the limit is not known.

        :meta private:
        """
        return 0.0 if self.always_independent else float(np.asarray(self.chi(pair))[0, 1])

    def effective_sites(self, sites: Sites) -> float | None:
        """Estimate how many independent sites these amount to, if that is so at every threshold.

        :meta private:
        """
        return None

    def exceedance_pieces(
        self, key: Array, sites: Sites, tails: Floats, draws: int
    ) -> Iterator[Piece]:
        """Draw which sites exceed their thresholds, given each site's probability of doing so.

        The default simulates whole rows. A family may have a quicker or a more precise sampler.

        :meta private:
        """
        return simulated_pieces(self, key, sites, tails, draws)

    def conditional_chances(
        self, key: Array, sites: Sites, tails: Floats, draws: int
    ) -> Floats | None:
        """Estimate P(at least k sites exceed) and its error, as (2, m), from conditional draws.

        The result is None where `exceedance_pieces` serves better.

        :meta private:
        """
        return None


class Observed(Protocol):
    """What a model's density needs of a likelihood's observations."""

    @property
    def geometry(self) -> Geometry:
        """The sites."""
        ...

    def over_rows(self, function: Callable[..., Array], x: Array, *shared: object) -> Array:
        """Call `function(*shared, x, gaps)`, with the columns of x sharded over the devices."""
        ...


@eqx.filter_jit
def _draw(model: AbstractModel, key: Array, geometry: Geometry, n: int) -> Array:
    rows = model.draw(key, geometry, n)
    if rows.shape != (n, geometry.count):
        raise InputError(
            f"{type(model).__name__}.draw must give (n, m) = {(n, geometry.count)} values, one row "
            f"for each draw, and gives {rows.shape}"
        )
    return rows


def consecutive_rows(
    model: AbstractModel, key: Array, geometry: Geometry, n: int, autocorrelation: float | None
) -> Array:
    """Simulate (n, m) rows that persist, or with None independent ones, for checked input."""
    if autocorrelation is None:
        return _draw(model, key, geometry, n)
    if "draw_consecutive" not in next(vars(c) for c in type(model).mro() if "draw" in vars(c)):
        # A subclass with a `draw` of its own is another process than the one that it inherits.
        return AbstractModel.draw_consecutive(model, key, geometry, n, None)
    return _draw_consecutive(model, key, geometry, n, np.float64(autocorrelation))


@eqx.filter_jit
def _draw_consecutive(
    model: AbstractModel, key: Array, geometry: Geometry, n: int, autocorrelation: ArrayLike
) -> Array:
    return model.draw_consecutive(key, geometry, n, as_float(autocorrelation))


def _simulated_joint(model: AbstractModel, geometry: Geometry, u: float, tail: Tail) -> Array:
    """Estimate the (m, m) probabilities that both of two sites are in a tail of size 1 − u."""
    pieces = math.ceil(_EXCEEDANCES / ((1 - u) * _SIMULATED_ROWS))
    if pieces > 10 * _MOST_PIECES + 1:
        raise InputError(
            f"χ of {type(model).__name__} is simulated, which serves up to u = 0.9995 and not at "
            f"{u}; define joint_survival or tail_coefficients"
        )
    threshold, counts = model.marginal.quantile(u if tail == "upper" else 1 - u), 0.0
    for key in jax.random.split(jax.random.key(0), min(pieces, _MOST_PIECES)):
        rows = _draw(model, key, geometry, _SIMULATED_ROWS)
        beyond = np.asarray(rows > threshold if tail == "upper" else rows < threshold, np.float32)
        counts = counts + (beyond.T @ beyond).astype(float)
    alone = np.diagonal(counts)
    return jnp.asarray((1 - u) * 2 * counts / (alone[:, None] + alone[None, :]))


def require_model(model: object) -> None:
    """Refuse anything but a model."""
    if not isinstance(model, AbstractModel):
        raise InputError(
            "the model must be a mixture, such as gx.mixture('student', gx.Matern()), or a "
            f"max-stable process, such as gx.ExtremalT(gx.Matern()), not {model!r}"
        )
