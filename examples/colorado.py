"""Does the joint behaviour of Colorado's hottest summers change with altitude?

    python examples/colorado.py [PLOT.png]

Fits the 16 extremal-t models of Huser and Genton (2016, Table 2) to the bundled maxima, on ranks
and with df = 5, and ranks them by CLIC and CBIC.
"""

import sys

import pandas as pd

import gsmix_jax as gx

RANGES = ("altitude", "altitude + lon", "altitude + lon + lat")
# The formula of the ranges, and whether they may differ by direction. Models 9 to 16 repeat these.
SHAPES = [("1", False), ("1", True), *((f, wide) for wide in (False, True) for f in RANGES)]


def model(number: int) -> gx.ExtremalT:
    formula, anisotropic = SHAPES[(number - 1) % 8]
    base = gx.PoweredExponential()
    if number > 8:
        base = gx.CorrelationMixture(base, base, weight=gx.Linear("altitude"))
    ranges = gx.Linear(formula)
    if anisotropic:
        return gx.ExtremalT(gx.NonStationary(base, ranges, ranges, tilt=gx.UNSET))
    return gx.ExtremalT(gx.NonStationary(base, ranges))


def main() -> None:
    data, fits = gx.datasets.colorado_tmax(), {}
    for number in range(1, 17):
        print(f"fitting model {number}", file=sys.stderr)
        fits[f"model {number}"] = gx.fit(model(number), data, gx.Pairwise(), fixed={"df": 5})

    table = gx.compare(fits, by="clic").drop(columns=["aic", "delta"])
    table["rank by cbic"] = table["cbic"].rank().astype(int)
    table["on a boundary"] = pd.Series({n: ", ".join(fit.boundary) for n, fit in fits.items()})
    print(table.round(2).to_string())
    best = str(table["cbic"].idxmin())
    print(f"\nThe best by CBIC is {best}:\n{fits[best].summary().to_string()}")
    if len(sys.argv) > 1:
        shown = {name: fits[name] for name in ("model 1", best)}
        gx.plot_extremal_coefficient(shown, against="fitted").figure.savefig(sys.argv[1], dpi=130)


if __name__ == "__main__":
    main()
