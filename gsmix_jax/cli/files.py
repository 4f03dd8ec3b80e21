"""Folders and figures, and what `gsmix fit` leaves in them."""

import dataclasses
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from gsmix_jax.analysis import plot_chi, plot_extremal_coefficient, plot_spearman
from gsmix_jax.analysis.pages import new_figure, prepare_folder
from gsmix_jax.analysis.spreadsheet import write_csv
from gsmix_jax.cli.printing import estimates_frame
from gsmix_jax.cli.running import Outcome
from gsmix_jax.inference import Fit
from gsmix_jax.models import (
    AbstractConvolution,
    AbstractMaxStable,
    AbstractMixture,
    Inverted,
    LocalMixture,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["new_figure", "prepare_folder", "save_figure", "save_fits", "save_plots"]

_LEVELS = (0.9, 0.95, 0.99)
# A level is drawn if a site has about this many values beyond it; with fewer, points are noise.
_FEWEST_EXCEEDANCES = 10


def save_figure(figure: "Figure", name: str, folder: Path | None) -> Path:
    figure.savefig(path := Path(f"gsmix-{name}") if folder is None else folder / name, dpi=130)
    return path


def save_fits(outcomes: list[Outcome], folder: Path, notes: tuple[str, ...]) -> None:
    """Each fit, with these notes for whoever opens it; and a table of all their estimates."""
    for outcome in outcomes:
        fit = dataclasses.replace(outcome.fit, fit_warnings=outcome.fit.fit_warnings + notes)
        fit.save(folder / f"{outcome.name.strip()}.gsmix")
    tables = {outcome.name: estimates_frame(outcome) for outcome in outcomes}
    write_csv(pd.concat(tables, names=["model"]).reset_index(), folder / "estimates.csv")


def _draw_chi(fits: dict[str, Fit], figure: "Figure") -> None:
    rows = len(next(iter(fits.values())).data.values)
    enough = itertools.takewhile(lambda u: round(rows * (1 - u)) >= _FEWEST_EXCEEDANCES, _LEVELS)
    levels = list(enough)[-2:] or [0.8]
    figure.set_figwidth(6 * len(levels))
    for u, ax in zip(levels, figure.subplots(1, len(levels), squeeze=False)[0], strict=True):
        plot_chi(fits, u, ax=ax)


def _draw_coefficients(fits: dict[str, Fit], figure: "Figure") -> None:
    left, right = figure.subplots(1, 2, width_ratios=[1.3, 1])
    plot_extremal_coefficient(fits, ax=left)
    plot_extremal_coefficient(fits, against="fitted", ax=right)


def _draw_spearman(fits: dict[str, Fit], figure: "Figure") -> None:
    figure.set_figwidth(6)
    plot_spearman(fits, figure.subplots())


_PLOTS = (
    (AbstractMixture | AbstractConvolution | LocalMixture | Inverted, _draw_chi, "χ(u)", "chi.png"),
    (AbstractConvolution, _draw_spearman, "Spearman's correlation", "spearman.png"),
    (AbstractMaxStable, _draw_coefficients, "extremal coefficients", "extremal-coefficient.png"),
)


def save_plots(outcomes: list[Outcome], folder: Path | None) -> Iterator[tuple[str, Path]]:
    """Draw each kind of model whose fits have the laws that it needs; yield what, and where."""
    for kind, draw, what, name in _PLOTS:
        if fits := {o.name: o.fit for o in outcomes if o.meaning and isinstance(o.fit.model, kind)}:
            draw(fits, figure := new_figure())
            yield what, save_figure(figure, name, folder)
