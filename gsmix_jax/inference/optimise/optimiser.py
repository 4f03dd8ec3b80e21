"""The choice of optimiser that every method shares: L-BFGS, or any of Optax's."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from gsmix_jax.data.arrays import AnyArray
from gsmix_jax.errors import InputError, require_count
from gsmix_jax.inference.optimise import lbfgs
from gsmix_jax.inference.optimise.lbfgs import Box, Loss, Minimum
from gsmix_jax.special.pytree import pytree, static

_DEFAULT_STEPS, _OPTAX_STEPS = 200, 2000
# In coordinates where standard errors are below 1, this is a hundredth of one from the optimum.
_FLAT_GRADIENT = 0.01


class _Descent(NamedTuple):
    """The state of an Optax optimiser's loop."""

    point: AnyArray
    memory: optax.OptState
    carried: Minimum | None
    best: AnyArray
    lowest: Array | float
    steps: Array
    steep: Array


@pytree
class Optimiser:
    """An Optax optimiser, or None for L-BFGS, and a limit on its steps."""

    transformation: optax.GradientTransformation | None = static()
    max_steps: np.int32

    @classmethod
    def of(cls, transformation: object = None, max_steps: int | None = None) -> "Optimiser":
        """Check a user's choice of optimiser, and fill in the default number of steps."""
        if not isinstance(transformation, optax.GradientTransformation | None):
            raise InputError(
                f"optimiser must be from Optax, such as optax.adam(0.05), not {transformation!r}"
            )
        if max_steps is None:
            max_steps = _DEFAULT_STEPS if transformation is None else _OPTAX_STEPS
        require_count(max_steps, "max_steps", 0)
        return cls(transformation, np.int32(max_steps))

    def minimise(
        self, loss: Loss, start: AnyArray, box: Box, rows: int, carried: Minimum | None = None
    ) -> Minimum:
        """Minimise a sum over `rows`. An Optax optimiser sees the mean, as its rates expect."""
        if self.transformation is None:
            return lbfgs.minimise(loss, start, box, self.max_steps, carried)
        optimiser = optax.with_extra_args_support(self.transformation)

        def iterate(state: _Descent) -> _Descent:
            point = state.point
            (value, inner), gradient = jax.value_and_grad(loss, has_aux=True)(point, state.carried)
            updates, memory = optimiser.update(
                gradient / rows,
                state.memory,
                point,
                value=value / rows,
                grad=gradient / rows,
                value_fn=lambda z: loss(jnp.clip(z, *box), inner)[0] / rows,
            )
            return _Descent(
                jnp.clip(jnp.add(point, jnp.asarray(updates)), *box),
                memory,
                inner,
                best=jnp.where(value < state.lowest, point, state.best),
                lowest=jnp.fmin(value, state.lowest),
                steps=state.steps + 1,
                steep=jnp.abs(jnp.clip(point - gradient, *box) - point).max() > _FLAT_GRADIENT,
            )

        first = _Descent(
            start, optimiser.init(start), carried, start, jnp.inf, jnp.int32(0), jnp.array(True)
        )
        last = lax.while_loop(lambda s: s.steep & (s.steps < self.max_steps), iterate, first)
        # The same test of convergence judges every optimiser.
        verdict = lbfgs.minimise(loss, last.best, box, jnp.int32(0), last.carried)
        return verdict._replace(steps=last.steps, evaluations=last.steps + verdict.evaluations)


LBFGS = Optimiser.of()
