"""Where a search for the least distance starts, and how its end is recorded."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from gsmix_jax.data.hints import Hints
from gsmix_jax.inference.optimise.lbfgs import Minimum
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.optimise.optimiser import Optimiser
from gsmix_jax.parameters import parameters, replace
from gsmix_jax.parameters.space import Space
from gsmix_jax.parameters.starts import starting_values

_STRETCHES = np.linspace(-2, 2, 9)  # Of the kernel's lengths, as logarithms.


def stretched_starts(model: Any, space: Space, hints: Hints) -> Any:
    """The model, and the usual start, each with its kernel at several sizes."""
    found = parameters(model)
    lengths = [
        name.startswith("kernel.") and found[name].declaration.length for name in space.names
    ]
    usual = replace(model, starting_values(model, space.names, hints))
    stretched = [space.locate(each) + np.outer(_STRETCHES, lengths) for each in (model, usual)]
    return np.clip(np.vstack(stretched), *space.box())


def minimise_from_best(
    objective: Any, starts: Any, space: Space, optimiser: Optimiser, rows: int
) -> Minimum:
    start = starts[jnp.nanargmin(lax.map(objective, starts)[0])]
    return optimiser.minimise(objective, start, space.box(jnp), rows)


def moved_to(estimate: Estimate, space: Space, minimum: Minimum) -> Estimate:
    """No plateau is recorded, as the check that it sets off needs a likelihood."""
    return estimate.then(space, jax.device_get(minimum)._replace(plateau=np.False_))
