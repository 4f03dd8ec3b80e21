import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gsmix_jax.inference.differences import finite_differences

BOX = np.array([0.0, -5.0]), np.array([5.0, 1.0])


def function(z):
    return {"scalar": jnp.exp(z[0] * z[1] / 5), "vector": jnp.sin(z)}


@jax.jit
def traced(point):
    return finite_differences(function, point, box=BOX)


@given(st.floats(0, 5), st.floats(-5, 1))
def test_on_the_host_and_compiled_they_match_automatic_derivatives(first, second):
    point = np.array([first, second])
    exact = jax.jacfwd(function)(point)
    for found in (finite_differences(function, point, box=BOX), traced(point)):
        for name, value in function(point).items():
            assert_allclose(found.derivatives[name], exact[name].T, atol=3e-4)
            assert_allclose(found.mean[name], value, atol=3e-4)


def test_no_point_outside_the_box_is_tried():
    tried = []
    finite_differences(lambda z: tried.append(z) or z.sum(), np.array([0.0, 1.0]), box=BOX)
    assert (np.clip(tried, *BOX) == tried).all()


def test_a_known_value_halves_the_cost_and_a_step_may_be_oblique():
    tried, steps = [], np.array([[0.3, 0.4]])
    found = finite_differences(lambda z: tried.append(z) or z @ z, np.zeros(2), steps, value=0.0)
    assert len(tried) == 1
    assert_allclose(found.derivatives, [0.25 / 0.5])
