"""The speed of fitting margins, and their maxima beside those of SciPy and R's evd.

    python -m benchmarks.margins [speed] [splines] [peers] [--data FOLDER]...

Each folder holds a values.csv and a sites.csv of maxima, to be used beside the Colorado ones.
"""

import argparse
import statistics
import warnings
from pathlib import Path

import jax
import numpy as np
from scipy import stats

import gsmix_jax as gx
from benchmarks.measuring import peak_gigabytes, print_table, timed
from benchmarks.peers import has_r_package, run_r

GEV, GPD = gx.margins.GEV, gx.margins.GPD
_EVD = """
values <- as.matrix(read.table(commandArgs(TRUE)[1]))
for (site in seq_len(ncol(values))) {{
  x <- values[!is.nan(values[, site]), site]
  fit <- suppressWarnings(evd::{})
  cat(format(c(-fit$deviance / 2, fit$estimate[["shape"]]), digits = 17), "")
}}
"""


def read(folder: Path | None) -> gx.Data:
    if folder is None:
        return gx.datasets.colorado_tmax()
    return gx.read_csv(folder / "values.csv", folder / "sites.csv")


def scipy_fits(values: np.ndarray, excesses: bool = False) -> np.ndarray:
    """(m, 2) each site's greatest log-likelihood, and its shape."""
    law, options = (stats.genpareto, {"floc": 0}) if excesses else (stats.genextreme, {})
    found = []
    for series in values.T:
        estimates = law.fit(x := series[~np.isnan(series)], **options)
        found.append([law.logpdf(x, *estimates).sum(), estimates[0] * (1 if excesses else -1)])
    return np.array(found)


def evd_fits(values: np.ndarray, excesses: bool) -> np.ndarray:
    call = "fpot(x, 0, std.err = FALSE)" if excesses else "fgev(x, std.err = FALSE)"
    return np.reshape(run_r(_EVD.format(call), values), (-1, 2))


def speed_row() -> str:
    random = np.random.default_rng(0)
    truth = GEV(random.normal(95, 5, 424), random.uniform(2, 4, 424), random.normal(-0.2, 0.1, 424))
    data = gx.Data(truth.sample(jax.random.key(0), 100), random.random((424, 2)), missing=())
    first, *later = (timed(gx.fit_margins, GEV(), data)[0] for _ in range(6))
    compiled, peer = statistics.median(later), timed(scipy_fits, data.values)[0]
    return f"| 424 × 100 | {first:.1f} | {compiled:.2f} | {peer:.1f} | {peer / compiled:.0f} |"


def spline_row() -> str:
    x, y = (places := np.random.default_rng(0).random((500, 2))).T
    surfaces = {
        "scale": np.exp(1.5 + 0.4 * np.sin(4 * x) * np.cos(3 * y)),
        "shape": -0.1 + 0.1 * np.cos(3 * x + 2 * y),
        "weight": 1 / (1 + np.exp(1 - np.sin(3 * x - 2 * y))),
    }
    truth = gx.margins.ExtendedGPD(**surfaces, low_power=0.6, high_power=8)
    field = gx.mixture("gaussian", gx.PoweredExponential(0.3, 1))
    values = truth.quantile(field.marginal.cdf(field.sample(jax.random.key(0), places, 1400)))
    start = gx.margins.ExtendedGPD(*[gx.Spline()] * 3, gx.Constant(), gx.Constant())
    seconds, fit = timed(gx.fit_margins, start, gx.Data(values, places, missing=()))
    found = fit.model.at(places)
    errors = (
        f"{np.sqrt(np.mean((getattr(found, name) - surface) ** 2)) / surface.std():.0%}"
        for name, surface in surfaces.items()
    )
    return f"| {seconds:.0f} | {peak_gigabytes():.2f} | {fit.converged} | {' | '.join(errors)} |"


def peers_row(folder: Path | None, excesses: bool) -> str:
    """Excesses are over each site's median."""
    warnings.simplefilter("ignore")
    data = read(folder)
    if excesses:
        over = data.values - np.nanmedian(data.values, 0)
        data = gx.Data(np.where(over > 0, over, np.nan), data.sites, missing=())
    fit = gx.fit_margins(GPD(0) if excesses else GEV(), data)
    values, cells = fit.data.values, []
    ours, shapes = np.nansum(fit.model.log_pdf(values), 0), fit.model.shape.values
    for peer in (scipy_fits, evd_fits)[: 1 + has_r_package("evd")]:
        optima, theirs = peer(values, excesses).T
        gain, same = (ours - optima)[theirs >= -1], np.abs(ours - optima) < 1e-3
        gap = np.abs(shapes - theirs)[same].max()
        cells.append(f"{len(gain)}, {gain.min():+.0e}, {(gain > 1e-3).sum()}, {gap:.0e}")
    name, law = folder.name if folder else "colorado_tmax", "GPD" if excesses else "GEV"
    return f"| {name} | {law} | {len(ours)} | {fit.converged} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "splines", "peers"])
    parser.add_argument("--data", type=Path, action="append", default=[])
    options = parser.parse_args()
    if "speed" in options.parts:
        print("\nA GEV at each site, with standard errors (seconds)\n")
        print_table(["sites × rows", "first call", "compiled", "SciPy", "ratio"], speed_row, [()])
    if "splines" in options.parts:
        print("\nExtendedGPD with three splines, 500 × 1,400; each surface's RMSE over its sd\n")
        columns = ["first call, s", "peak GB", "converged", "scale", "shape", "weight"]
        print_table(columns, spline_row, [()])
    if "peers" in options.parts:
        print(
            "\nFor each peer: the sites where its shape is at least −1; our least gain there; how "
            "often\nwe gain over 0.001; and the greatest gap in the shape where we do not\n"
        )
        cases = [(folder, over) for folder in (None, *options.data) for over in (False, True)]
        print_table(["data", "law", "sites", "converged", "SciPy", "evd"], peers_row, cases)


if __name__ == "__main__":
    main()
