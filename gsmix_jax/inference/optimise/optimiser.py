"""The one way in which every estimator minimises: L-BFGS, or any Optax optimiser."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from gsmix_jax.errors import InputError, require_count
from gsmix_jax.inference.optimise import lbfgs
from gsmix_jax.inference.optimise.lbfgs import Minimum, Objective
from gsmix_jax.special.pytree import pytree, static

_DEFAULT_STEPS, _OPTAX_STEPS = 200, 2000
# In coordinates where standard errors are below 1, this is a hundredth of one from the optimum.
_FLAT_GRADIENT = 0.01


@pytree
class Optimiser:
    """An Optax optimiser, or None for L-BFGS, and a limit on its steps."""

    transformation: optax.GradientTransformation | None = static()
    max_steps: Any

    @classmethod
    def of(cls, transformation: object = None, max_steps: int | None = None) -> "Optimiser":
        if transformation is not None and not isinstance(
            transformation, optax.GradientTransformation
        ):
            raise InputError(
                f"optimiser must be from Optax, such as optax.adam(0.05), not {transformation!r}"
            )
        if max_steps is None:
            max_steps = _DEFAULT_STEPS if transformation is None else _OPTAX_STEPS
        require_count(max_steps, "max_steps", 0)
        return cls(transformation, np.int32(max_steps))

    def minimise(
        self,
        objective: Objective,
        start: Array,
        box: tuple[Array, Array],
        rows: int,
        carried: Any = None,
    ) -> Minimum:
        """Minimise a sum over `rows`. Another optimiser sees the mean, as its rates expect."""
        if self.transformation is None:
            return lbfgs.minimise(objective, start, box, self.max_steps, carried)
        optimiser = optax.with_extra_args_support(self.transformation)

        def iterate(state: tuple) -> tuple:
            point, memory, carried, best, lowest, count, _ = state
            (value, carried), gradient = jax.value_and_grad(objective, has_aux=True)(point, carried)
            updates, memory = optimiser.update(
                gradient / rows,
                memory,
                point,
                value=value / rows,
                grad=gradient / rows,
                value_fn=lambda z: objective(jnp.clip(z, *box), carried)[0] / rows,
            )
            following = jnp.clip(point + updates, *box)
            steep = jnp.abs(jnp.clip(point - gradient, *box) - point).max() > _FLAT_GRADIENT
            best, lowest = jnp.where(value < lowest, point, best), jnp.fmin(value, lowest)
            return following, memory, carried, best, lowest, count + 1, steep

        state = (
            start,
            optimiser.init(start),
            carried,
            start,
            jnp.inf,
            jnp.int32(0),
            jnp.array(True),
        )
        state = lax.while_loop(lambda s: s[6] & (s[5] < self.max_steps), iterate, state)
        # The same test of convergence judges every optimiser.
        verdict = lbfgs.minimise(objective, state[3], box, jnp.int32(0), state[2])
        return verdict._replace(steps=state[5], evaluations=state[5] + verdict.evaluations)
