"""Optax's L-BFGS inside a box, in one loop that evaluates the loss at one place.

Optax's own line search calls the loss from three places, and XLA compiles each. So the step
control here is a small state machine around `optax.scale_by_lbfgs`. Each pass of the loop evaluates
one trial point, in one of three phases:

1. The starting point.
2. A probe for each coordinate, whose change of gradient gives one row of the Hessian. L-BFGS then
   works in coordinates whitened by that Hessian, which saves steps and puts the stopping rule in
   the units of the loss.
3. Steps with a backtracking line search, until the Hessian is out of date and is probed again.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from gsmix_jax.data.arrays import AnyArray
from gsmix_jax.special.elementary import matmul

Box = tuple[AnyArray, AnyArray]
Tree = TypeVar("Tree")

_LONGEST_STEP = 2.0
_BACKTRACKS = 12
_FLAT = 0.9
_PROBE_EVERY = 20
_DIRECTIONS = optax.scale_by_lbfgs(memory_size=8, scale_init_precond=False)


class Status(enum.IntEnum):
    """Why an optimisation stopped, from best to worst."""

    RUNNING = 0
    CONVERGED = 1
    OUT_OF_STEPS = 2
    STALLED = 3
    NO_FINITE_START = 4


class Minimum(NamedTuple):
    """The best point of an optimisation, and how it was reached."""

    point: Array
    value: Array
    carried: "Minimum | None"  # That of an inner optimisation at this point, if the loss has one.
    status: Array
    steps: Array
    evaluations: Array
    # Whether a probe met a direction with little or no curvature, where a search can stop short.
    plateau: Array


# A loss takes a point and what was carried from the best point. It gives its value and what to
# carry on, so that an inner optimisation can start where the last one ended.
Loss = Callable[[Array, Minimum | None], tuple[Array, Minimum | None]]


def at_rest(point: Array, value: Array | float = 0.0) -> Minimum:
    """Give the outcome of an optimisation that has no parameter to move."""
    zero = jnp.int32(0)
    return Minimum(
        point, jnp.asarray(value), None, zero + Status.CONVERGED.value, zero, zero, zero > 0
    )


def tolerances(dtype: DTypeLike) -> tuple[float, float]:
    """Give the expected gain below which a search ends, and below which a halted one is accepted.

    For a log-likelihood, a gain of g puts the point √(2g) standard errors from the optimum.
    """
    return (1e-5, 1e-3) if jnp.finfo(dtype).bits == 64 else (1e-3, 2e-2)


class _Trial(NamedTuple):
    """A point that has been evaluated."""

    point: Array
    value: Array
    carried: Minimum | None
    gradient: Array

    @property
    def finite(self) -> Array:
        return jnp.isfinite(self.value) & jnp.isfinite(self.gradient).all()


class _State(NamedTuple):
    best: Minimum
    gradient: Array  # At the best point.
    probe: Array  # The coordinate being probed; −1 before the start, and the size once done.
    hessian: Array
    active: Array  # The coordinates that are on a bound and would move beyond it.
    memory: optax.OptState
    move: Array  # The next trial, less the best point.
    gain: Array  # The fall in the loss that the quadratic model expects of a whole step.
    failures: Array  # Trials refused in a row.
    age: Array  # Steps since the last probe.

    @property
    def starting(self) -> Array:
        return self.probe < 0

    @property
    def stepping(self) -> Array:
        return self.probe == len(self.move)

    @property
    def probing(self) -> Array:
        return ~self.starting & ~self.stepping

    @property
    def at_last_probe(self) -> Array:
        return self.probe == len(self.move) - 1


class _LineSearch(NamedTuple):
    """What a trial says of the loss along the step that led to it."""

    step: Array
    rise: Array  # Of the loss.
    slope_before: Array
    slope_after: Array
    accepted: Array


def _where(condition: Array, first: Tree, second: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def _begin(start: AnyArray, carried: Minimum | None) -> _State:
    start = jnp.asarray(start)
    zero, infinity = jnp.zeros((), jnp.int32), jnp.full((), jnp.inf, start.dtype)
    return _State(
        Minimum(start, infinity, carried, zero, zero, zero, jnp.zeros((), bool)),
        gradient=jnp.zeros_like(start),
        probe=zero - 1,
        hessian=jnp.eye(len(start), dtype=start.dtype),
        active=jnp.zeros(len(start), bool),
        memory=_DIRECTIONS.init(start),
        move=jnp.zeros_like(start),
        gain=infinity,
        failures=zero,
        age=zero,
    )


def _perturbation(state: _State, box: Box) -> Array:
    """Give the small step of the current probe, which goes downwards beside an upper bound."""
    point = state.best.point
    size = jnp.finfo(point.dtype).eps ** 0.3
    return jnp.where(point > box[1] - size, -size, size) * (jnp.arange(len(point)) == state.probe)


def _next_point(state: _State, box: Box) -> Array:
    """Give the next point to evaluate. One that misses a bound by rounding is put on it."""
    point = state.best.point + jnp.where(state.probing, _perturbation(state, box), state.move)
    (low, high), slack = box, 10 * jnp.finfo(point.dtype).eps * (1 + jnp.abs(point))
    return jnp.where(point < low + slack, low, jnp.where(point > high - slack, high, point))


def _judge(state: _State, trial: _Trial) -> _LineSearch:
    """Accept a step by Armijo's test or, where rounding hides the fall, by its smaller slope."""
    step, rise = trial.point - state.best.point, trial.value - state.best.value
    before, after = (state.gradient * step).sum(), (trial.gradient * step).sum()
    noise = 10 * tolerances(step.dtype)[0] + 30 * jnp.finfo(step.dtype).eps * jnp.abs(trial.value)
    falls = rise < 1e-4 * jnp.minimum(before, 0)
    flattens = (rise < noise) & (jnp.abs(after) < -0.8 * before)
    accepted = trial.finite & (state.starting | (state.stepping & (falls | flattens)))
    return _LineSearch(step, rise, before, after, accepted)


