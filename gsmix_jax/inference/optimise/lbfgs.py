"""Optax's L-BFGS inside a box, in one loop that evaluates the objective at one place.

Optax's own line search calls the objective from three places, and XLA compiles each, so the step
control here is a small state machine around `optax.scale_by_lbfgs`. It first probes the curvature
by differences of the gradient, and works in the coordinates which that makes round. This saves
steps, and puts the stopping rule in the objective's own units.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from gsmix_jax.special.elementary import matmul

# A point and what was carried from the last good one give the value and what to carry on.
Objective = Callable[[Array, Any], tuple[Array, Any]]

_LONGEST_STEP = 2.0
_BACKTRACKS = 12
_FLAT = 0.9
_RESTART_EVERY = 20
_DIRECTIONS = optax.scale_by_lbfgs(memory_size=8, scale_init_precond=False)


class Status(enum.IntEnum):
    """Why a search stopped, from best to worst."""

    RUNNING = 0
    CONVERGED = 1
    OUT_OF_STEPS = 2
    STALLED = 3
    NO_FINITE_START = 4


class Minimum(NamedTuple):
    point: Array
    value: Array
    carried: Any
    status: Array
    steps: Array
    evaluations: Array
    # Whether a probe met a direction with little or no curvature, where a search can stop short.
    plateau: Array


def at_rest(point: Array, value: Array | float = 0.0) -> Minimum:
    """The outcome of a search that has nothing to move."""
    zero = jnp.int32(0)
    return Minimum(
        point, jnp.asarray(value), None, zero + Status.CONVERGED.value, zero, zero, zero > 0
    )


def tolerances(dtype: Any) -> tuple[float, float]:
    """The gain still to be had at which a search ends, and at which a halted one is good enough.

    For a log-likelihood, a gain of g puts the point √(2g) standard errors from the optimum.
    """
    return (1e-5, 1e-3) if jnp.finfo(dtype).bits == 64 else (1e-3, 2e-2)


class _State(NamedTuple):
    best: Minimum
    gradient: Array
    probe: Array  # The coordinate being probed; −1 before the start, and the size once done.
    curvature: Array
    pinned: Array  # The coordinates that push against a wall.
    memory: Any
    move: Array  # The next trial, less the best point.
    gain: Array  # What the quadratic model expects of a whole step.
    failures: Array
    age: Array  # Steps since the last probe.


def _choose(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def _whitener(curvature: Array, pinned: Array) -> tuple[Array, Array, Array]:
    """W with WWᵀ the inverse of the curvature made positive, over the free coordinates; W⁻¹; and
    the least curvature.
    """
    usable = jnp.isfinite(curvature + curvature.T) & ~(pinned[:, None] | pinned[None, :])
    identity = jnp.eye(len(pinned), dtype=curvature.dtype)
    values, vectors = jnp.linalg.eigh(jnp.where(usable, (curvature + curvature.T) / 2, identity))
    roots = jnp.sqrt(jnp.maximum(jnp.abs(values), 1e-4))[None, :]
    return jnp.where(pinned[:, None], 0.0, vectors / roots), (vectors * roots).T, values[0]


def _inside(point: Array, box: tuple[Array, Array]) -> Array:
    """The nearest point in the box. One that misses a wall by rounding is put on it."""
    low, high = box
    slack = 10 * jnp.finfo(point.dtype).eps * (1 + jnp.abs(point))
    return jnp.where(point < low + slack, low, jnp.where(point > high - slack, high, point))


def _shortening(move: Array, step: Array, slope: Array, rise: Array) -> Array:
    """The share of a refused move to try next, given the step that the walls let it make.

    It never stops short of a wall that cut the move, as a search would then creep up to that wall.
    """
    parabola = jnp.where(jnp.isfinite(rise) & (rise > slope), -slope / (2 * (rise - slope)), 0.2)
    allowed = jnp.where((step != 0) & (move != 0), step / move, 1.0).min()
    wall = jnp.where(allowed < 0.99, allowed, 0.0)
    return jnp.where((slope >= 0) & (wall > 0), wall, jnp.fmax(jnp.clip(parabola, 0.1, 0.5), wall))


def _begin(start: Array, carried: Any) -> _State:
    zero, infinity = jnp.zeros((), jnp.int32), jnp.full((), jnp.inf, start.dtype)
    return _State(
        Minimum(start, infinity, carried, zero, zero, zero, jnp.zeros((), bool)),
        gradient=jnp.zeros_like(start),
        probe=zero - 1,
        curvature=jnp.eye(len(start), dtype=start.dtype),
        pinned=jnp.zeros(len(start), bool),
        memory=_DIRECTIONS.init(start),
        move=jnp.zeros_like(start),
        gain=infinity,
        failures=zero,
        age=zero,
    )


def _nudge(state: _State, high: Array) -> Array:
    point = state.best.point
    size = jnp.finfo(point.dtype).eps ** 0.3
    return jnp.where(point > high - size, -size, size) * (jnp.arange(len(point)) == state.probe)


def _trial(state: _State, box: tuple[Array, Array]) -> Array:
    """The next point to evaluate."""
    probing = (state.probe >= 0) & (state.probe < len(state.move))
    return _inside(state.best.point + jnp.where(probing, _nudge(state, box[1]), state.move), box)


def _learn(
    state: _State, trial: Array, found: tuple, box: tuple[Array, Array], steps: Array
) -> _State:
    """The state once the value, what is carried and the gradient at the trial are known."""
    (low, high), ((value, carried), gradient), best = box, found, state.best
    size, index, eps = len(trial), jnp.arange(len(trial)), jnp.finfo(trial.dtype).eps
    tight, loose = tolerances(trial.dtype)
    first, searching = state.probe < 0, state.probe == size
    probing = ~first & ~searching
    finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()

    # Armijo's test, or near the end, where rounding hides the fall, a test of the slope.
    step, rise = trial - best.point, value - best.value
    before, after = (state.gradient * step).sum(), (gradient * step).sum()
    level = (rise < 10 * tight + 30 * eps * jnp.abs(value)) & (jnp.abs(after) < -0.8 * before)
    accept = finite & (first | (searching & ((rise < 1e-4 * jnp.minimum(before, 0)) | level)))
    reject = searching & ~accept

    column = jnp.where(finite, (gradient - state.gradient) / _nudge(state, high).sum(), jnp.nan)
    curvature = jnp.where((index == state.probe)[:, None], column[None, :], state.curvature)
    reached = best._replace(point=trial, value=value, carried=carried, steps=best.steps + searching)
    best, gradient = _choose(accept, (reached, gradient), (best, state.gradient))
    pinned = ((best.point <= low) & (gradient >= 0)) | ((best.point >= high) & (gradient < 0))

    # A new direction follows the last probe, and each step that leaves the curvature valid.
    probed = state.probe == size - 1
    failures = jnp.where(reject, state.failures + 1, 0)
    stuck = failures > _BACKTRACKS
    age = jnp.where(probed, 0, state.age + (accept & searching))
    stale = (pinned != state.pinned).any() | (after <= before) | (age >= _RESTART_EVERY)
    restart = first | (accept & stale) | (stuck & (age > 0))
    turn = probed | (accept & ~restart)
    whitener, inverse, least = _whitener(curvature, pinned)
    white_gradient = matmul(gradient, whitener)
    memory = _choose(probed, _DIRECTIONS.init(trial), state.memory)
    direction, memory = _DIRECTIONS.update(white_gradient, memory, matmul(inverse, best.point))
    direction = jnp.asarray(direction)
    gain = jnp.where(turn, (white_gradient * direction).sum() / 2, state.gain)
    ahead = -matmul(whitener, direction)
    ahead /= jnp.maximum(jnp.abs(ahead).max() / _LONGEST_STEP, 1.0)
    move = jnp.where(turn, ahead, state.move * _shortening(state.move, step, before, rise))

    plateau = best.plateau | (probed & (least < _FLAT))
    spent, halted = turn & (best.steps >= steps), stuck & ~restart
    done = (turn & (gain < tight)) | ((spent | halted) & (gain < loose))
    outcomes = {
        Status.NO_FINITE_START: first & ~finite,
        Status.CONVERGED: done,
        Status.OUT_OF_STEPS: spent,
        Status.STALLED: halted,
    }
    status = jnp.asarray(Status.RUNNING.value, best.status.dtype)
    for outcome, happened in reversed(outcomes.items()):
        status = jnp.where(happened, outcome.value, status)
    return _State(
        best._replace(status=status, evaluations=best.evaluations + 1, plateau=plateau),
        gradient,
        jnp.where(restart, 0, state.probe + probing),
        curvature,
        pinned,
        _choose(turn, memory, state.memory),
        move,
        gain,
        failures,
        age,
    )


def _finish(state: _State, box: tuple[Array, Array], steps: Array) -> Minimum:
    (low, high), tight = box, tolerances(state.move.dtype)[0]
    # The step that was due gains a digit or two, and is too short to need an evaluation.
    best, ahead = state.best, state.best.point + state.move
    safe = (best.status == Status.CONVERGED.value) & (state.gain < tight) & (steps > 0)
    safe &= ((jnp.abs(state.move) < 1e-3) & (ahead >= low) & (ahead <= high)).all()
    return _choose(safe, best._replace(point=ahead, value=best.value - state.gain), best)


def minimise(
    objective: Objective, start: Array, box: tuple[Array, Array], steps: Array, carried: Any = None
) -> Minimum:
    """Minimise a negative log-likelihood, or anything in like units, in at most `steps` steps."""

    def iterate(state: _State) -> _State:
        trial = _trial(state, box)
        found = jax.value_and_grad(objective, has_aux=True)(trial, state.best.carried)
        return _learn(state, trial, found, box, steps)

    def running(state: _State) -> Array:
        return state.best.status == Status.RUNNING.value

    return _finish(lax.while_loop(running, iterate, _begin(start, carried)), box, steps)


@jax.jit
def _advance(state: _State, trial: Any, found: tuple, box: Any, steps: Any) -> tuple:
    state = _learn(state, trial, found, box, steps)
    return state, _trial(state, box), _finish(state, box, steps)


def minimise_stepwise(
    evaluate: Callable[[Any], tuple[Any, Any]], start: Any, box: Any, steps: Any
) -> Minimum:
    """The same search, driven from Python, for a value and gradient that are compiled apart."""
    state, trial = jax.jit(_begin)(start, None), start
    while True:
        value, gradient = evaluate(trial)
        state, trial, best = _advance(state, trial, ((value, None), gradient), box, steps)
        if int(best.status) != Status.RUNNING:
            return jax.device_get(best)
