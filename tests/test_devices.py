"""One script on one device, on three, and on two processes; counts never divide evenly."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import gsmix_jax as gx
from gsmix_jax.inference.posterior.nuts import in_fixed_order, restored
from tests.conftest import QUICK
from tests.helpers import run_python, simulate, with_gaps


def work():
    data, key = with_gaps(simulate("gaussian"), 0.02), jax.random.key(0)
    model = gx.mixture("gaussian", gx.PoweredExponential(60, 1.2))
    fit, found = gx.fit(model, data), {}
    found["fit"] = [*fit.estimates.values(), *fit.standard_errors.values()]
    found["bootstrap"] = gx.bootstrap(fit, key, 5).draws["correlation.range"]
    by_class = gx.fit(model, data, gx.CensoredPairwise(0.8))
    found["classes"] = [*by_class.estimates.values(), *by_class.standard_errors.values()]
    for method, each in [(gx.Censored(0.8, 32), model), (gx.Pairwise(0.4), gx.BrownResnick(50, 1))]:
        f = gx.log_likelihood(data, method, spread=True)
        if (mesh := gx.devices.current_mesh()) is not None:  # As after a step of an optimiser.
            each = jax.device_put(each, jax.NamedSharding(mesh, jax.P()))
        found[type(method).__name__] = jax.tree.leaves(jax.value_and_grad(f)(each))
    sizes = {"warmup": 10, "draws": 4, "chains": 3 if jax.process_count() > 1 else 4}
    with gx.errors.collect_warnings():
        posterior = gx.sample_posterior(
            model, simulate("gaussian"), key=key, margins="model", **sizes
        )
    found["chains"] = posterior.draws["correlation.range"][:3].ravel()
    return {name: list(map(float, values)) for name, values in found.items()}


PROGRAM = """
import json, gsmix_jax as gx
gx.join_processes(timeout=100)
from tests.test_devices import jax, work
print(json.dumps([jax.device_count(), work()]))
"""


def launch(program, processes, started):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        shared = {"GSMIX_COORDINATOR": f"127.0.0.1:{probe.getsockname()[1]}", "XLA_FLAGS": QUICK}

    def run(number):
        place = {"GSMIX_PROCESSES": str(processes), "GSMIX_PROCESS": str(number)}
        return run_python("-c", program, PYTHONHASHSEED=str(number + 1), **shared, **place)

    with ThreadPoolExecutor(started) as pool:
        return list(pool.map(run, range(started)))


@pytest.fixture(scope="module")
def alone():
    return work()


@pytest.mark.parametrize("spread", ["devices", "processes"])
@pytest.mark.study
def test_results_equal_those_of_one_device(alone, spread):
    if spread == "devices":
        runs = [run_python("-c", PROGRAM, XLA_FLAGS=QUICK, JAX_NUM_CPU_DEVICES="3")]
    else:
        runs = launch(PROGRAM, 2, 2)
    for run in runs:
        assert run.returncode == 0, run.stderr
        devices, found = json.loads(run.stdout.splitlines()[-1])
        assert devices == (3 if spread == "devices" else 2)
        for name, values in alone.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-6, err_msg=name)


def test_every_process_lists_a_prior_s_numbers_alike():
    prior = dist.TruncatedNormal(2.0, 3.0, low=1.0, high=4.0)
    ordered = in_fixed_order(prior)
    # The support's two ends, the base's loc and scale, then high and low.
    assert jax.tree.leaves(ordered) == [1, 4, 2, 3, 4, 1]
    assert restored(ordered).log_prob(2.5) == prior.log_prob(2.5)


def test_a_process_that_never_joins_ends_the_wait():
    (run,) = launch("import gsmix_jax as gx; gx.join_processes(timeout=1)", 2, 1)
    assert run.returncode == 2
    assert "did not all join 127.0.0.1" in run.stderr


def test_bad_requests_are_named(monkeypatch):
    jax.devices()
    with pytest.raises(gx.InputError, match="64 devices were asked for, and JAX has 1"):
        gx.use_devices(64)
    assert gx.join_processes() == 0
    monkeypatch.setenv("GSMIX_PROCESSES", "2")
    with pytest.raises(gx.InputError, match="set GSMIX_COORDINATOR"):
        gx.join_processes()
