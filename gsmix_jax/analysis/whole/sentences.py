"""The answer of a whole analysis, in words that a reader can pass on."""

import numpy as np
import pandas as pd

from gsmix_jax.analysis.whole.findings import Findings
from gsmix_jax.data.names import listing

_RAREST = 1e5  # Years, or rows, beyond which a simulated frequency is only a bound.
_NOISY = 0.5  # A Monte Carlo error, as a share of its estimate.


def rounded(value: float, digits: int = 2) -> str:
    """Write a number with so many significant digits, and never with an exponent."""
    if not np.isfinite(value):
        return "-"
    text = np.format_float_positional(value, digits, fractional=False, trim="-")
    return f"{int(text):,}" if "." not in text else text


def counts_by_year(found: Findings) -> bool:
    """Tell whether risks are given as rows a year, and not as a share of the rows."""
    return found.record.per_year is not None and not found.record.maxima


def frequency_unit(found: Findings) -> tuple[float, str]:
    """Give the factor from a probability to a frequency that is shown, and that frequency's unit."""
    rows = f"{found.record.row_name}s"
    return (
        (found.record.per_year or 1, f"{rows} a year")
        if counts_by_year(found)
        else (100, f"% of {rows}")
    )


def _how_often(found: Findings, row: pd.Series) -> str:
    chance, lower, upper, error = (
        float(row[name]) for name in ("probability", "lower", "upper", "monte_carlo_error")
    )  # pyright: ignore
    (factor, unit), name = frequency_unit(found), found.record.row_name
    span, noun = (factor, "years") if counts_by_year(found) else (1, f"{name}s")
    if not (chance * span > 1 / _RAREST and error < _NOISY * chance):
        return "too rarely for the simulation to say how often"
    if not counts_by_year(found) and chance > 0.995:
        return f"in almost every {name}"
    if chance * span >= (0.5 if counts_by_year(found) else 0.1):
        middle, ends = rounded(chance * factor), [rounded(end * factor) for end in (lower, upper)]
        words = f"on {middle} {unit}" if counts_by_year(found) else f"in {middle}{unit}"
    else:
        middle, ends = (
            rounded(1 / (chance * span)),
            [rounded(1 / (end * span)) for end in (upper, lower)],
        )
        words = (
            f"on one {name} in {middle} years"
            if counts_by_year(found)
            else f"once in {middle} {noun}"
        )
    return words + f" ({ends[0]} to {ends[1]})" * bool(np.isfinite(lower + upper))


def _rivals(found: Findings, table: pd.DataFrame) -> str:
    others = list(found.risk_by_model.columns[1:])
    if not others:
        alone = len(found.fits) == 1
        return f"The model is {found.name}" + (
            ", the only one that was fitted." if alone else ", which scores clearly best."
        )
    known = table[
        (table["least"] > 0) & (table["monte_carlo_error"] < _NOISY * table["probability"])
    ]
    ratio = np.max(
        np.maximum(
            known["greatest"] / known["probability"], known["probability"] / known["least"]
        ).to_numpy(),
        initial=1,
    )
    by = f"{max(ratio - 1, 0.01):.0%}" if ratio < 1.5 else f"a factor of {rounded(ratio)}"
    return (
        f"The model is {found.name}, the simplest of those that the record cannot tell apart; under "
        f"{listing(others, None)} these figures differ by up to {by}."
    )


def answer(found: Findings) -> str:
    """Say how often the sites are extreme together, what the record shows, and what that rests on."""
    table, record, m = found.summary(), found.record, len(found.risk)
    name, (verb, _, rest) = record.row_name, found.event.partition(" ")
    singular = f"{verb}{'es' if verb == 'pass' else 's'} {rest.replace('their', 'its').replace('levels', 'level')}"
    rows = [row for _, row in table.iterrows()]
    parts = [f"At least one of the {m} sites {singular} {_how_often(found, rows[0])}."]
    clauses = [
        f"{'all' if share == 'all' else f'at least {share}'} ({int(row['at_least'])}) {'do so together ' * (k == 0)}{_how_often(found, row)}"
        for k, (share, row) in enumerate(zip(table.index[1:], rows[1:], strict=True))
    ]
    if clauses:
        joined = "; ".join(clauses)
        parts.append(f"{joined[0].upper()}{joined[1:]}.")
    length = (
        f"{rounded(record.span, 3)} years"
        if record.span and record.span >= 2
        else f"{len(found.best.data.values):,} {name}s"
    )
    counts = listing((f"{count:,}" for count in table["observed_rows"]), None)
    parts.append(
        f"In the record's {length} there were {counts} such {name}s"
        + (", among the sites present." if record.gaps > 0.01 else ".")
    )
    parts.append(f"The ranges are {100 * found.level:g}% intervals.")
    if record.maxima:
        parts.append(f"“Together” means in the same {name}, and not necessarily in the same storm.")
    elif record.persistence > 0.1:
        parts.append(f"An event that lasts several {name}s counts once for each of them.")
    return " ".join([*parts, _rivals(found, table)])


def risk_cells(found: Findings) -> list[list[str]]:
    """Lay out `summary` for a reader: the headings, and then a row for each share of the sites."""
    (factor, _), table = frequency_unit(found), found.summary()
    gaps, rivals = found.record.gaps > 0.01, len(found.risk_by_model.columns) > 1

    def span(low: float, high: float) -> str:
        return (
            f"{rounded(factor * low)} to {rounded(factor * high)}"
            if np.isfinite(low + high)
            else "-"
        )

    headings = ["extreme together", "sites", "model", f"{100 * found.level:g}% interval"]
    headings += ["tied models"] * rivals + ["model, with the gaps"] * gaps
    cells = [[*headings, "record", f"its {found.record.row_name}s"]]
    for share, row in table.to_dict("index").items():
        unseen = row["probability"] == 0
        cells.append(
            [
                str(share),
                f"≥ {row['at_least']}",
                "none simulated" if unseen else rounded(factor * row["probability"], 3),
                span(row["lower"], row["upper"]),
                *[span(row["least"], row["greatest"])] * rivals,
                *[rounded(factor * row["with_gaps"], 3)] * gaps,
                rounded(factor * row["observed"], 3),
                f"{row['observed_rows']:,}",
            ]
        )
    return cells


def comparison_cells(found: Findings) -> list[list[str]]:
    """Lay out `comparison` for a reader."""
    cells = [["model", "parameters", "behind the top score", "standard error", ""]]
    for name, row in found.comparison.to_dict("index").items():
        note = "chosen" if name == found.name else "tied" if row["tied"] else "worse"
        top = row["behind"] == 0 and row["standard_error"] == 0
        figures = ("0", "") if top else (rounded(row[key]) for key in ("behind", "standard_error"))
        cells.append(
            [
                str(name),
                str(row["parameters"]),
                *figures,
                note if row["converged"] else "not converged",
            ]
        )
    return cells
