"""What `fit` checks of a kernel, and says when the data cannot tell its size or its end."""

import equinox as eqx
from scipy.spatial import KDTree

from gsmix_jax.errors import warn
from gsmix_jax.inference.optimise.maximum import Estimate
from gsmix_jax.inference.problem import Problem
from gsmix_jax.kernels import Compact
from gsmix_jax.likelihoods.base import require_served
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.kernel_base import AbstractKernelModel, limiting_chi
from gsmix_jax.special.elementary import as_float

_NO_DEPENDENCE = 0.01
_overlap = eqx.filter_jit(limiting_chi)


def check_kernel(start: AbstractModel, problem: Problem) -> None:
    """A kernel of the user's can be judged only once its parameters have values."""
    if isinstance(start, AbstractKernelModel):
        start.geometry_of(problem.observations.geometry)
        require_served(start, problem.method)


def warn_of_kernel(problem: Problem, estimate: Estimate) -> None:
    if not isinstance(model := estimate.model, AbstractKernelModel):
        return
    geometry, kernel = problem.observations.geometry, model.kernel
    if getattr(model, "weight", None) == 0 and any("correlation." in k for k in problem.free):
        warn("the Gaussian part has no weight, so nothing identifies its correlation")
    if (
        hasattr(model, "weight")
        and problem.estimator
        and getattr(problem.method, "threshold", None)
    ):
        pulled = "weight" in problem.free and problem.margins != "model"
        warn(
            "χ at a threshold holds the Gaussian part's dependence too, which widens the kernel"
            + ", and in a copula the estimate of the weight is pulled towards 1 or 2" * pulled
            + "; leave out the threshold for an estimator that allows for this"
        )
    least = KDTree(geometry.coordinates).query(geometry.coordinates, 2)[0][:, 1].min()
    if not least < 2 * kernel.support:
        warn(
            f"the kernel's range, {kernel.support:.4g}, is below half the smallest distance, "
            f"{least:.4g}: no storm reaches two sites, so nothing identifies the kernel"
        )
    elif _overlap(kernel, geometry.coordinates.shape[1], as_float(least)[None])[0] < _NO_DEPENDENCE:
        warn(
            f"the kernel is so small that sites {least:.4g} apart, the smallest distance, are all "
            "but independent, so nothing identifies it"
        )
    elif isinstance(kernel, Compact) and estimate.boundary.get("kernel.shape") == "upper":
        reach = kernel.range / kernel.shape ** (1 / kernel.power)
        warn(
            "the kernel has run to its exponential limit, so the data show no distance at which "
            f"dependence ends; gx.kernels.PoweredExponential({reach:.4g}, {kernel.power:g}) is "
            "that limit"
        )
