"""The example of Zhang, Shaby and Wadsworth, and the coverage of posterior intervals.

python -m benchmarks.posterior [example] [plain] [growth] [coverage] [--repeats N]
"""

import argparse
import os
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size

import gsmix_jax as gx
from benchmarks.measuring import peak_gigabytes, print_table, timed
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.posterior import building
from gsmix_jax.parameters import parameters
from gsmix_jax.runtime import quiet_blas

RANGE, DELTA = "process.correlation.range", "process.delta"
SMOOTHNESS = {"process.correlation.smoothness": 1.5}
FACTORISED = gx.Factorised(0.8)
_TRUE_RANGE = 0.2 * 1.5**0.5  # So that the correlation is (1 + h/0.1) exp(−h/0.1).


def nugget_model(reach: Any, delta: Any, sd: Any) -> gx.WithNugget:
    return gx.WithNugget(gx.HuserWadsworth(gx.Matern(reach, 1.5), delta), sd)


START = nugget_model(0.6, 0.5, 1.0)


def levels(truth: Any, sites: int, rows: int, seed: int) -> gx.Data:
    places = np.random.default_rng(seed).random((sites, 2))
    return gx.Data(truth.marginal.cdf(truth.sample(jax.random.key(seed), places, rows)), places)


def plain_rate(data: gx.Data, steps: int = 100) -> tuple[float, float, int]:
    """Seconds, effective draws of delta and divergences of one chain on the whitened field.

    It has the same priors and start. A short run flatters it, as any chain scores a few draws.
    """
    f, extent = gx.log_likelihood(data, FACTORISED, "uniform"), 2**0.5

    def model() -> None:
        reach = numpyro.sample("range", dist.LogNormal(np.log(extent), 2))
        delta = numpyro.sample("delta", dist.Uniform(0.02, 0.95))
        now = nugget_model(reach, delta, numpyro.sample("sd", dist.LogNormal(np.log(0.5), 2)))
        white = numpyro.sample("white", dist.Normal().expand(data.shape))
        scale = numpyro.sample("scale", dist.Exponential().expand((len(white), 1)))
        field = white @ jnp.linalg.cholesky(now.correlation.matrix(data.sites)).T
        latent = jnp.exp(scale / now.process.rate - jax.scipy.special.log_ndtr(-field))
        numpyro.factor("data", f(now, latent=latent))

    start = {"range": 0.6, "delta": 0.5, "sd": 1.0, "white": np.zeros(data.shape)}
    kernel = numpyro.infer.NUTS(
        model, max_tree_depth=8, init_strategy=numpyro.infer.init_to_value(values=start)
    )
    chain = numpyro.infer.MCMC(kernel, num_warmup=steps, num_samples=steps, progress_bar=False)
    begin = time.perf_counter()
    with quiet_blas(len(data.sites)):
        chain.run(jax.random.key(0), extra_fields=("diverging",))
        delta = np.asarray(chain.get_samples()["delta"])
    seconds, diverged = time.perf_counter() - begin, chain.get_extra_fields()["diverging"]
    return seconds, float(effective_sample_size(delta[None])), int(diverged.sum())


def example_row(delta: float, plain: bool) -> str:
    data = levels(nugget_model(_TRUE_RANGE, delta, 3.0), 100, 40, 0)
    with collect_warnings():
        seconds, found = timed(
            lambda: gx.sample_posterior(
                START, data, FACTORISED, key=jax.random.key(0), margins="uniform", fixed=SMOOTHNESS
            )
        )
        table = found.summary(0.99)
    cells = [delta, f"{seconds:.0f}", f"{peak_gigabytes():.1f}", f"{table.r_hat.max():.3f}"]
    cells.append(found.divergences)
    for name in (DELTA, RANGE, "sd"):
        row = table.loc[name]
        cells.append(f"{row.lower:.3g} to {row.upper:.3g} ({row.effective_draws:.0f})")
    if plain:
        taken, effective, diverged = plain_rate(data)
        # Two such chains could have run side by side.
        ratio = table.effective_draws[DELTA] / seconds / (2 * effective / taken)
        cells += [f"{effective:.1f} in {taken:.0f} s, {diverged} divergent", f"{ratio:.0f}"]
    return f"| {' | '.join(map(str, cells))} |"


def growth_row() -> str:
    cells = []
    for rows in (40, 160, 640):
        data = levels(nugget_model(_TRUE_RANGE, 0.7, 3.0), 100, rows, 0)
        request = building.Request(SMOOTHNESS, {}, None, None, False)
        target = building.for_model(START, data, FACTORISED, "uniform", request).target
        slope = jax.jit(jax.grad(target.potential))
        point = {name: jnp.zeros(shape) for name, shape in target.shapes.items()}
        with quiet_blas(100):
            times = [
                timed(lambda f=slope, z=point: jax.block_until_ready(f(z)))[0] for _ in "12345"
            ]
        cells.append(f"{1000 * min(times):.1f}")
    return f"| {' | '.join(cells)} |"


_STUDIES = {
    "Full": (gx.mixture("student", gx.PoweredExponential(0.5, 1), df=4), gx.Full(), 8, 60),
    "Pairwise": (gx.BrownResnick(0.4, 1), gx.Pairwise(), 10, 60),
    "Factorised": (nugget_model(0.4, 0.6, 3.0), gx.Factorised(0.7), 8, 40),
}


def coverage_row(name: str, repeats: int) -> str:
    truth, method, sites, rows = _STUDIES[name]
    fixed = SMOOTHNESS | {"sd": 3.0} if name == "Factorised" else {}
    true = {k: found.value for k, found in parameters(truth).items() if k not in fixed}
    start = gx.replace(truth, dict.fromkeys(true, gx.UNSET))

    def holds(seed: int) -> np.ndarray:
        data, key = levels(truth, sites, rows, seed), jax.random.key(10_000 + seed)
        margins = "model" if name == "Full" else "uniform"
        if margins == "model":
            data = gx.Data(truth.marginal.quantile(data.values), data.sites, missing=())
        sizes = {"warmup": 120, "draws": 200, "chains": 1}
        with collect_warnings():
            table = gx.sample_posterior(
                start, data, method, key=key, margins=margins, fixed=fixed, **sizes
            ).summary(0.9)
        return np.array([table.lower[k] < value < table.upper[k] for k, value in true.items()])

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        shares = np.mean([holds(0), *pool.map(holds, range(1, repeats))], 0)
    cells = (f"{k.rpartition('.')[2]} {share:.0%}" for k, share in zip(true, shares, strict=True))
    return f"| {name} | {sites} × {rows} | {repeats} | {', '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["example", "plain", "growth", "coverage"])
    parser.add_argument("--repeats", type=int, default=100)
    options = parser.parse_args()
    if "example" in options.parts:
        print("\n100 sites × 40 rows; 99% intervals, with effective draws in brackets\n")
        columns = ["delta", "seconds", "peak GB", "R-hat", "divergent", "delta", "range", "sd"]
        plain = "plain" in options.parts
        columns += ["plain NUTS: effective draws", "ratio"] * plain
        print_table(columns, example_row, [(0.7, plain), (0.3, plain)])
    if "growth" in options.parts:
        print("\nOne gradient at 100 sites, in ms\n")
        print_table(["40 rows", "160", "640"], growth_row, [()])
    if "coverage" in options.parts:
        print("\nHow often 90% intervals hold the truth, on known margins\n")
        cases = [(name, options.repeats) for name in _STUDIES]
        print_table(["method", "sites × rows", "repeats", "coverage"], coverage_row, cases)


if __name__ == "__main__":
    main()
