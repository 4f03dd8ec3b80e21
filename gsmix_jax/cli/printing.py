"""The output of `gsmix fit`, as text for a reader or as JSON for a program."""

from dataclasses import asdict

import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gsmix_jax.analysis.words import describe_dependence_test, describe_errors
from gsmix_jax.cli.running import Outcome
from gsmix_jax.cli.terminal import (
    cells_table,
    estimates_table,
    frame_table,
    json_text,
    number,
    print_plainly,
)
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.comparison import default_criterion


def as_json(outcomes: list[Outcome], ranked: bool, warnings: list[str]) -> str:
    """Format the fits as JSON, with the warnings that belong to no one fit."""
    fits = [
        {
            "model": outcome.name,
            "estimates": fit.estimates,
            "corrected_estimates": fit.corrected_estimates if outcome.has_errors else None,
            "standard_errors": fit.standard_errors if outcome.has_errors else None,
            "intervals": fit.intervals() if outcome.has_errors else None,
            "monte_carlo_errors": fit.monte_carlo_errors,
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic,
            "clic": fit.clic,
            "cbic": fit.cbic,
            "converged": fit.converged,
            "status": fit.status,
            "block": fit.block,
            "tail": "lower" if fit.lower else "upper",
            "boundary": fit.boundary,
            "joint_extremes": outcome.joint_extremes,
            "dependence_test": outcome.dependence_test and asdict(outcome.dependence_test),
            "warnings": outcome.warnings,
        }
        for outcome in outcomes
        for fit in [outcome.fit]
    ]
    whole = {"fits": fits, "ranked": ranked, "warnings": warnings}
    return json_text(whole)


def ranking_cells(outcomes: list[Outcome]) -> list[list[str]]:
    """Format the ranking as cells of text: the headings, and a row for each fit."""
    criterion = default_criterion(outcomes[0].fit).upper()
    rows = [["model, best first", "parameters", "log-likelihood", criterion, "behind by"]]
    for outcome in outcomes:
        fit = outcome.fit
        figures = fit.log_likelihood, outcome.criterion, outcome.criterion - outcomes[0].criterion
        cells = [number(figure, ".1f") for figure in figures]
        if noise := fit.monte_carlo_errors:
            cells[0] += f" ± {noise['log_likelihood']:.2g}"
        name = outcome.name if fit.converged else f"{outcome.name} (NOT CONVERGED)"
        rows.append([name, f"{fit.parameter_count:.4g}", *cells])
    return rows


def estimates_frame(outcome: Outcome) -> pd.DataFrame:
    """Tabulate a fit's estimates, with standard errors and intervals if it has them."""
    if not outcome.has_errors:
        return pd.DataFrame({"estimate": outcome.fit.estimates}).rename_axis("parameter")
    with collect_warnings():
        return outcome.fit.summary()


def _estimates(outcome: Outcome) -> Table:
    """Make the table of estimates, without the margins' many values at each site."""
    table = estimates_frame(outcome)
    table = table.loc[["[" not in name for name in table.index]]
    return estimates_table(table) if outcome.has_errors else frame_table(table)


def print_outcomes(outcomes: list[Outcome], ranked: bool, console: Console) -> None:
    """Print any ranking, and then each fit's estimates and what they mean."""
    if ranked:
        console.print()
        print_plainly(cells_table(ranking_cells(outcomes)), 0, console)
    for place, outcome in enumerate(outcomes, 1):
        console.print(f"\n{place}. {outcome.name}" if ranked else f"\n{outcome.name}", style="bold")
        print_plainly(_estimates(outcome), 3, console)
        if outcome.has_errors:
            print_plainly(Text(describe_errors(outcome.fit)), 3, console)
        if outcome.fit.margins:
            print_plainly(Text(f"The margins are {outcome.fit.margins.shown_model!r}."), 3, console)
        if outcome.joint_extremes:
            print_plainly(Text(outcome.joint_extremes), 3, console)
        if outcome.dependence_test:
            print_plainly(Text(describe_dependence_test(outcome.dependence_test)), 3, console)
    console.print()


def warning_lines(outcomes: list[Outcome]) -> list[str]:
    """List each warning once, with the models that it concerns unless it concerns them all."""
    owners: dict[str, list[str]] = {}
    for outcome in outcomes:
        for message in outcome.warnings:
            owners.setdefault(message, []).append(outcome.name)
    return [
        message if len(names) == len(outcomes) else f"{', '.join(names)}: {message}"
        for message, names in owners.items()
    ]
