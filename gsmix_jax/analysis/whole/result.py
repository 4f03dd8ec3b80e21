"""`Analysis`, and the files that it writes."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from gsmix_jax.analysis.cells import is_gridded
from gsmix_jax.analysis.output import prepare_folder, write_csv, write_netcdf
from gsmix_jax.analysis.whole import report, sentences
from gsmix_jax.analysis.whole.findings import Findings
from gsmix_jax.errors import collect_warnings
from gsmix_jax.inference.progress import Stages, stages
from gsmix_jax.threads import in_background
from gsmix_jax.writing import write_file


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Findings):
    """What `gx.analyse` found in a record.

    Attributes:
        fits: Each candidate's fit by name, the chosen one first.
        comparison: Each candidate's held-out `score`, how far it is `behind` the top one, the
            `standard_error` of that, and whether it is `tied` with it. The chosen one is first.
        risk: The probability that at least k sites are extreme in one row, as `gx.joint_risk` gives
            it. With gaps, `observed` counts the same share of the sites that are present.
        risk_beside_record: The event's probability in the model when it has the record's gaps,
            and its frequency in the record, with an envelope from resampled blocks.
        risk_by_model: The event's probability under each of the tied models.
        event: What counts as extreme, in words.
        dependence: "dependent" or "independent", asymptotically; or "undecided".
        verdict: A paragraph on whether the extremes are asymptotically dependent.
        return_levels: Each site's return levels, or the reason why one is `withheld`. It is None if
            there are no margins, or the length of a year is unknown.
        by_distance: The record's χ(u) with its envelope, and each model's.
        by_count: A table like `risk_beside_record`, for each site's most extreme `checked_tail`.
        record: What was read from the record, with the season and the trend of its extremes.
        lower: Whether the analysis is of low extremes.
        level: The confidence level of the intervals.
        warnings: Everything that a reader should know.
        run: The number of rows that end an event, or None if events are not counted. With a run,
            `risk` also has `events_a_year` and `rows_an_event`, beside the record's own.
        space_time: The chosen model as a `gx.SpaceTime`, if events are counted. Give it to
            `gx.simulate_years` for an event set.

    Examples:
        >>> wind = gx.datasets.irish_wind().select(["BIR", "CLO", "DUB", "KIL", "MUL"])
        >>> analysis = gx.analyse(wind, above=20, models=["gaussian"], folds=0)
        >>> analysis.name, analysis.event
        ('gaussian', 'pass 20')
    """

    @property
    def answer(self) -> str:
        """A paragraph on how often the sites are extreme together."""
        return sentences.answer(self)

    def _save_fits(self, folder: Path) -> None:
        for name, fit in report.all_fits(self).items():
            chosen = fit is self.best or fit is self.space_time
            (fit if chosen else fit.on_ranks()).save(folder / f"{name}.gsmix")

    def _save_tables(self, folder: Path) -> None:
        with collect_warnings():
            estimates = {
                k: report.estimates(fit, self.level) for k, fit in report.all_fits(self).items()
            }
        tables = {
            "summary": self.summary(),
            "risk": self.risk.join(self.risk_by_model.add_prefix("model ")),
            "comparison": self.comparison,
            "estimates": pd.concat(estimates, names=["model"]),
            "choices": self.choices,
            "return-levels": self.return_levels,
        }
        for name, table in tables.items():
            if table is not None:
                write_csv(table.reset_index(), folder / f"{name}.csv")
        if self.return_levels is not None and is_gridded((data := self.best.data).sites):
            write_netcdf(data.to_xarray(self.return_levels), folder / "return-levels.nc")

    def save(self, folder: str | PathLike[str], *, progress: Stages = False) -> Path:
        """Write the report, the tables as CSV, and each model's fit into a folder.

        The chosen model's file has the margins too. The others are saved on ranks, as the margins
        of a large network take far more space than a fit. A grid's return levels are also
        written as netCDF.

        Args:
            folder: The folder to write to. It is made if it does not exist.
            progress: Whether to show each stage, or a function to call with its name.

        Returns:
            The path of `report.html`, which needs no other file.

        Examples:
            >>> wind = gx.datasets.irish_wind().select(["BIR", "CLO", "DUB", "KIL", "MUL"])
            >>> analysis = gx.analyse(wind, above=20, models=["gaussian"], folds=0)
            >>> analysis.save("wind").name
            'report.html'
        """
        prepare_folder(folder := Path(folder).expanduser())
        with stages(progress) as begin:
            begin("saving the fits and the tables")
            # Compression releases the interpreter's lock, so it can run beside the drawing.
            with in_background(lambda: self._save_fits(folder)):
                self._save_tables(folder)
                begin("drawing the report")
                write_file(path := folder / "report.html", report.page(self).encode())
        return path

    def __repr__(self) -> str:
        return f"Analysis of {self.best.data.in_own_sign()!r}\n\n{self.answer}\n\n{self.verdict}"