def _record_probe(state: _State, trial: _Trial, box: Box) -> Array:
    """Give the Hessian with the row of the probed coordinate, if there is one, filled in."""
    row = (trial.gradient - state.gradient) / _perturbation(state, box).sum()
    probed = jnp.arange(len(row)) == state.probe
    return jnp.where(probed[:, None], jnp.where(trial.finite, row, jnp.nan)[None, :], state.hessian)


def _keep_best(state: _State, trial: _Trial, accepted: Array) -> tuple[Minimum, Array]:
    """Give the best point and its gradient, which are the trial's if that was accepted."""
    best = state.best
    reached = best._replace(
        point=trial.point,
        value=trial.value,
        carried=trial.carried,
        steps=best.steps + state.stepping,
    )
    return _where(accepted, (reached, trial.gradient), (best, state.gradient))


def _active_bounds(point: Array, gradient: Array, box: Box) -> Array:
    return ((point <= box[0]) & (gradient >= 0)) | ((point >= box[1]) & (gradient < 0))


def _must_probe(old: _State, new: _State, line: _LineSearch) -> Array:
    """Tell whether the Hessian is unknown or out of date, so that it is to be probed."""
    concave = line.slope_after <= line.slope_before
    stale = (new.active != old.active).any() | concave | (new.age >= _PROBE_EVERY)
    return old.starting | (line.accepted & stale) | ((new.failures > _BACKTRACKS) & (new.age > 0))


def _whitener(hessian: Array, active: Array) -> tuple[Array, Array, Array]:
    """Factorise the Hessian, made positive definite, over the coordinates that are free to move.

    Returns:
        W such that WWᵀ is its inverse, then W⁻¹, then the Hessian's least eigenvalue.
    """
    usable = jnp.isfinite(hessian + hessian.T) & ~(active[:, None] | active[None, :])
    identity = jnp.eye(len(active), dtype=hessian.dtype)
    values, vectors = jnp.linalg.eigh(jnp.where(usable, (hessian + hessian.T) / 2, identity))
    roots = jnp.sqrt(jnp.maximum(jnp.abs(values), 1e-4))[None, :]
    return jnp.where(active[:, None], 0.0, vectors / roots), (vectors * roots).T, values[0]


def _new_direction(state: _State) -> _State:
    """Set the move to the L-BFGS step from the best point. A new Hessian clears the memory."""
    best, probed = state.best, state.at_last_probe
    whitener, inverse, least = _whitener(state.hessian, state.active)
    gradient = matmul(state.gradient, whitener)
    memory = _where(probed, _DIRECTIONS.init(best.point), state.memory)
    direction, memory = _DIRECTIONS.update(gradient, memory, matmul(inverse, best.point))
    direction = jnp.asarray(direction)
    move = -matmul(whitener, direction)
    return state._replace(
        best=best._replace(plateau=best.plateau | (probed & (least < _FLAT))),
        memory=memory,
        move=move / jnp.maximum(jnp.abs(move).max() / _LONGEST_STEP, 1.0),
        gain=(gradient * direction).sum() / 2,
    )


