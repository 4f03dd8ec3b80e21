"""Gaussian location-scale mixtures."""

from collections.abc import Iterator
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.correlations.factor import AbstractFactor
from gsmix_jax.correlations.kriging import AbstractKriging, Fields
from gsmix_jax.correlations.listed import evaluate_pairs
from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry
from gsmix_jax.errors import InputError
from gsmix_jax.laws import AbstractLaw, Rayleigh, Wrapped, wrap
from gsmix_jax.laws.checks import check_mass
from gsmix_jax.laws.wrapped import ForeignDistribution
from gsmix_jax.models.base import Coefficients
from gsmix_jax.models.exceedances import Piece
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.models.mixtures import density, tails
from gsmix_jax.models.mixtures.base import AbstractMixture
from gsmix_jax.models.mixtures.censoring import Cubature, log_censored_density
from gsmix_jax.models.mixtures.field_draws import Process, field_pieces
from gsmix_jax.models.mixtures.latent import Draws, Quadrature, SortedSimulation, location_cost
from gsmix_jax.models.mixtures.marginal import Marginal
from gsmix_jax.models.mixtures.pair_survival import Nodes, shared_survival
from gsmix_jax.parameters import require_set
from gsmix_jax.special.batching import map_in_chunks
from gsmix_jax.special.elementary import as_float
from gsmix_jax.special.sampling import quantiles_of
from gsmix_jax.special.series import autoregressive, in_persistent_order


def _as_law(law: AbstractLaw | ForeignDistribution | None) -> AbstractLaw | None:
    return law if law is None or isinstance(law, AbstractLaw) else wrap(law)


