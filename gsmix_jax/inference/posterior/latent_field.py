"""A margin's parameter as a Gaussian field, in coordinates that are nearly standard normal."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from numpyro import distributions as dist
from numpyro.distributions import constraints

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.distances import distances_between
from gsmix_jax.inference.posterior.priors import Priors, check_prior
from gsmix_jax.margins.fields import Places
from gsmix_jax.parameters import Declaration, LatentField
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.pytree import pytree, static

_WIDE_MEAN = 5.0  # The prior spread of each of the mean's terms, over that of the field.
_JITTER = 1e-8


def hyperparameters(field: str) -> list[str]:
    return [f"{field}.sd", f"{field}.range"]


@pytree
class Field:
    """Values are mean + A·w for standard normal w. Had each site one normal reading of its value,
    w's posterior would be normal too, and the coordinates are those that whiten it.
    """

    names: tuple[str, ...] = static()  # Of the mean's coefficients.
    priors: Priors
    distances: Any
    design: Any  # (m, p) Centred, and scaled by the prior.
    to_coefficients: Any
    mean: Any
    readings: Any
    precisions: Any

    @classmethod
    def of(
        cls,
        name: str,
        field: LatentField,
        places: Places,
        pilot: tuple[Floats, Floats, Floats],
        given: Mapping[str, Any],
    ) -> "Field":
        """The pilot is each site's reading and its precision, and a value's likely spread."""
        (readings, precisions, spread), linear = pilot, field.mean
        linear.check_fitted(places.covariates, linear.names)
        design = linear.design(places.covariates).T
        distances = distances_between(places.coordinates, places.coordinates)
        scaling = np.diag(1 / np.r_[1, design[:, 1:].std(0)])
        scaling[0, 1:] = -design[:, 1:].mean(0) * scaling.diagonal()[1:]
        scaling *= _WIDE_MEAN * spread
        defaults = dist.HalfNormal(spread), dist.LogNormal(np.log(distances.max() / 3), 1.0)
        laws = {
            key: given.get(key, law)
            for key, law in zip(hyperparameters(name), defaults, strict=True)
        }
        for key, law in laws.items():
            check_prior(key, law, Declaration(constraints.positive))
        names, mean = (
            tuple(f"{name}.{term}" for term in linear.names),
            np.average(readings, weights=precisions),
        )
        return cls(
            names, Priors.of(laws), distances, design @ scaling, scaling, mean, readings, precisions
        )

    def start(self) -> Floats:
        left = np.linalg.lstsq(self.design, self.readings)[0] @ self.design.T - self.readings
        sd = np.sqrt(max(left.var() - np.median(1 / self.precisions), left.var() / 10))
        return self.priors.locate(
            dict(zip(self.priors.names, (sd, self.distances.max() / 3), strict=True))
        )

    def place(self, z: Array, white: Array) -> tuple[Array, dict[str, Array], Array]:
        """The (m,) values, the named numbers behind them, and the coordinates' log density."""
        named, log_prior = self.priors.place(z)
        (sd, reach), identity = named.values(), jnp.eye(len(self.distances))
        factor = jnp.linalg.cholesky(jnp.exp(-self.distances / reach) + _JITTER * identity)
        loading = jnp.hstack([self.design, sd * factor])
        weighted = loading.T * self.precisions[None, :]
        root = jnp.linalg.cholesky(jnp.eye(len(white)) + matmul(weighted, loading))
        pull = solve_triangular(root, matmul(weighted, self.readings - self.mean), lower=True)
        w = solve_triangular(root.T, pull + white)
        coefficients = matmul(self.to_coefficients, w[: len(self.names)]).at[0].add(self.mean)
        named |= zip(self.names, coefficients, strict=True)
        log_density = log_prior - (w**2).sum() / 2 - jnp.log(root.diagonal()).sum()
        return self.mean + matmul(loading, w), named, log_density


def krige(
    known: Floats,
    new: Floats,
    residuals: Floats,
    sd: float,
    reach: float,
    random: np.random.Generator | None,
) -> Floats:
    """A joint draw of a field with mean 0 at new points, given its values at the known ones.

    With no generator, the mean of such draws.
    """

    def correlation(first: Floats, second: Floats) -> Floats:
        return np.exp(-distances_between(first, second) / reach)

    if random is None:
        own = correlation(known, known) + _JITTER * np.eye(len(known))
        return np.dot(correlation(new, known), np.linalg.solve(own, residuals))
    points = np.vstack([known, new])
    factor = np.linalg.cholesky(correlation(points, points) + _JITTER * np.eye(len(points)))
    white = np.linalg.solve(factor[: len(known), : len(known)], residuals)
    return factor[len(known) :] @ np.r_[white, sd * random.standard_normal(len(new))]
