"""Max-stable fits and simulation, beside R's SpatialExtremes or, where that is absent, SciPy.

    python -m benchmarks.max_stable [fits] [simulation] [memory] [table] [--swiss FOLDER]

The folder holds values.csv and sites.csv of the Swiss rainfall in SpatialExtremes. Without it, the
fits are to simulated data of the same size.
"""

import argparse
import statistics
import warnings
from pathlib import Path

import jax
import numpy as np

import gsmix_jax as gx
from benchmarks.max_stable_peers import peer_fit, peer_name, peer_simulation
from benchmarks.measuring import peak_gigabytes, print_table, timed
from gsmix_jax.data.ranks import uniform_ranks

POWER = gx.PoweredExponential
UNSET_MODELS = {
    "extremal-t": gx.ExtremalT(POWER()),
    "schlather": gx.Schlather(POWER()),
    "brown-resnick": gx.BrownResnick(),
    "smith": gx.Smith(),
}
SIMULATED = {
    "extremal-t": gx.ExtremalT(POWER(1, 1), 5),
    "schlather": gx.Schlather(POWER(0.3, 1)),
    "brown-resnick": gx.BrownResnick(0.3, 1),
    "smith": gx.Smith(0.2, 0.2, 0),
}
# From SpatialExtremes 2.1-0 on the Swiss rainfall: a model and its log-likelihood, the greatest
# log-likelihood, and sandwich errors with a numerical Hessian. Smith's are of its covariance.
SWISS = {
    "extremal-t": (
        gx.ExtremalT(POWER(100, 1), 4),
        -568585.784384,
        -566411.628060,
        [218.4487, 0.0680265, 1.454614],
    ),
    "schlather": (
        gx.Schlather(POWER(30, 1)),
        -568664.066949,
        -568437.581760,
        [7.260425, 0.0965979],
    ),
    "brown-resnick": (
        gx.BrownResnick(30, 0.7),
        -567346.879299,
        -567084.787799,
        [6.277225, 0.05591],
    ),
    "smith": (
        gx.Smith.from_covariance([[400, 50], [50, 200]]),
        -579472.864355,
        -579358.845794,
        [66.96796, 22.76048, 36.09815],
    ),
}
# Table 1 of Huser and Genton for (β₁, β₂) = (0.2, 2) and df = 5: 100 × RMSE, by smoothness.
PUBLISHED = {0.5: (4, 31, 92, 3), 1.0: (2, 20, 78, 3), 1.5: (1, 13, 80, 3), 1.9: (1, 11, 81, 3)}


def square(count: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).random((count, 2))


def simulate(model: gx.ExtremalT, sites: int, rows: int, seed: int = 0) -> gx.Data:
    places = square(sites, seed)
    return gx.Data(model.sample(jax.random.key(seed), places, rows), places, missing=())


def fit_with_errors(name: str, data: gx.Data, margins: str = "model") -> gx.Fit:
    fit = gx.fit(UNSET_MODELS[name], data, margins=margins)
    assert all(error > 0 for error in fit.standard_errors.values())
    return fit


def against_reference(name: str, fit: gx.Fit) -> str:
    model, optimum, greatest, errors = SWISS[name]
    covariance = fit.covariance.to_numpy()
    if name == "smith":
        entries = jax.jacobian(lambda p: gx.Smith(*p).covariance[np.triu_indices(2)])
        derivatives = entries(np.array([*fit.estimates.values()]))
        covariance = derivatives @ covariance @ derivatives.T
    fixed = gx.log_likelihood(fit.data, gx.Pairwise(), "model")(model) - optimum
    worst = np.abs(np.sqrt(covariance.diagonal()) / np.array(errors) - 1).max()
    return f" {fixed:+.0e} | {fit.log_likelihood - greatest:+.0e} | {worst:.2%} |"


