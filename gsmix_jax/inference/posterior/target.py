"""The log posterior, as a function of the coordinates in which NUTS moves."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import warn
from gsmix_jax.inference.posterior import nugget_field
from gsmix_jax.inference.posterior.margin_block import MarginBlock
from gsmix_jax.inference.posterior.priors import Priors
from gsmix_jax.inference.result import Fit
from gsmix_jax.likelihoods import AbstractMethod, LogLikelihood
from gsmix_jax.likelihoods.units import Records
from gsmix_jax.models import AbstractModel, WithNugget
from gsmix_jax.parameters import Part, replace
from gsmix_jax.parameters.space import Space
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.pytree import on_device, pytree, static

PARAMETERS = "parameters"


def _matrix_power(matrix: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**power) @ vectors.T


@pytree
class Adjustment:
    """Gives a posterior the sandwich covariance (Ribatet, Cooley and Davison 2012).

    The likelihood is evaluated at centre + matrix · (z − corrected), in the coordinates z of
    `space`, and raised to a power. So its maximum moves from the estimate to the one without the
    bias of ranks. The default changes nothing.
    """

    power: float = np.float64(1)
    space: Space | None = None
    centre: Floats | None = None
    matrix: Floats | None = None
    corrected: Floats | None = None

    @classmethod
    def of(cls, fit: Fit) -> "Adjustment":
        """Make the curvature adjustment of a fit, or if that is not defined, the magnitude one."""
        sandwich = fit.corrected_sandwich
        assert sandwich is not None
        joint = fit.problem.treatment.varies_margins
        covariance = sandwich.whole_covariance * np.outer(sandwich.widening, sandwich.widening)
        if fit.converged and not joint and np.isfinite(covariance).all():
            matrix = _matrix_power(fit.sensitivity.information, -0.5) @ _matrix_power(
                covariance, -0.5
            )
            return cls(np.float64(1), sandwich.space, sandwich.centre, matrix, sandwich.corrected)
        count, penalty = len(fit.problem.free), sandwich.godambe.penalty
        if fit.margins is not None and joint:
            count, penalty = fit.parameter_count, penalty + fit.margins.penalty
        reason = "the margins are sampled too" if joint else "the fit has no regular optimum"
        warn(
            f"as {reason}, the likelihood is tempered as a whole, so the posterior's variance is "
            "right on average only"
        )
        power = np.float64(count / penalty)
        if not sandwich.corrected_estimates:
            return cls(power)
        return cls(
            power, sandwich.space, sandwich.centre, np.eye(len(covariance)), sandwich.corrected
        )

    def moved(self, values: dict[str, Array]) -> dict[str, Array]:
        """Move the parameters to the values at which the likelihood is evaluated."""
        if self.space is None or self.centre is None or self.matrix is None:
            return values
        centre, matrix = jnp.asarray(self.centre), jnp.asarray(self.matrix)
        z = self.space.coordinates(jnp.array([values[name] for name in self.space.names]), jnp)
        z = jnp.clip(centre + matmul(matrix, z - jnp.asarray(self.corrected)), *self.space.box(jnp))
        return dict(zip(self.space.names, self.space.natural(z, jnp), strict=True))


@pytree
class Target:
    """The log posterior, in coordinates z that are a dict of arrays.

    The parameters' unconstrained values are centre + root · z["parameters"]: the model's, and then
    the margins'. The other entries are latent variables. Either the model and its likelihood, or
    the margins and their records, may be None.
    """

    keep_latent: bool = static()
    model: AbstractModel | None
    priors: Priors
    likelihood: LogLikelihood | None
    adjustment: Adjustment
    margins: MarginBlock | None
    records: Records | None
    centre: Floats
    root: Floats

    @property
    def factorised(self) -> bool:
        """Whether the likelihood is conditional on a latent process, which is sampled too."""
        return self.likelihood is not None and self.likelihood.method.needs_latent

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each array of the coordinates."""
        found = {PARAMETERS: self.centre.shape} | (self.margins.shapes if self.margins else {})
        if self.likelihood is not None and self.factorised:
            found |= nugget_field.shapes(self.likelihood.observations)
        return found

    def evaluate(self, z: dict[str, Array]) -> tuple[Array, dict[str, Any]]:
        """Compute the log density, and the nested dict of arrays that is recorded of a draw."""
        point = jnp.asarray(self.centre) + matmul(jnp.asarray(self.root), z[PARAMETERS])
        size = len(self.priors.names)
        values, log_prior = self.priors.place(point[:size])
        recorded: dict[str, Any] = {"model": values}
        function, log_likelihood = self.likelihood, jnp.zeros(())
        if self.margins is not None and self.records is not None:
            margin, recorded["margins"], more = self.margins.place(point[size:], z, self.records)
            log_prior, log_likelihood = log_prior + more, self.records.log_densities(margin).sum()
            if function is not None:
                observations = self.records.observed(function.observations, margin)
                function = LogLikelihood(function.method, observations)
        if function is not None:
            assert self.model is not None
            model = replace(self.model, self.adjustment.moved(values))
            if self.factorised:
                assert isinstance(model, WithNugget)
                more, process = nugget_field.log_joint(model, function.observations, z)
                recorded |= {"latent": process} if self.keep_latent else {}
            else:
                more = function.traced_total(model)[0]
            log_likelihood += more.sum()
        return log_prior + self.adjustment.power * log_likelihood, recorded

    def on_device(self) -> "Target":
        """Copy it to the device. Priors' numbers become arrays, so that others compile nothing."""

        def may_be_a_users(node: object) -> bool:
            return isinstance(node, Part | AbstractMethod)

        def put(node: object) -> object:
            return on_device(node) if may_be_a_users(node) else jax.device_put(node)

        return jax.tree.map(put, self, is_leaf=may_be_a_users)

    def potential(self, z: dict[str, Array]) -> Array:
        """Compute the potential energy of NUTS, which is the negative log density."""
        return -self.evaluate(z)[0]
