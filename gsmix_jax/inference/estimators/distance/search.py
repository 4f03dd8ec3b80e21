"""Where a search for the least distance starts, and how its result is recorded."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.data.hints import Hints
from gsmix_jax.inference.optimise.lbfgs import Loss, Minimum
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.models import AbstractConvolution
from gsmix_jax.parameters import parameters, replace
from gsmix_jax.parameters.space import Space
from gsmix_jax.parameters.starts import starting_values

_STRETCHES = np.linspace(-2, 2, 9)  # The log factors by which the kernel's lengths are scaled.


def stretched_starts(model: AbstractConvolution, space: Space, hints: Hints) -> Floats:
    """List the coordinates of the model and of the usual start, with kernels of several sizes."""
    found = parameters(model)
    lengths = [
        name.startswith("kernel.") and found[name].declaration.length for name in space.names
    ]
    usual = replace(model, starting_values(model, space.names, hints))
    stretched = [space.locate(each) + np.outer(_STRETCHES, lengths) for each in (model, usual)]
    return np.clip(np.vstack(stretched), *space.box())


def minimise_from_best(
    objective: Loss, starts: AnyArray, space: Space, optimiser: Optimiser, rows: int
) -> Minimum:
    """Minimise an objective from the start at which it is least."""
    start = starts[jnp.nanargmin(lax.map(lambda z: objective(z, None), starts)[0])]
    return optimiser.minimise(objective, start, space.box(jnp), rows)


def moved_to(estimate: Estimate, space: Space, minimum: Minimum) -> Estimate:
    """Update an estimate to a minimum. No plateau is recorded, as its check needs a likelihood."""
    return estimate.then(space, jax.device_get(minimum)._replace(plateau=np.False_))
