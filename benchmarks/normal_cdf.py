"""The time that `mvn_log_cdf` needs on a batch to match the error of R's pmvnorm and of SciPy.

    python -m benchmarks.normal_cdf

Each peer gets 25,000 points, which is pmvnorm's default. We get the least power of 2 whose
relative RMSE is no larger than the peer's. Errors are against a run of ours with 2²⁰ points.
"""

import time

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import peers
from gsmix_jax.special import mvn_log_cdf

BATCH, PEER_POINTS = 24, 25_000
CENTRES = {"high": 1.645, "middle": 0.0, "low": -1.5}


def rmse(found: np.ndarray, exact: np.ndarray) -> float:
    return float(np.sqrt(np.mean((found / exact - 1) ** 2)))


def ours(
    uppers: np.ndarray, matrix: np.ndarray, points: int, seed: int
) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    found = np.exp(mvn_log_cdf(uppers, matrix, points, seed))
    return time.perf_counter() - start, found


def row(dimension: int, bounds: str, rivals: list) -> str:
    rng = np.random.default_rng(dimension)
    sites = rng.random((dimension, 2))
    matrix = np.exp(-cdist(sites, sites) / 0.5)
    uppers = CENTRES[bounds] + 0.25 * rng.normal(size=(BATCH, dimension))
    exact, cells = ours(uppers, matrix, 2**20, 99)[1], []
    for rival in rivals:
        theirs, found = min(
            (rival(uppers, matrix, PEER_POINTS) for _ in range(2)), key=lambda r: r[0]
        )
        for points in 2 ** np.arange(8, 19):
            ours(uppers, matrix, points, 0)
            seconds, runs = zip(
                *(ours(uppers, matrix, points, seed) for seed in range(4)), strict=True
            )
            if rmse(np.array(runs), exact) <= rmse(found, exact):
                break
        milliseconds = 1000 * np.array([theirs, min(seconds[:2])]) / BATCH
        cells += [f"{rmse(found, exact):.0e}", "{:.3g} / {:.2g}".format(*milliseconds)]
        cells.append(f"{milliseconds[0] / milliseconds[1]:.1f}")
    return f"| {dimension} | {bounds} | {' | '.join(cells)} |"


def main() -> None:
    rivals = {"pmvnorm": peers.pmvnorm} if peers.has_r_package("mvtnorm") else {}
    rivals["SciPy"] = peers.scipy_cdf
    columns = ["dimension", "bounds"]
    for name in rivals:
        columns += [f"{name}'s error", "its ms / ours", "ratio"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for dimension in (12, 25, 50):
        for bounds in CENTRES:
            print(row(dimension, bounds, list(rivals.values())), flush=True)


if __name__ == "__main__":
    main()
