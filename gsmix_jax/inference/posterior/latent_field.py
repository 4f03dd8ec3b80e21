"""A margin's parameter as a Gaussian field, in coordinates that are nearly standard normal."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from numpyro import distributions as dist
from numpyro.distributions import Distribution, constraints

from gsmix_jax.data.arrays import Floats
from gsmix_jax.data.distances import distances_between
from gsmix_jax.inference.posterior.priors import Priors, check_prior
from gsmix_jax.margins.fields import Places
from gsmix_jax.parameters import Declaration, LatentField
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.pytree import pytree, static

_WIDE_MEAN = 5.0  # The prior sd of each of the mean's terms, over that of the field.
_JITTER = 1e-8


def hyperparameters(field: str) -> list[str]:
    """Name the standard deviation and the range of a latent field."""
    return [f"{field}.sd", f"{field}.range"]


@pytree
class Field:
    """A latent Gaussian field with an exponential correlation, as NUTS samples it.

    Its values are mean + A·w for standard normal w. If each site had one normal estimate of its
    value, the posterior of w would be normal too, and the coordinates are those that whiten that
    posterior.

    Attributes:
        names: The names of the mean's coefficients.
        priors: The priors of the standard deviation and the range.
        distances: The (m, m) distances between the sites.
        design: The mean's (m, p) design matrix, centred, and scaled by the prior.
        to_coefficients: The (p, p) matrix from the first p entries of w to the coefficients.
        mean: The prior mean of the field.
        estimates: Each site's own estimate of its value, from the pilot fit.
        precisions: The precisions of those estimates.
    """

    names: tuple[str, ...] = static()
    priors: Priors
    distances: Floats
    design: Floats
    to_coefficients: Floats
    mean: float
    estimates: Floats
    precisions: Floats

    @classmethod
    def of(
        cls,
        name: str,
        field: LatentField,
        places: Places,
        pilot: tuple[Floats, Floats, float],
        given: Mapping[str, Distribution],
    ) -> "Field":
        """Set up a field. `pilot` is from `Pilot.site_estimates`, and `given` holds priors."""
        (estimates, precisions, sd), linear = pilot, field.mean
        linear.check_fitted(places.covariates, linear.names)
        design = linear.design(places.covariates).T
        distances = distances_between(places.coordinates, places.coordinates)
        scaling = np.diag(1 / np.r_[1, design[:, 1:].std(0)])
        scaling[0, 1:] = -design[:, 1:].mean(0) * scaling.diagonal()[1:]
        scaling *= _WIDE_MEAN * sd
        defaults = dist.HalfNormal(sd), dist.LogNormal(np.log(distances.max() / 3), 1.0)
        laws = {
            key: given.get(key, law)
            for key, law in zip(hyperparameters(name), defaults, strict=True)
        }
        for key, law in laws.items():
            check_prior(key, law, Declaration(constraints.positive))
        names, mean = (
            tuple(f"{name}.{term}" for term in linear.names),
            np.average(estimates, weights=precisions),
        )
        return cls(
            names,
            Priors.of(laws),
            distances,
            design @ scaling,
            scaling,
            mean,
            estimates,
            precisions,
        )

    def start(self) -> Floats:
        """Give the coordinates at which the standard deviation and the range start."""
        residuals = np.linalg.lstsq(self.design, self.estimates)[0] @ self.design.T - self.estimates
        sd = np.sqrt(max(residuals.var() - np.median(1 / self.precisions), residuals.var() / 10))
        return self.priors.locate(
            dict(zip(self.priors.names, (sd, self.distances.max() / 3), strict=True))
        )

    def place(self, z: Array, white: Array) -> tuple[Array, dict[str, Array], Array]:
        """Compute the (m,) values, the named parameters, and the coordinates' log density.

        `z` is the coordinates of the standard deviation and the range, and `white` those of w.
        """
        named, log_prior = self.priors.place(z)
        (sd, range_), identity = named.values(), jnp.eye(len(self.distances))
        factor = jnp.linalg.cholesky(jnp.exp(-self.distances / range_) + _JITTER * identity)
        loading = jnp.hstack([self.design, sd * factor])
        weighted = loading.T * self.precisions[None, :]
        root = jnp.linalg.cholesky(jnp.eye(len(white)) + matmul(weighted, loading))
        shift = solve_triangular(
            root, matmul(weighted, jnp.asarray(self.estimates - self.mean)), lower=True
        )
        w = solve_triangular(root.T, shift + white)
        coefficients = (
            matmul(jnp.asarray(self.to_coefficients), w[: len(self.names)]).at[0].add(self.mean)
        )
        named |= zip(self.names, coefficients, strict=True)
        log_density = log_prior - (w**2).sum() / 2 - jnp.log(root.diagonal()).sum()
        return self.mean + matmul(loading, w), named, log_density


def krige(
    known: Floats,
    new: Floats,
    residuals: Floats,
    sd: float,
    range_: float,
    random: np.random.Generator | None,
) -> Floats:
    """Draw a field with mean 0 jointly at new points, given its values at the known ones.

    With no generator, give the mean of such draws.
    """

    def correlation(first: Floats, second: Floats) -> Floats:
        return np.exp(-distances_between(first, second) / range_)

    if random is None:
        own = correlation(known, known) + _JITTER * np.eye(len(known))
        return np.dot(correlation(new, known), np.linalg.solve(own, residuals))
    points = np.vstack([known, new])
    factor = np.linalg.cholesky(correlation(points, points) + _JITTER * np.eye(len(points)))
    white = np.linalg.solve(factor[: len(known), : len(known)], residuals)
    return factor[len(known) :] @ np.r_[white, sd * random.standard_normal(len(new))]