def _backtrack(state: _State, line: _LineSearch) -> _State:
    """Shorten a refused move, towards the minimum of a parabola along it.

    It never stops short of a bound that cut the move, as the search would then creep up to it.
    """
    move, step, slope, rise = state.move, line.step, line.slope_before, line.rise
    parabola = jnp.where(jnp.isfinite(rise) & (rise > slope), -slope / (2 * (rise - slope)), 0.2)
    allowed = jnp.where((step != 0) & (move != 0), step / move, 1.0).min()
    to_bound = jnp.where(allowed < 0.99, allowed, 0.0)
    shorter = jnp.fmax(jnp.clip(parabola, 0.1, 0.5), to_bound)
    return state._replace(move=move * jnp.where((slope >= 0) & (to_bound > 0), to_bound, shorter))


def _status(state: _State, turned: Array, halted: Array, failed: Array, steps: ArrayLike) -> Array:
    """Decide whether to stop, after a new direction, a failed line search or a failed start."""
    tight, lenient = tolerances(state.move.dtype)
    spent = turned & (state.best.steps >= steps)
    done = (turned & (state.gain < tight)) | ((spent | halted) & (state.gain < lenient))
    outcomes = {
        Status.NO_FINITE_START: failed,
        Status.CONVERGED: done,
        Status.OUT_OF_STEPS: spent,
        Status.STALLED: halted,
    }
    status = jnp.asarray(Status.RUNNING.value, state.best.status.dtype)
    for outcome, happened in reversed(outcomes.items()):
        status = jnp.where(happened, outcome.value, status)
    return status


def _learn(old: _State, trial: _Trial, box: Box, steps: ArrayLike) -> _State:
    """Update the state with an evaluated trial, whichever phase it belongs to."""
    line = _judge(old, trial)
    best, gradient = _keep_best(old, trial, line.accepted)
    new = old._replace(
        best=best,
        gradient=gradient,
        hessian=_record_probe(old, trial, box),
        active=_active_bounds(best.point, gradient, box),
        failures=jnp.where(old.stepping & ~line.accepted, old.failures + 1, 0),
        age=jnp.where(old.at_last_probe, 0, old.age + (line.accepted & old.stepping)),
    )

    # A new direction follows the last probe, and each step that leaves the Hessian valid.
    probes = _must_probe(old, new, line)
    turns = old.at_last_probe | (line.accepted & ~probes)
    new = _where(turns, _new_direction(new), _backtrack(new, line))

    halted = (new.failures > _BACKTRACKS) & ~probes
    status = _status(new, turns, halted, old.starting & ~trial.finite, steps)
    return new._replace(
        best=new.best._replace(status=status, evaluations=best.evaluations + 1),
        probe=jnp.where(probes, 0, old.probe + old.probing),
    )


def _finish(state: _State, box: Box, steps: ArrayLike) -> Minimum:
    """Take the step that was due, which gains a digit or two and needs no evaluation."""
    (low, high), tight = box, tolerances(state.move.dtype)[0]
    best, ahead = state.best, state.best.point + state.move
    safe = (best.status == Status.CONVERGED.value) & (state.gain < tight) & jnp.greater(steps, 0)
    safe &= ((jnp.abs(state.move) < 1e-3) & (ahead >= low) & (ahead <= high)).all()
    return _where(safe, best._replace(point=ahead, value=best.value - state.gain), best)


def minimise(
    loss: Loss, start: AnyArray, box: Box, steps: ArrayLike, carried: Minimum | None = None
) -> Minimum:
    """Minimise a negative log-likelihood, or a loss in like units, in at most `steps` steps."""

    def iterate(state: _State) -> _State:
        point = _next_point(state, box)
        (value, inner), gradient = jax.value_and_grad(loss, has_aux=True)(point, state.best.carried)
        return _learn(state, _Trial(point, value, inner, gradient), box, steps)

    def running(state: _State) -> Array:
        return state.best.status == Status.RUNNING.value

    return _finish(lax.while_loop(running, iterate, _begin(start, carried)), box, steps)


@jax.jit
def _advance(
    state: _State, point: Array, value: Array, gradient: Array, box: Box, steps: Array
) -> tuple[_State, Array, Minimum]:
    state = _learn(state, _Trial(point, value, None, gradient), box, steps)
    return state, _next_point(state, box), _finish(state, box, steps)


def minimise_stepwise(
    evaluate: Callable[[AnyArray], tuple[AnyArray, AnyArray]],
    start: AnyArray,
    box: Box,
    steps: ArrayLike,
) -> Minimum:
    """Run the same optimisation from Python, for a value and gradient that are compiled apart."""
    state, point = jax.jit(_begin)(start, None), start
    while True:
        state, point, best = _advance(state, point, *evaluate(point), box, steps)
        if int(best.status) != Status.RUNNING:
            return jax.device_get(best)
