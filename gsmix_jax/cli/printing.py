"""Outcomes as text for a reader, or as JSON for a program."""

import json
import math
from dataclasses import asdict
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gsmix_jax.analysis.words import describe_dependence_test
from gsmix_jax.cli.running import Outcome
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.comparison import default_criterion


def _finite(value: Any) -> Any:
    """JSON has no NaN, so what a method lacks is null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(outcomes: list[Outcome], ranked: bool, warnings: list[str]) -> str:
    fits = [
        {
            "model": outcome.name,
            "estimates": fit.estimates,
            "standard_errors": fit.standard_errors if outcome.has_errors else None,
            "intervals": fit.intervals() if outcome.has_errors else None,
            "monte_carlo_errors": fit.monte_carlo_errors,
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic,
            "clic": fit.clic,
            "cbic": fit.cbic,
            "converged": fit.converged,
            "status": fit.status,
            "boundary": fit.boundary,
            "joint_extremes": outcome.meaning,
            "dependence_test": outcome.dependence_test and asdict(outcome.dependence_test),
            "warnings": outcome.warnings,
        }
        for outcome in outcomes
        for fit in [outcome.fit]
    ]
    whole = {"fits": fits, "ranked": ranked, "warnings": warnings}
    return json.dumps(_finite(whole), indent=2, allow_nan=False)


def _number(value: float, form: str = ".5g") -> str:
    return format(value, form) if math.isfinite(value) else "-"


def _table(first: str, *numbers: str) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column(first, no_wrap=True)
    for heading in numbers:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def _ranking(outcomes: list[Outcome]) -> Table:
    criterion = default_criterion(outcomes[0].fit).upper()
    table = _table("model, best first", "parameters", "log-likelihood", criterion, "behind by")
    for outcome in outcomes:
        fit = outcome.fit
        figures = fit.log_likelihood, outcome.criterion, outcome.criterion - outcomes[0].criterion
        cells = [_number(figure, ".1f") for figure in figures]
        if noise := fit.monte_carlo_errors:
            cells[0] += f" ± {noise['log_likelihood']:.2g}"
        name = outcome.name if fit.converged else f"{outcome.name} (NOT CONVERGED)"
        table.add_row(Text(name), str(len(fit.problem.free)), *cells)
    return table


def _estimates(outcome: Outcome) -> Table:
    if not outcome.has_errors:
        table = _table("parameter", "estimate")
        for name, value in outcome.fit.estimates.items():
            table.add_row(Text(name), _number(value))
        return table
    with collect_warnings():
        summary = outcome.fit.summary()
    noisy = ["MC error"] * ("monte_carlo_error" in summary)
    table = _table("parameter", "estimate", "std. error", "95% interval", *noisy)
    for name, estimate, error, lower, upper, *noise, note in summary.itertuples():
        interval = f"{_number(lower, '.4g')} to {_number(upper, '.4g')}" if error >= 0 else "-"
        interval = note.replace("at its ", "") if note else interval
        more = (_number(value, ".2g") for value in noise)
        table.add_row(Text(name), _number(estimate), _number(error, ".3g"), interval, *more)
    return table


def _print_plainly(content: Table | Text, indent: int, console: Console) -> None:
    """Indented, and without the spaces that pad each line to the console's width."""
    for line in console.render_lines(content, console.options.update_width(console.width - indent)):
        text = Text.assemble(" " * indent, *((part.text, part.style or "") for part in line))
        text.rstrip()
        console.print(text)


def print_outcomes(outcomes: list[Outcome], ranked: bool, console: Console) -> None:
    if ranked:
        console.print()
        _print_plainly(_ranking(outcomes), 0, console)
    for place, outcome in enumerate(outcomes, 1):
        console.print(f"\n{place}. {outcome.name}" if ranked else f"\n{outcome.name}", style="bold")
        _print_plainly(_estimates(outcome), 3, console)
        if outcome.meaning:
            _print_plainly(Text(outcome.meaning), 3, console)
        if outcome.dependence_test:
            _print_plainly(Text(describe_dependence_test(outcome.dependence_test)), 3, console)
    console.print()


def warning_lines(outcomes: list[Outcome]) -> list[str]:
    """Each warning once, with the models that it concerns unless it concerns them all."""
    owners: dict[str, list[str]] = {}
    for outcome in outcomes:
        for message in outcome.warnings:
            owners.setdefault(message, []).append(outcome.name)
    return [
        message if len(names) == len(outcomes) else f"{', '.join(names)}: {message}"
        for message, names in owners.items()
    ]