def fit_row(name: str, folder: Path | None) -> str:
    if folder is None:
        data = simulate(SIMULATED["extremal-t"], 79, 47)
    else:
        data = gx.read_csv(folder / "values.csv", folder / "sites.csv")
    data = gx.Data(-1 / np.log(uniform_ranks(data.values)), data.sites, missing=())
    first, fit = timed(fit_with_errors, name, data)
    compiled = statistics.median(timed(fit_with_errors, name, data)[0] for _ in range(7))
    peer, optimum = peer_fit(name, data.values, data.sites.coordinates)
    row = (
        f"| {name} | {first:.1f} | {compiled:.2f} | {peer:.2f} | {peer / first:.1f} "
        f"| {peer / compiled:.1f} | {fit.log_likelihood - optimum:+.4f} |"
    )
    return row + (against_reference(name, fit) if folder else "")


def simulation_row(name: str) -> str:
    def draw(seed: int) -> None:
        SIMULATED[name].sample(jax.random.key(seed), square(100), 1000).block_until_ready()

    first, *later = (timed(draw, seed)[0] for seed in range(8))
    compiled, peer = statistics.median(later), peer_simulation(name, square(100), 1000)
    return f"| {name} | {first:.1f} | {compiled:.2f} | {peer:.2f} | {peer / compiled:.1f} |"


def memory_row() -> str:
    data = simulate(SIMULATED["extremal-t"], 424, 100)
    seconds, fit = timed(fit_with_errors, "extremal-t", data, "ranks")
    return f"| 424 × 100 | {seconds:.0f} | {peak_gigabytes():.2f} | {fit.status} |"


def table_row(smoothness: float, repeats: int) -> str:
    """The paper's ranges are (2 df)^(1/α) β₁ 2^(−β₂x)."""
    warnings.simplefilter("ignore", gx.GsmixWarning)
    ranges = gx.Linear("x", [np.log(0.2 * 10 ** (1 / smoothness)), -2 * np.log(2)])
    truth = gx.ExtremalT(gx.NonStationary(POWER(smoothness=smoothness), ranges), 5)
    start, errors = gx.ExtremalT(gx.NonStationary(POWER(), gx.Linear("x"))), []
    for seed in range(repeats):
        fit = gx.fit(start, simulate(truth, 100, 100, seed), gx.Pairwise(closest=0.1), "model")
        power, intercept, slope, df = fit.estimates.values()
        found = np.exp(intercept) / (2 * df) ** (1 / power), -slope / np.log(2), df, power
        if fit.converged:
            errors.append(np.subtract(found, (0.2, 2, 5, smoothness)))
    rmse = 100 * np.sqrt(np.mean(np.square(errors), axis=0))
    cells = (f"{ours:.1f} ({its})" for ours, its in zip(rmse, PUBLISHED[smoothness], strict=True))
    return f"| {smoothness} | {len(errors)}/{repeats} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["fits", "simulation", "memory", "table"])
    parser.add_argument("--swiss", type=Path)
    parser.add_argument("--repeats", type=int, default=300)
    options, peer = parser.parse_args(), peer_name()
    if "fits" in options.parts:
        print("\nPairwise fits with standard errors, 79 sites × 47 rows (seconds)\n")
        columns = ["model", "first call", "compiled", peer, "ratio, first", "ratio", "higher by"]
        columns += ["fixed point", "maximum", "errors differ"] * bool(options.swiss)
        print_table(columns, fit_row, [(name, options.swiss) for name in UNSET_MODELS])
    if "simulation" in options.parts:
        print("\nExact simulation, 100 sites × 1,000 rows (seconds)\n")
        columns = ["model", "first call", "compiled", peer, "ratio"]
        print_table(columns, simulation_row, [(name,) for name in SIMULATED])
    if "memory" in options.parts:
        print("\nExtremal-t on ranks, all pairs, with standard errors\n")
        print_table(["sites × rows", "first call", "peak GB", "status"], memory_row, [()])
    if "table" in options.parts:
        print("\n100 × RMSE, with Huser and Genton's in brackets\n")
        columns = ["smoothness", "converged", "β₁", "β₂", "df", "smoothness"]
        print_table(columns, table_row, [(power, options.repeats) for power in PUBLISHED])


if __name__ == "__main__":
    main()
