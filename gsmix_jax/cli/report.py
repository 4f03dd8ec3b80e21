"""The one-page report of `gsmix fit --out`, with its pictures inside it."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from gsmix_jax.analysis import check, cross_validate, plot_check, plot_chi_map, plot_sums
from gsmix_jax.analysis.diagnostic_plots import Abscissa, Statistic
from gsmix_jax.analysis.figures import embedded, new_figure
from gsmix_jax.analysis.output import render
from gsmix_jax.analysis.words import describe_dependence_test, describe_errors
from gsmix_jax.cli import printing
from gsmix_jax.cli.advice import reworded
from gsmix_jax.cli.running import Outcome
from gsmix_jax.cli.terminal import frame_cells
from gsmix_jax.data import Data
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.writing import write_file

_PANELS: tuple[tuple[Statistic, Abscissa], ...] = (
    ("chi", "distance"),
    ("spearman", "distance"),
    ("chi", "level"),
    ("chi_bar", "level"),
)
# Cross-validation is limited, so that a large network's report takes about as long as its fits.
_SCORED_VALUES, _SCORED_WORK = 12_000, 1e10


def _sites(data: Data) -> pd.DataFrame:
    frame = data.to_frame().rename_axis(columns="site")
    columns = {"values": frame.count(), "least": frame.min(), "median": frame.median()}
    return pd.DataFrame(columns | {"greatest": frame.max()})


def _checks(outcome: Outcome) -> dict[str, object]:
    """Draw a fit's goodness-of-fit checks, and count the points within their envelopes."""
    fit, figure = outcome.fit, new_figure()
    figure.set_size_inches(13, 7.6)
    axes, found = figure.subplots(2, 3).T.ravel(), check(fit)
    for panel, ax in zip(_PANELS, axes, strict=False):
        plot_check(found, *panel, ax=ax)
    plot_sums(found, axes[4])
    for places in (None, fit.data.sites):  # A model with covariates is known only at the stations.
        try:
            plot_chi_map(fit, u=found.u, sites=places, ax=axes[5])
            break
        except InputError:
            continue
    else:
        axes[5].remove()
    within = found.summary().sum()
    return {"picture": embedded(figure), "within": within["within"], "points": within.sum()}


def _scores(outcomes: list[Outcome]) -> pd.DataFrame:
    """Cross-validate each Gaussian mixture, on as many rows as the limits allow."""
    scores = {}
    for outcome in outcomes:
        model, data = outcome.fit.model, outcome.fit.data
        if outcome.joint_extremes and model.defines_conditional_draws:
            m, gaps = len(data.sites), np.isnan(data.values).any()
            rows = int(min(_SCORED_VALUES / m, _SCORED_WORK / m**4 if gaps else np.inf))
            if rows >= 10:
                table = cross_validate(outcome.fit, rows).dropna()
                means = np.average(table.iloc[:, :3], 0, table["rows"])
                scores[outcome.name] = *means, table["rows"].sum()
    columns = ["CRPS", "CRPS of the climate", "within 90% intervals", "values scored"]
    return pd.DataFrame.from_dict(scores, "index", columns=columns).rename_axis("model")


def _section(outcome: Outcome) -> dict[str, object]:
    fit, test = outcome.fit, outcome.dependence_test
    table = printing.estimates_frame(outcome)
    return {
        "name": outcome.name,
        "method": f"{type(fit.model).__name__}, fitted by {fit.method!r}: {fit.status}.",
        "margins": fit.margins and repr(fit.margins.shown_model),
        "estimates": frame_cells(table.loc[["[" not in name for name in table.index]]),
        "words": [
            outcome.has_errors and describe_errors(fit),
            outcome.joint_extremes,
            test and describe_dependence_test(test),
        ],
        "checks": outcome.joint_extremes and _checks(outcome),
    }


def write_report(
    outcomes: list[Outcome],
    ranked: bool,
    plots: Iterable[tuple[str, Path]],
    notes: list[str],
    path: Path,
) -> None:
    """Write the report on some fits as one HTML file.

    Args:
        outcomes: The fits, best first if they are ranked.
        ranked: Whether an information criterion could rank them.
        plots: What each saved plot shows, and its file.
        notes: The warnings so far.
        path: The file to write.
    """
    data = outcomes[0].fit.data.in_own_sign()
    with collect_warnings() as more:
        sections, scores = list(map(_section, outcomes)), _scores(outcomes)
    page = render(
        "fits.html.j2",
        data=repr(data).removeprefix("Data(").removesuffix(")"),
        sites=frame_cells(_sites(data)),
        ranking=ranked and printing.ranking_cells(outcomes),
        scores=len(scores) and frame_cells(scores),
        plots=[(what, embedded(file.expanduser().read_bytes())) for what, file in plots],
        models=sections,
        warnings=list(dict.fromkeys(map(reworded, notes + more))),
    )
    write_file(path, page.encode())
