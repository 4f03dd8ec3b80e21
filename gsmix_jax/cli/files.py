"""The files that `gsmix fit` saves: fits, estimates and plots."""

import dataclasses
import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from gsmix_jax.analysis import plot_chi, plot_extremal_coefficient, plot_spearman
from gsmix_jax.analysis.figures import new_figure
from gsmix_jax.analysis.output import write_csv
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
from gsmix_jax.writing import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_THRESHOLDS = (0.9, 0.95, 0.99)
# χ(u) is drawn if a site has about this many values beyond u. With fewer, the points are noise.
_FEWEST_EXCEEDANCES = 10


def save_figure(figure: "Figure", name: str, folder: Path | None) -> Path:
    """Save a figure in a folder, or else here with the prefix "gsmix-", and return its path."""
    path = Path(f"gsmix-{name}") if folder is None else folder / name
    figure.savefig(picture := io.BytesIO(), format=path.suffix.removeprefix("."), dpi=130)
    write_file(path, picture.getbuffer())
    return path


def save_fits(outcomes: list[Outcome], folder: Path, notes: tuple[str, ...]) -> None:
    """Save each fit, with `notes` added to its warnings, and a table of all their estimates."""
    for outcome in outcomes:
        fit = dataclasses.replace(outcome.fit, fit_warnings=outcome.fit.fit_warnings + notes)
        fit.save(folder / f"{outcome.name.strip()}.gsmix")
    tables = {outcome.name: estimates_frame(outcome) for outcome in outcomes}
    write_csv(pd.concat(tables, names=["model"]).reset_index(), folder / "estimates.csv")


def _draw_chi(fits: dict[str, Fit], figure: "Figure") -> None:
    rows = len(next(iter(fits.values())).data.values)
    enough = itertools.takewhile(
        lambda u: round(rows * (1 - u)) >= _FEWEST_EXCEEDANCES, _THRESHOLDS
    )
    thresholds = list(enough)[-2:] or [0.8]
    figure.set_figwidth(6 * len(thresholds))
    for u, ax in zip(
        thresholds, figure.subplots(1, len(thresholds), squeeze=False)[0], strict=True
    ):
        plot_chi(fits, u, ax=ax)


def _draw_coefficients(fits: dict[str, Fit], figure: "Figure") -> None:
    left, right = figure.subplots(1, 2, width_ratios=[1.3, 1])
    plot_extremal_coefficient(fits, ax=left)
    plot_extremal_coefficient(fits, against="fitted", ax=right)


def _draw_spearman(fits: dict[str, Fit], figure: "Figure") -> None:
    figure.set_figwidth(6)
    plot_spearman(fits, figure.subplots())


# Each plot's classes of model, its function, what it shows, and its file.
_PLOTS = (
    (AbstractMixture | AbstractConvolution | LocalMixture | Inverted, _draw_chi, "χ(u)", "chi.png"),
    (AbstractConvolution, _draw_spearman, "Spearman's correlation", "spearman.png"),
    (AbstractMaxStable, _draw_coefficients, "extremal coefficients", "extremal-coefficient.png"),
)


def save_plots(outcomes: list[Outcome], folder: Path | None) -> Iterator[tuple[str, Path]]:
    """Save the plots that suit each kind of model, and yield what each shows and its path.

    A fit that left some parameters without values is not drawn.
    """
    for kind, draw, what, name in _PLOTS:
        if fits := {
            outcome.name: outcome.fit
            for outcome in outcomes
            if outcome.joint_extremes and isinstance(outcome.fit.model.in_one_row, kind)
        }:
            draw(fits, figure := new_figure())
            yield what, save_figure(figure, name, folder)
