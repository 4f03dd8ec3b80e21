import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from gsmix_jax.inference.optimise.lbfgs import Status, minimise

BOX = np.full(3, -2.0), np.full(3, 2.0)


@jax.jit
def least_squares(matrix, target):
    def objective(z, _):
        return ((matrix @ z - target) ** 2).sum() / 2, None

    return minimise(objective, jnp.zeros(3), BOX, 200)


@jax.jit
def valley(start, steps):
    def objective(z, _):
        value = 100 * (100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2).sum()
        return jnp.where(z[2] > 1.8, jnp.nan, value), None

    return minimise(objective, start, BOX, steps)


@given(st.integers(0, 10**6))
@example(124)  # A step that ends one rounding error short of a bound.
def test_a_boxed_problem_ends_where_scipys_does(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(6, 3)) * [1, 10, 100]
    target = matrix @ rng.normal(0, 3, 3)
    found = least_squares(matrix, target)
    assert found.status == Status.CONVERGED
    assert found.value < optimize.lsq_linear(matrix, target, BOX, method="bvls").cost + 1e-3


def test_a_curved_valley_and_each_reason_to_stop():
    start = np.array([-1.2, 1.0, 1.7])
    found = valley(start, 200)
    assert found.status == Status.CONVERGED
    assert_allclose(found.point, 1, atol=1e-3)
    assert valley(start, 3).status == Status.OUT_OF_STEPS
    assert valley(np.full(3, 1.9), 200).status == Status.NO_FINITE_START