class LocationScaleMixture(AbstractMixture):
    """The mixture X(s) = S + R·W(s): a Gaussian field, shifted and scaled at random as a whole.

    S, R and W are independent. `gx.mixture` builds the mixtures that have names.

    Args:
        correlation: The correlation of W, which has mean 0 and variance 1.
        location: The law of S, or None for S = 0. It is one of `gx.laws`, or a NumPyro or
            TensorFlow Probability distribution, whose arguments are then fixed.
        scale: The law of R, in the same forms, or None for R = 1.
        quantiles: How the marginal distribution is computed: `gx.Quadrature()` or
            `gx.SortedSimulation()`.

    Examples:
        >>> model = gx.LocationScaleMixture(
        ...     gx.PoweredExponential(1.0, 1.0), scale=gx.laws.RootInverseGamma(df=4.0)
        ... )
        >>> round(float(model.chi([[0, 0], [0, 1]], u=0.95)[0, 1]), 2)
        0.27
    """

    family_in_words: ClassVar[str] = "location-scale mixtures"

    correlation: AbstractCorrelation
    location: AbstractLaw | None = eqx.field(default=None, converter=_as_law)
    scale: AbstractLaw | None = eqx.field(default=None, converter=_as_law)
    quantiles: Quadrature | SortedSimulation = eqx.field(default=Quadrature(), repr=False)

    def __check_init__(self) -> None:
        require_correlation(self.correlation, "a mixture's correlation")
        low = self.scale.support[0] if isinstance(self.scale, Wrapped) else 0
        if not isinstance(low, Tracer) and low < 0:
            raise InputError(
                f"a scale is positive, and {self.scale!r} can be negative; truncate it"
            )
        if not isinstance(self.quantiles, Quadrature | SortedSimulation):
            raise InputError(
                "quantiles must be gx.Quadrature() or gx.SortedSimulation(), "
                f"not {self.quantiles!r}"
            )

    @property
    def marginal(self) -> Marginal:
        """The distribution at any one site, with `cdf`, `sf`, `log_pdf` and `quantile`."""
        for name, law in (("location.", self.location), ("scale.", self.scale)):
            if law is not None:
                require_set(law, name)
        return Marginal(self.location, self.scale, self.quantiles)

    @property
    def has_density(self) -> bool:
        """Whether each law defines `log_pdf`, which the joint density needs.

        :meta private:
        """
        laws = (law for law in (self.location, self.scale) if law is not None)
        return all(type(law).log_pdf is not AbstractLaw.log_pdf for law in laws)

    def check_laws(self, when: str = "") -> None:
        if isinstance(self.quantiles, Quadrature):
            check_mass(self.location, "location", when)
            check_mass(self.scale, "scale", when)

    @property
    def alternative(self) -> str:
        can_be_local = (self.location is None) != (self.scale is None)
        return "gx.LocalMixture (--local)" if can_be_local else super().alternative

    def dependent_range(self, tail: Tail) -> tuple[str, float, float] | None:
        if self.location is None:
            found = None if self.scale is None else self.scale.power_tail_range
            return found and (f"scale.{found[0]}", *found[1:])
        # R·W is then a Laplace variable of rate 1, whose tail a heavier location outweighs.
        rate = self.location.rate_name(tail) if isinstance(self.scale, Rayleigh) else None
        return None if rate is None else (f"location.{rate}", 0.0, 1.0)

    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        return self.draw_consecutive(key, geometry, n, None)

    def draw_consecutive(
        self, key: Array, geometry: Geometry, n: int, autocorrelation: Array | None
    ) -> Array:
        field_key, location_key, scale_key = jax.random.split(key, 3)

        def series(law: AbstractLaw, key: Array) -> Array:
            return in_persistent_order(key, law.sample(key, (n,)), autocorrelation)[:, None]

        field = self.correlation.factorise(geometry).sample(field_key, n)
        x = autoregressive(field, autocorrelation)
        if self.scale is not None:
            x *= series(self.scale, scale_key)
        if self.location is not None:
            x += series(self.location, location_key)
        return x

    def draw_given(
        self, key: Array, x: Array, kriging: AbstractKriging, fields: Fields, nodes: int
    ) -> Array:
        location, scale, precisions = self.location, self.scale, kriging.precisions
        whitened, ones = kriging.decorrelate(x), kriging.decorrelate(jnp.ones_like(x))
        precision = (precisions * ones**2).sum()
        centre = (
            jnp.zeros(()) if location is None else (precisions * ones * whitened).sum() / precision
        )
        residual = (precisions * (whitened - centre * ones) ** 2).sum()
        row = (precisions > 0).sum(dtype=float), residual, -jnp.log(precision) / 2, centre
        u = jax.random.uniform(key, (2, len(fields.here)), minval=jnp.finfo(x.dtype).eps)
        log_r = s = jnp.zeros_like(u[0])
        if scale is not None:

            def posterior(v: Array) -> Array:
                log_r, log_prior = scale.unfold(v)
                return log_prior + density.log_given_scale(location, row, log_r)

            log_r = jax.vmap(scale.unfold)(quantiles_of(posterior, nodes, u[0]))[0]
        if location is not None:
            s = map_in_chunks(
                lambda u, log_r: location.quantile_given(u, centre, log_r + row[2]),
                u[1],
                log_r,
                size=4096,
            )
        here, there = (s[:, None] + jnp.exp(log_r)[:, None] * field for field in fields)
        return there + kriging.mean(x[None, :] - here)

    def log_rows(self, factor: AbstractFactor, x: Array, gaps: Gaps) -> Array:
        return density.log_density(factor, self.location, self.scale, x, gaps)

    def log_censored_row(
        self, matrix: Array, x: Array, counts: Array, rule: Cubature, shift: Array
    ) -> Array:
        return log_censored_density(self.location, self.scale, matrix, x, counts, rule, shift)

    def rows_at_once(self, rule: Cubature) -> int:
        return rule.rows_at_once(self.location, self.scale)

    @property
    def nodes(self) -> Nodes:
        """A quadrature rule for S and R, or their draws if a law can only be sampled.

        :meta private:
        """
        latent = self.marginal.latent
        if isinstance(latent, Draws):
            return Nodes(jnp.full(latent.cost, 1 / latent.cost), latent.location, latent.log_scale)
        return Nodes.of(self.location, self.scale)

    def joint_survival(self, geometry: Geometry, probabilities: Array) -> Array:
        nodes, rho = self.nodes, evaluate_pairs(self.correlation, geometry)
        return shared_survival(nodes.weights, nodes.bounds(probabilities), rho)

    def tail_coefficients(self, geometry: Geometry, u: float | None, tail: Tail) -> Coefficients:
        if u is None:
            tails.require_known_limit(self.marginal, tail)
            return tails.for_each_pair(tails.in_limit, self, geometry, tail)
        if not isinstance(u, Tracer):
            self.marginal.check_tails(np.asarray(u))
        sign = np.float64(1 if tail == "upper" else -1)
        return tails.for_each_pair(tails.at_probability, self, geometry, as_float(u), sign)

    @property
    def has_random_location(self) -> bool:
        return self.location is not None

    @property
    def field_process(self) -> Process | None:
        """Its parts for `field_pieces`, or None if that sampler cannot draw its exceedances.

        :meta private:
        """
        one_law = self.location is None or self.scale is None
        if one_law and isinstance(self.quantiles, Quadrature):
            return Process(self.correlation, self.location, self.scale)
        return None

    @property
    def counts_by_conditioning(self) -> bool:
        if self.field_process is not None:
            return False
        return self.has_density and location_cost(self.location) == 1

    def exceedance_pieces(
        self, key: Array, sites: Sites, tails: Floats, draws: int
    ) -> Iterator[Piece]:
        if (process := self.field_process) is None:
            return super().exceedance_pieces(key, sites, tails, draws)
        return field_pieces(process, key, self.geometry_of(sites), tails, draws)
