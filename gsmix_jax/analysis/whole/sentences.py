"""The answer of a whole analysis, in words that a reader can pass on."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from gsmix_jax.analysis.whole.findings import Findings
from gsmix_jax.data.names import listing

_RAREST = 1e5  # The longest return period, in years or rows, that a simulation can state.
_NOISY = 0.5  # The greatest Monte Carlo error of a stated figure, as a share of it.


def rounded(value: float, digits: int = 2) -> str:
    """Format a number with the given significant digits, and never with an exponent."""
    if not np.isfinite(value):
        return "-" if np.isnan(value) else str(float(value))
    text = np.format_float_positional(value, digits, fractional=False, trim="-")
    return f"{int(text):,}" if "." not in text else text


def digits_for(low: float, high: float) -> int:
    """Count the significant digits that tell the ends of an interval apart, from 2 to 4."""
    return 2 if not high - low < 0.15 * high else 3 if high - low > 0.015 * high else 4


def counts_by_year(found: Findings) -> bool:
    """Tell whether risks are given as rows a year, and not as a share of the rows."""
    return found.record.per_year is not None and not found.record.maxima


def frequency_unit(found: Findings) -> tuple[float, str]:
    """Give the factor from a probability to the frequency that is shown, and its unit."""
    rows = f"{found.record.row_name}s"
    return (
        (found.record.per_year or 1, f"{rows} a year")
        if counts_by_year(found)
        else (100, f"% of {rows}")
    )


def _how_often(found: Findings, row: Mapping[str, float]) -> str:
    """Put one row of the risk into words, as a frequency or a return period with its interval."""
    probability, error = row["probability"], row["monte_carlo_error"]
    lower, upper = row["lower"], row["upper"]
    (factor, unit), name = frequency_unit(found), found.record.row_name
    span, noun = (factor, "years") if counts_by_year(found) else (1, f"{name}s")
    if not (probability * span > 1 / _RAREST and error < _NOISY * probability):
        return "too rarely for the simulation to say how often"
    if not counts_by_year(found) and probability > 0.995:
        return f"in almost every {name}"
    show = partial(rounded, digits=min(digits_for(lower, upper), 3))
    if probability * span >= (0.5 if counts_by_year(found) else 0.1):
        middle, ends = show(probability * factor), [show(end * factor) for end in (lower, upper)]
        words = f"on {middle} {unit}" if counts_by_year(found) else f"in {middle}{unit}"
    else:
        middle, ends = (
            show(1 / (probability * span)),
            [show(1 / (end * span)) for end in (upper, lower)],
        )
        words = (
            f"on one {name} in {middle} years"
            if counts_by_year(found)
            else f"once in {middle} {noun}"
        )
    return words + f" ({ends[0]} to {ends[1]})" * bool(np.isfinite(lower + upper))


def _model_sentence(found: Findings, rows: list[dict[str, float]]) -> str:
    """Name the model, and say how much the risk differs under those that score as well."""
    if not (others := list(found.risk_by_model.columns[1:])):
        why = (
            "the only one that was fitted" if len(found.fits) == 1 else "which scores clearly best"
        )
        return f"The model is {found.name}, {why}."
    ratios = [
        max(row["greatest"] / row["probability"], row["probability"] / row["least"])
        for row in rows
        if row["least"] > 0 and row["monte_carlo_error"] < _NOISY * row["probability"]
    ]
    ratio = max([1.01, *ratios])
    by = f"{ratio - 1:.0%}" if ratio < 1.5 else f"a factor of {rounded(ratio)}"
    tied = others[0] if len(others) == 1 else f"the other {len(others)}"
    return (
        f"The model is {found.name}, the simplest of those that the record cannot tell apart; "
        f"under {tied} these figures differ by up to {by}."
    )


def _in_the_record(found: Findings, rows: list[dict[str, float]]) -> str:
    record, name = found.record, found.record.row_name
    length = f"{len(found.best.data.values):,} {name}s"
    if record.span and record.span >= 2:
        length = f"{rounded(record.span, 3)} years"
    counts = listing((f"{row['observed_rows']:,}" for row in rows), None)
    among = ", among the sites present" * (record.gaps > 0.01)
    return f"In the record's {length} there were {counts} such {name}s{among}."


def _span(low: float, high: float, factor: float = 1.0) -> str:
    ends = (rounded(factor * end, digits_for(low, high)) for end in (low, high))
    return " to ".join(ends) if 0 < low + high < np.inf else "-"


def _with_interval(row: Mapping[str, float], column: str, words: str) -> str:
    low, high = (row[f"{column.partition('_')[0]}_{end}"] for end in ("lower", "upper"))
    span = _span(low, high)
    return f"{rounded(row[column], digits_for(low, high))} {words}" + f" ({span})" * (span != "-")


def _events_in_words(found: Findings) -> list[str]:
    """Say how many events there are a year and how long they last, at any site and at many."""
    table, name = found.summary(), found.record.row_name
    rows: dict[str, dict[str, float]] = table.to_dict("index")  # pyright: ignore
    ending = f"{found.run} {name}s in a row" if found.run != 1 else f"one {name}"
    parts = [f"Such {name}s come in events, each of which ends after {ending} without one."]
    for share in dict.fromkeys(
        ["any site", "a quarter" if "a quarter" in rows else table.index[-1]]
    ):
        row, where = (
            rows[share],
            "At any site" if share == "any site" else f"At {share} of the sites",
        )
        if not row["monte_carlo_error"] < _NOISY * row["probability"]:
            continue
        model = "an event has " + _with_interval(row, "rows_an_event", f"such {name}s on average")
        record = f"{row['observed_events']:,}"
        if "events_a_year" in row:
            model = (
                f"there are {_with_interval(row, 'events_a_year', 'events a year')}, and {model}"
            )
            record = f"{rounded(row['observed_events_a_year'])} a year"
        record += f", of {rounded(row['observed_rows_an_event'])} {name}s"
        parts.append(
            f"{where} {model}; the record has {record if row['observed_events'] else 'none'}."
        )
    return parts


def answer(found: Findings) -> str:
    """Say how often the sites are extreme together, and what the record shows."""
    table, name = found.summary(), found.record.row_name
    rows: list[dict[str, float]] = table.to_dict("records")  # pyright: ignore
    verb, _, rest = found.event.replace("their", "its").replace("levels", "level").partition(" ")
    rest = rest if len(found.risk) > 1 else found.event.partition(" ")[2]  # It has a site's name.
    does = f"{verb}{'es' if verb == 'pass' else 's'} {rest}"
    subject = f"At least one of the {len(found.risk)} sites" if len(found.risk) > 1 else "The value"
    parts, clauses = [f"{subject} {does} {_how_often(found, rows[0])}."], []
    for share, row in zip(table.index[1:], rows[1:], strict=True):
        many = (
            f"all {row['at_least']}" if share == "all" else f"at least {share} ({row['at_least']})"
        )
        clauses.append(f"{many} {'do so together ' * (not clauses)}{_how_often(found, row)}")
    if joined := "; ".join(clauses):
        parts.append(f"{joined[0].upper()}{joined[1:]}.")
    parts.append(_in_the_record(found, rows))
    if found.run is not None:
        parts += _events_in_words(found)
    parts.append(f"The ranges are {100 * found.level:g}% intervals, if the model is right.")
    if found.record.maxima:
        parts.append(f"“Together” means in the same {name}, and not necessarily in the same storm.")
    elif found.run is None and found.record.persistence > 0.1:
        parts.append(f"An event that lasts several {name}s counts once for each of them.")
    return " ".join([*parts, _model_sentence(found, rows)])


def risk_cells(found: Findings) -> list[list[str]]:
    """Format `summary` as cells of text: the headings, and a row for each share of the sites."""
    (factor, _), table = frequency_unit(found), found.summary()
    gaps, tied = found.record.gaps > 0.01, len(found.risk_by_model.columns) > 1

    span = partial(_span, factor=factor)

    headings = ["together", "sites", "model", f"{100 * found.level:g}% interval"]
    headings += ["tied models"] * tied + ["with gaps"] * gaps
    cells = [[*headings, "record", f"its {found.record.row_name}s"]]
    for share, row in table.to_dict("index").items():
        unseen = row["probability"] == 0
        cells.append(
            [
                str(share),
                f"≥ {row['at_least']}",
                "none drawn" if unseen else rounded(factor * row["probability"], 3),
                span(row["lower"], row["upper"]),
                *[span(row["least"], row["greatest"])] * tied,
                *[rounded(factor * row["with_gaps"], 3)] * gaps,
                rounded(factor * row["observed"], 3),
                f"{row['observed_rows']:,}",
            ]
        )
    return cells


def event_cells(found: Findings) -> list[list[str]]:
    """Format the events of `summary` as cells of text, in the model and in the record."""
    table, interval = found.summary(), f"{100 * found.level:g}% interval"
    columns = [("together", list(table.index))]

    def add(heading: str, column: str) -> None:
        columns.append((heading, [rounded(value, 3) for value in table[column]]))

    def add_interval(of: str) -> None:
        columns.append((interval, list(map(_span, table[f"{of}_lower"], table[f"{of}_upper"]))))

    if "events_a_year" in table:
        add("events a year", "events_a_year")
        add_interval("events")
        if found.record.gaps > 0.01:
            add("with gaps", "events_with_gaps")
        add("record", "observed_events_a_year")
    add(f"{found.record.row_name}s an event", "rows_an_event")
    add_interval("rows")
    add("record", "observed_rows_an_event")
    columns.append(("its events", [f"{count:,}" for count in table["observed_events"]]))
    return [
        list(row) for row in zip(*([heading, *cells] for heading, cells in columns), strict=True)
    ]


def comparison_cells(found: Findings) -> list[list[str]]:
    """Format `comparison` as cells of text: the headings, and a row for each model."""
    cells = [["model", "parameters", "behind the top score", "standard error", ""]]
    for name, row in found.comparison.to_dict("index").items():
        note = "chosen" if name == found.name else "tied" if row["tied"] else "beaten"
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
