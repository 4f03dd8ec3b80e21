"""The `gsmix analyse` command."""

from functools import partial
from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.text import Text
from typer import Option

from gsmix_jax.analysis import Analysis, analyse
from gsmix_jax.analysis.output import prepare_folder
from gsmix_jax.analysis.whole import sentences
from gsmix_jax.analysis.whole.candidates import FAMILIES
from gsmix_jax.cli import choices, options, saved
from gsmix_jax.cli.advice import reworded
from gsmix_jax.cli.reading import Reading, with_reading_options
from gsmix_jax.cli.terminal import cells_table, consoles, json_text, logged_warnings, print_plainly
from gsmix_jax.data.projection import distortion_warnings
from gsmix_jax.devices import use_devices
from gsmix_jax.errors import InputError, collect_warnings

_OfQuestion = partial(Option, rich_help_panel="The question")
_OfChoices = partial(Option, rich_help_panel="Overruling its choices")
_ROWS = {"days": False, "maxima": True}


def _print(analysis: Analysis, console: Console) -> None:
    record = analysis.record
    lines = [f"{each.subject}: {each.chosen}. {each.reason}" for each in analysis.decisions]
    sections = {
        "What was chosen, and why": [Text(line) for line in lines],
        "Season and trend": [
            Text(words) for words in (record.season_words, record.trend_words) if words
        ],
        "The models": [
            cells_table(sentences.comparison_cells(analysis)),
            Text(""),
            Text(analysis.verdict),
        ],
        f"How often sites {analysis.event} together, in {sentences.frequency_unit(analysis)[1]}": [
            cells_table(sentences.risk_cells(analysis)),
            *([Text(""), cells_table(sentences.event_cells(analysis))] if analysis.run else []),
            Text(""),
            Text(analysis.answer),
        ],
    }
    for heading, contents in sections.items():
        if contents:
            console.print(f"\n{heading}", style="bold")
        for content in contents:
            print_plainly(content, 3, console)
    console.print()


def _as_json(analysis: Analysis, warnings: list[str]) -> str:
    tables = {
        "choices": analysis.choices,
        "comparison": analysis.comparison,
        "summary": analysis.summary(),
        "risk": analysis.risk,
        "return_levels": analysis.return_levels,
    }
    found = {
        "model": analysis.name,
        "units": analysis.best.data.units,
        "answer": analysis.answer,
        "dependence": analysis.dependence,
        "verdict": analysis.verdict,
        "run": analysis.run,
        "season": analysis.record.season_words,
        "trend": analysis.record.trend_words,
        "estimates": analysis.best.on_ranks().estimates,
    }
    rows = {
        name: None if t is None else t.reset_index().to_dict("records")
        for name, t in tables.items()
    }
    return json_text(found | rows | {"warnings": list(dict.fromkeys(warnings))})


@with_reading_options
def analyse_command(
    reading_options: Reading,
    above: Annotated[
        list[str] | None,
        _OfQuestion(help="The level that is extreme: one number, or DUB=30 for each site."),
    ] = None,
    period: Annotated[
        float | None,
        _OfQuestion(
            help="In place of --above, the return period in years of each site's own level. It "
            "is 1 by default, or 10 for maxima."
        ),
    ] = None,
    lower: Annotated[
        bool, _OfQuestion("--lower", help="Ask about low extremes, below the level.")
    ] = False,
    maxima: Annotated[
        str | None, _OfQuestion(help="First take the maxima of blocks: year, season, DJF or 6,7,8.")
    ] = None,
    coverage: Annotated[
        float | None,
        _OfQuestion(help="The least share of a block's values that its maximum needs."),
    ] = None,
    rows: Annotated[str | None, _OfChoices(help="What the rows are: days or maxima.")] = None,
    threshold: Annotated[
        float | None,
        _OfChoices(
            help="The probability above which values enter the fits. It is usually 0.95, or 0.5 "
            "for maxima."
        ),
    ] = None,
    block: Annotated[
        int | None,
        _OfChoices(
            help="How many consecutive rows may depend on each other, or 1 if they are independent."
        ),
    ] = None,
    sphere: Annotated[
        bool | None,
        _OfChoices(
            "--sphere/--plane",
            help="Whether distances are chords of the sphere or lie in a projected plane.",
        ),
    ] = None,
    anisotropic: Annotated[
        bool | None,
        _OfChoices(
            "--anisotropic/--isotropic",
            help="Whether dependence has a longer range in one direction.",
        ),
    ] = None,
    model: Annotated[
        list[str] | None,
        _OfChoices(help=f"A candidate model, which may be repeated: {', '.join(FAMILIES)}."),
    ] = None,
    folds: Annotated[
        int | None, _OfChoices(help="The number of parts to hold out in turn, or 0 for none.")
    ] = None,
    per_year: Annotated[
        float | None, _OfChoices(help="The number of rows in a year, if the times do not tell.")
    ] = None,
    level: saved.Level = 0.95,
    seed: saved.Seed = 0,
    devices: options.Devices = None,
    out: Annotated[
        Path | None, options.OfOutput(help="A folder for the report, the tables and the fits.")
    ] = None,
    as_json: Annotated[bool, options.OfOutput("--json", help="Print the results as JSON.")] = False,
    minima: options.Minima = None,
    run: Annotated[
        int | None,
        _OfChoices(
            min=0,
            help="How many rows with fewer extreme sites end an event, or 0 to count no events. "
            "By default it is 2, or two days of more frequent rows, if the record persists.",
        ),
    ] = None,
) -> None:
    """Analyse a record, say how often its sites are extreme together, and write a report."""
    console, log = consoles()
    maxima, lower = choices.blocks_and_tail(maxima, minima, lower)
    if devices is not None:
        use_devices(devices)
    if maxima is not None and rows is not None:
        raise InputError("--maxima and --minima say what the rows are, so leave out --rows")
    of_maxima = True if maxima else None if rows is None else choices.choose("--rows", rows, _ROWS)
    levels = choices.parse_levels(above) if above else None
    progress = log.is_terminal or log.print
    with logged_warnings(log) as notes:
        if out is not None:
            prepare_folder(out)
        log.print("reading the files")
        # Unless the plane was asked for, the analysis moves a distorted region to the sphere.
        with collect_warnings() as file_warnings, distortion_warnings(sphere is False):
            data = reading_options.load(False)
            data = choices.take_maxima(
                data, reading_options.block(maxima), coverage, lower
            ).settled()
        notes += file_warnings
        log.print(repr(data))
        analysis = analyse(
            data,
            levels,
            lower,
            period=period,
            maxima=of_maxima,
            threshold=threshold,
            block=block,
            sphere=sphere,
            anisotropic=anisotropic,
            models=model or None,
            folds=folds,
            per_year=per_year,
            level=level,
            seed=seed,
            run=run,
            progress=progress,
        )
        analysis.warnings[:] = map(reworded, [*file_warnings, *analysis.warnings])
        if as_json:
            print(_as_json(analysis, notes), flush=True)
        else:
            _print(analysis, console)
    if out is not None:
        path = analysis.save(out, progress=progress)
        log.print(f"Wrote the report in {path}, with its tables and fits beside it", soft_wrap=True)
    elif not as_json:
        log.print("Add --out FOLDER for the report, the return levels and the saved fits.")
