"""The hot paths on your own device, on one core and on all, and at ten times the size.

python -m benchmarks.devices [own] [cores] [growth]
"""

import argparse
import os
import statistics
from typing import Any
from unittest import mock

import jax
import numpy as np
import psutil

import gsmix_jax as gx
from benchmarks.measuring import apart, peak_gigabytes, print_header, timed
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.posterior import building
from gsmix_jax.runtime import quiet_blas

CORRELATION = gx.PoweredExponential(50, 1)
STUDENT = gx.mixture("student", CORRELATION, df=4)
NUGGET = gx.WithNugget(gx.HuserWadsworth(CORRELATION, 0.7), 3)
# The truth, the method, and the usual numbers of sites and rows.
PATHS = {
    "restricted": (STUDENT, gx.Restricted(), 100, 2000),
    "full": (STUDENT, gx.Full(), 100, 2000),
    "censored": (gx.mixture("bridge", CORRELATION, beta=0.5, gamma=1), gx.Censored(0.95), 10, 2000),
    "pairwise": (gx.ExtremalT(CORRELATION, 4), gx.Pairwise(), 50, 100),
    "factorised": (NUGGET, gx.Factorised(0.8), 30, 100),
}
FITS = [name for name in PATHS if name != "factorised"]


def simulate(truth: Any, sites: int, rows: int) -> gx.Data:
    places = np.random.default_rng(0).uniform(0, 200, (sites, 2))
    return gx.Data(truth.sample(jax.random.key(0), places, rows), places, missing=())


def task(name: str, more_sites: int = 1, more_rows: int = 1) -> Any:
    """A fit from the data's own start; for `Factorised`, 100 of its sampler's gradients."""
    truth, method, sites, rows = PATHS[name]
    data = simulate(truth, sites * more_sites, rows * more_rows)
    if name != "factorised":
        start = gx.replace(truth, dict.fromkeys(method.estimable(truth), gx.UNSET))
        return lambda: gx.fit(start, data, method)
    request = building.Request({}, {}, None, None, False)
    target = building.for_model(truth, data, method, "ranks", request).target
    slope = jax.jit(jax.grad(target.potential))
    point = {name: np.zeros(shape) for name, shape in target.shapes.items()}

    def gradients() -> None:
        with quiet_blas(len(data.sites)):
            jax.block_until_ready([slope(point) for _ in range(100)])

    return gradients


def seconds(name: str, spread: bool, size: tuple = (), repeats: int = 5) -> tuple[float, float]:
    """Of the first call, and the median of later ones."""
    if spread:
        gx.use_devices()
    with collect_warnings():
        run = task(name, *size)
        first, *later = (timed(run)[0] for _ in range(1 + repeats))
    return first, statistics.median(later)


def description() -> str:
    precision = "double" if jax.config.jax_enable_x64 else "single"
    return f"{jax.device_count()} × {jax.devices()[0].device_kind}, in {precision} precision"


def print_own() -> None:
    print(f"\nOn {apart(description)} (seconds)\n")
    print_header(["path", "first call", "compiled", "on the CPU", "ratio"])
    for name in PATHS:
        first, compiled = apart(seconds, name, False)
        with mock.patch.dict(os.environ, JAX_PLATFORMS="cpu"):
            peer = apart(seconds, name, False)[1]
        print(f"| {name} | {first:.1f} | {compiled:.3f} | {peer:.3f} | {peer / compiled:.1f} |")


def print_cores() -> None:
    cores = (process := psutil.Process()).cpu_affinity()
    print(f"\nCompiled fits with twice the usual sites, on 1 core and on {len(cores)} (seconds)\n")
    print_header(["path", "one core", "all, as one device", "ratio", "`use_devices()`", "ratio"])
    for name in FITS:
        process.cpu_affinity(cores[:1])
        one = apart(seconds, name, False, (2, 1))[1]
        process.cpu_affinity(cores)
        others = (apart(seconds, name, spread, (2, 1))[1] for spread in (False, True))
        cells = " | ".join(f"{other:.2f} | {one / other:.2f}" for other in others)
        print(f"| {name} | {one:.2f} | {cells} |", flush=True)


def growth_cell(name: str, size: tuple[int, int]) -> str:
    first, compiled = seconds(name, False, size, 1)
    return f"{first:.1f}, {compiled:.2f}, {peak_gigabytes():.2f}"


def print_growth() -> None:
    print("\nThe first call and a compiled one in seconds, and the peak in GB\n")
    print_header(["path", "usual sites × rows", "usual", "10 × the rows", "10 × the sites"])
    for name, (*_, sites, rows) in PATHS.items():
        cells = (apart(growth_cell, name, size) for size in [(1, 1), (1, 10), (10, 1)])
        print(f"| {name} | {sites} × {rows} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parts = {"own": print_own, "cores": print_cores, "growth": print_growth}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["own"])
    for part in parser.parse_args().parts:
        parts[part]()


if __name__ == "__main__":
    main()
