"""How often each kind of 90% interval holds the truth, with default options.

    python -m benchmarks.coverage [dependence] [margins] [--repeats 200] [--case NAME]...

Every case is run on independent rows, and on rows that persist. A costly kind of interval gets a
share of the repeats. The truths come from SciPy or from the model's exact simulation.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

import gsmix_jax as gx
from benchmarks import coverage_margins
from benchmarks.coverage_cases import CASES, Case
from benchmarks.measuring import print_header

Row = tuple[str, str, str, np.ndarray]


def misses(case: Case, persistent: bool, repeats: int) -> Iterator[Row]:
    """For each quantity, whether each repeat's interval lay below and above the truth."""
    found = defaultdict(list)
    for seed in range(round(repeats * case.share)):
        fit = case.fit(seed, persistent)
        for kind, share in case.kinds.items():
            if seed < repeats * case.share * share:
                for quantity, (low, high, truth) in kind(case, fit, seed).items():
                    sides = np.array([high < truth, low > truth]).reshape(2, -1)
                    known = np.isfinite(np.ravel(low + high))
                    both = sides[:, known].mean(1) if known.any() else [np.nan] * 2
                    found[kind.__name__, quantity].append(both)
    for (kind, quantity), sides in found.items():
        rows = "persistent" if persistent else "independent"
        yield f"{case.name}; {kind}", rows, quantity, np.array(sides)


def cell(quantity: str, sides: np.ndarray) -> str:
    """The coverage, and its Monte Carlo error over the repeats that gave an interval."""
    missed = sides[~np.isnan(sides).any(1)].sum(1)
    error = 100 * missed.std() / max(len(missed) - 1, 1) ** 0.5
    lacking = f" ({len(sides) - len(missed)} had none)" * (len(missed) < len(sides))
    return f"{quantity} {100 * (1 - missed.mean()):.0f} ± {error:.1f}{lacking}"


def print_rows(rows: Iterator[Row]) -> None:
    cells, repeats = defaultdict(lambda: defaultdict(list)), {}
    for case, persistence, quantity, sides in rows:
        cells[case][persistence].append(cell(quantity, sides))
        repeats[case] = len(sides)
    for case, by_rows in cells.items():
        columns = (", ".join(by_rows[kind]) for kind in ("independent", "persistent"))
        print(f"| {case} | {repeats[case]} | {' | '.join(columns)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["dependence", "margins"])
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--case", action="append", choices=list(CASES))
    options = parser.parse_args()
    warnings.simplefilter("ignore", gx.GsmixWarning)
    print_header(["case", "repeats", "independent rows", "persistent rows"])
    if "dependence" in options.parts:
        for case in map(CASES.get, options.case or CASES):
            print_rows(
                row for lasts in (False, True) for row in misses(case, lasts, options.repeats)
            )
    if "margins" in options.parts:
        print_rows(coverage_margins.rows(options.repeats))


if __name__ == "__main__":
    main()
