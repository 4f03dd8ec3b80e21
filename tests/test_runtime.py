"""What depends on how the interpreter was started."""

import json

from tests.helpers import run_python


def output(program, *arguments, **environment):
    done = run_python("-c", program, *arguments, **environment)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_importing_and_building_a_model_start_no_backend_and_switch_on_double_precision():
    program = """
import jax, gsmix_jax as gx
gx.mixture("bridge", gx.Matern(1, 1), beta=0), gx.datasets.irish_wind()
jax.config.update("jax_num_cpu_devices", 3)  # Refused once a backend has started.
double = jax.numpy.ones(1).itemsize
jax.config.update("jax_enable_x64", False)  # After the import, this choice stands.
print([jax.device_count(), double, gx.laws.Bridge(0.5, 1).quantile(0.5).itemsize])
"""
    assert output(program) == [3, 8, 4]


def test_batched_second_derivatives_do_not_deadlock():
    program = """
import jax, numpy as np, gsmix_jax as gx
rng = np.random.default_rng(0)
values = rng.normal(size=(1000, 30))
values[rng.random(values.shape) < np.where(np.arange(1000) < 980, 0.2, 0.7)[:, None]] = np.nan
f = gx.log_likelihood(gx.Data(values, rng.random((30, 2))), gx.Full(), "model")
along = lambda reach: f(gx.mixture("gaussian", gx.PoweredExponential(reach, 1)))
print(int(np.isfinite(jax.jit(jax.vmap(jax.hessian(along)))(np.array([0.1, 0.2, 0.3]))).sum()))
"""
    assert output(program) == 3
