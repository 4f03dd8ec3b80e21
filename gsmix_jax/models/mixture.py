"""Gaussian location-scale mixtures."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

from gsmix_jax.correlations.base import AbstractCorrelation, require_correlation
from gsmix_jax.data import Data
from gsmix_jax.data.empirical import Tail
from gsmix_jax.data.geometry import Geometry, SitesLike, pair_matrix
from gsmix_jax.errors import InputError
from gsmix_jax.laws import AbstractLaw, Wrapped, wrap
from gsmix_jax.memory import require_memory
from gsmix_jax.models import density, tails
from gsmix_jax.models.base import AbstractModel
from gsmix_jax.models.gaps import Gaps
from gsmix_jax.models.latent import Quadrature, SortedSimulation
from gsmix_jax.models.marginal import Marginal
from gsmix_jax.parameters import require_set
from gsmix_jax.special.elementary import as_float, matmul
from gsmix_jax.special.linear import square_root


def _as_law(law: Any) -> AbstractLaw | None:
    return law if law is None or isinstance(law, AbstractLaw) else wrap(law)


def _concrete_values(values: Any, sites: SitesLike) -> np.ndarray:
    """A frame's columns are matched to named sites, and a masked value is a gap."""
    if isinstance(values, Data):
        values = values.to_frame()
    if isinstance(values, pd.Series):
        return _concrete_values(values.to_frame().T, sites)[0]
    if isinstance(values, pd.DataFrame):
        return Data(values, sites, missing=()).values
    try:
        return np.ma.asarray(values, float).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the values must be an array of numbers: {error}") from None


class LocationScaleMixture(AbstractModel):
    """X(s) = S + R·W(s): a Gaussian field W, shifted and scaled at random as a whole.

    Args:
        correlation: that of W, which has mean 0 and variance 1.
        location: the law of S, or None for S = 0.
        scale: the law of R, or None for R = 1.
        quantiles: how the margin is computed, `Quadrature()` or `SortedSimulation()`.
    """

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
        """Whether each law defines `log_pdf`, which the joint density needs."""
        laws = (law for law in (self.location, self.scale) if law is not None)
        return all(type(law).log_pdf is not AbstractLaw.log_pdf for law in laws)

    @property
    def isotropic(self) -> bool:
        return self.correlation.isotropic

    def draw(self, key: Array, geometry: Geometry, n: int) -> Array:
        field_key, location_key, scale_key = jax.random.split(key, 3)
        root = square_root(self.correlation.matrix(geometry))
        x = matmul(jax.random.normal(field_key, (n, geometry.count)), root.T)
        if self.scale is not None:
            x *= self.scale.sample(scale_key, (n,))[:, None]
        if self.location is not None:
            x += self.location.sample(location_key, (n,))[:, None]
        return x

    def log_density(self, values: ArrayLike, sites: SitesLike) -> Array:
        """The log density of each row of (n, m) values on the model's scale. NaN is a gap."""
        geometry = self.geometry_of(sites)
        traced = isinstance(values, Tracer)
        rows = as_float(values) if traced else _concrete_values(values, sites)
        if rows.ndim not in (1, 2) or rows.shape[-1] != geometry.count:
            raise InputError(
                f"the values have shape {rows.shape}, but {geometry.count} sites need shape "
                f"(n, {geometry.count})"
            )
        x = rows.reshape(-1, geometry.count).T
        require_memory(*x.shape)
        gaps = None if traced else Gaps.of(np.isnan(x))
        return _log_density(self, geometry, x, gaps).reshape(rows.shape[:-1])

    def tail_coefficients(self, geometry: Geometry, u: Any, tail: Tail) -> tails.Coefficients:
        if u is None:
            tails.require_known_limit(self.marginal, tail)
            return _for_each_pair(tails.in_limit, self, geometry, tail)
        if not isinstance(u, Tracer):
            self.marginal.check_reach(np.asarray(u))
        sign = np.float64(1 if tail == "upper" else -1)
        return _for_each_pair(tails.at_level, self, geometry, as_float(u), sign)


@eqx.filter_jit
def _log_density(
    model: LocationScaleMixture, geometry: Geometry, x: Any, gaps: Gaps | None
) -> Array:
    matrix = model.correlation.matrix(geometry)

    def given(gaps: Gaps) -> Array:
        return density.log_density(matrix, model.location, model.scale, x, gaps)

    if gaps is not None:
        return given(gaps)
    missing = jnp.isnan(x)
    return jax.lax.cond(
        missing.any(), lambda: given(Gaps.of_traced(missing)), lambda: given(Gaps(~missing, ()))
    )


@eqx.filter_jit
def _for_each_pair(
    formula: Callable[..., tails.Coefficients],
    model: LocationScaleMixture,
    geometry: Geometry,
    *arguments: Any,
) -> tails.Coefficients:
    if geometry.count == 1:
        return tails.Coefficients(jnp.ones((1, 1)), jnp.ones((1, 1)))
    rho = model.correlation.pairs(geometry)
    pairs = formula(model.marginal, rho, *arguments)
    # Two sites at one place are one variable, whatever the limit says of ρ < 1.
    return jax.tree.map(
        lambda values: pair_matrix(jnp.where(rho == 1, 1.0, values), geometry.count, 1.0), pairs
    )
