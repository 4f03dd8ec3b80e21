"""`gsmix fit`."""

from functools import partial
from pathlib import Path
from typing import Annotated, cast

import numpy as np
from rich.console import Console
from typer import Argument, Option

from gsmix_jax.cli import choices, files, models, printing
from gsmix_jax.cli.running import Outcome, run_all
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import fit
from gsmix_jax.inference.comparison import require_comparable
from gsmix_jax.inference.results import DEFAULT_REPLICATES
from gsmix_jax.likelihoods.base import require_served
from gsmix_jax.likelihoods.censored import DEFAULT_POINTS
from gsmix_jax.likelihoods.preparation import Margins

_Reading = partial(Option, rich_help_panel="Reading files")
_Model = partial(Option, rich_help_panel="Model")
_Method = partial(Option, rich_help_panel="Method")
_Output = partial(Option, rich_help_panel="Output")


def _rank(outcomes: list[Outcome]) -> tuple[list[Outcome], bool]:
    try:
        require_comparable({outcome.name: outcome.fit for outcome in outcomes})
    except InputError as reason:
        warn(f"the fits are not ranked: {reason}")
        return outcomes, False
    return sorted(outcomes, key=lambda outcome: np.nan_to_num(outcome.criterion, nan=np.inf)), True


def fit_command(
    values: Annotated[
        Path | None, Argument(help="Records: a column for each site, or date, site and value.")
    ] = None,
    sites: Annotated[Path | None, Option(help="Sites: name, and lon and lat or x and y.")] = None,
    dataset: Annotated[
        str | None, Option(help=f"Or one of: {', '.join(choices.DATASETS)}.")
    ] = None,
    model: Annotated[
        list[str] | None, _Model(help=f"May be repeated. One of: {', '.join(models.MODELS)}.")
    ] = None,
    correlation: Annotated[
        str | None, _Model(help=f"One of: {', '.join(models.CORRELATIONS)}; the first by default.")
    ] = None,
    covariates: Annotated[
        str | None, _Model(help='Let the range vary with these: altitude, or "altitude + lon".')
    ] = None,
    white_noise: Annotated[bool, _Model("--white-noise", help="Add a white-noise share.")] = False,
    fix: Annotated[list[str] | None, _Model(help="Hold a parameter: scale.df=4.")] = None,
    method: Annotated[
        str | None,
        _Method(
            help=f"One of: {', '.join(choices.METHODS)}. By default full, or pairwise for maxima."
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        _Method(help=f"Censor below this probability; {choices.DEFAULT_THRESHOLD} by default."),
    ] = None,
    points: Annotated[
        int | None,
        _Method(help=f"Censored: quasi-random points a row; {DEFAULT_POINTS} by default."),
    ] = None,
    seed: Annotated[int | None, _Method(help="Censored: the seed of those points.")] = None,
    closest: Annotated[float | None, _Method(help="Pairwise: the closest share, as 0.1.")] = None,
    within: Annotated[float | None, _Method(help="Pairwise: the greatest distance.")] = None,
    margins: Annotated[str, _Method(help="The values' scale: ranks, uniform or model.")] = "ranks",
    block: Annotated[
        int | None, _Method(help="Consecutive rows that may be dependent, for standard errors.")
    ] = None,
    replicates: Annotated[
        int, _Method(min=0, help="Bootstrap replicates for two-step errors; 0 for none.")
    ] = DEFAULT_REPLICATES,
    out: Annotated[Path | None, _Output(help="A folder for the saved fits and the plot.")] = None,
    as_json: Annotated[
        bool, _Output("--json", help="Print JSON, and draw only with --out.")
    ] = False,
    encoding: Annotated[str | None, _Reading(help="Such as utf-8 or cp1250.")] = None,
    decimal: Annotated[str | None, _Reading(help="The decimal mark: . or ,")] = None,
    date_order: Annotated[str | None, _Reading(help="dmy, mdy or ymd.")] = None,
    missing: Annotated[list[str] | None, _Reading(help="A code for a gap, or none.")] = None,
) -> None:
    """Fit Gaussian mixtures or max-stable processes to station records, and rank them."""
    console, log = (
        Console(stderr=e, markup=False, highlight=False, emoji=False) for e in (False, True)
    )
    censoring = {"threshold": threshold, "points": points, "seed": seed}
    chosen = choices.build_method(method, censoring | {"closest": closest, "within": within})
    fixed = choices.parse_fixed(fix or [])
    shape = models.build_correlation(correlation, white_noise, covariates)
    names = model or models.default_models(chosen, shape is not None)
    reading = {
        "encoding": encoding,
        "decimal": decimal,
        "date_order": date_order,
        "missing": missing or None,
    }
    draws = out is not None or not as_json
    scale = cast(Margins, margins.lower())

    with collect_warnings() as notes:
        try:
            starts = models.build_models(names, shape, fixed)
            for start, _ in starts.values() if chosen else ():
                require_served(start, chosen)
            data = choices.load_data(values, sites, dataset, reading).usable()
            if draws:
                files.prepare_folder(out or Path())
            log.print(repr(data))
            tasks = {
                name: partial(fit, start, data, chosen, scale, fixed=held, block=block)
                for name, (start, held) in starts.items()
            }
            outcomes, ranked = _rank(run_all(tasks, data, replicates, log))
            shared = list(notes)
            notes += printing.warning_lines(outcomes)
            if as_json:
                print(printing.as_json(outcomes, ranked, shared), flush=True)
            else:
                printing.print_outcomes(outcomes, ranked, console)
        finally:
            for note in notes:
                log.print(f"warning: {note}", style="yellow", soft_wrap=True)
    if out is not None:
        files.save_fits(outcomes, out)
        log.print(f"Saved the fits in {out}", soft_wrap=True)
    for what, path in files.save_plots(outcomes, out) if draws else ():
        log.print(f"Drew fitted against empirical {what} in {path}", soft_wrap=True)
