"""The `gsmix margins` command."""

from pathlib import Path
from typing import Annotated

from typer import Exit

from gsmix_jax.analysis import probability_ratio
from gsmix_jax.analysis.output import prepare_folder, write_csv
from gsmix_jax.cli import choices, families, margin_output, options, saved, time_covariates
from gsmix_jax.cli.margin_output import ReturnLevels
from gsmix_jax.cli.options import OfMargins, OfOutput
from gsmix_jax.cli.reading import Reading, with_reading_options
from gsmix_jax.cli.terminal import consoles, logged_warnings
from gsmix_jax.data import Sites
from gsmix_jax.data.calendar import is_finer_than_months
from gsmix_jax.data.names import listing
from gsmix_jax.errors import InputError
from gsmix_jax.inference import MarginFit, fit_margins
from gsmix_jax.inference.margins.peaks import require_threshold
from gsmix_jax.inference.margins.result import MAX_STEPS

NO_LEVELS = 1  # The exit status if every level is withheld.


@with_reading_options
def margins_command(
    reading_options: Reading,
    family: Annotated[
        str, OfMargins(help=f"The family of distributions: {', '.join(families.FAMILIES)}.")
    ] = "gev",
    maxima: options.Maxima = None,
    coverage: options.Coverage = None,
    threshold: Annotated[
        float | None,
        OfMargins(
            help="The tail's threshold: a probability for spliced, or a value in the data's "
            "units for gpd."
        ),
    ] = None,
    vary: options.Vary = None,
    fix: Annotated[
        list[str] | None, OfMargins(help="Hold a parameter at a value, as in shape=0.")
    ] = None,
    block: options.Block = None,
    period: Annotated[
        list[float] | None,
        OfOutput(help="A return period in years, which may be repeated. It is 50 by default."),
    ] = None,
    at: Annotated[
        Path | None, OfOutput(help="A file of places with no station: a table or a netCDF grid.")
    ] = None,
    grid: saved.Grid = None,
    time: Annotated[
        str | None, OfOutput(help="The year or date at which to evaluate a trend or a season.")
    ] = None,
    per_year: Annotated[
        float | None, OfOutput(help="The number of rows in a year, if the times do not tell.")
    ] = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
    sphere: options.Sphere = None,
    resolution: options.Resolution = None,
    max_steps: options.MaxSteps = None,
    minima: options.Minima = None,
    lower: options.Lower = False,
    covariate_file: time_covariates.File = None,
    given: time_covariates.Given = None,
    reference: time_covariates.Reference = None,
    above: Annotated[
        list[str] | None,
        OfOutput(help="A value whose return period to give: one number, or DUB=30 for each site."),
    ] = None,
    below: Annotated[list[str] | None, OfOutput(help="The same, for low extremes.")] = None,
    run: options.Run = None,
) -> None:
    """Fit each site's own distribution, and give return levels there or at other places."""
    console, log = consoles()
    maxima, lower = choices.blocks_and_tail(maxima, minima, lower)
    kind = choices.choose("--family", family, families.FAMILIES)
    fixed = choices.parse_fixed(fix or [])
    if run is not None:
        require_threshold(kind)
    steps = MAX_STEPS if max_steps is None else max_steps
    draws_plots, periods = out is not None or not as_json, period or [50.0]
    if above if lower else below:
        raise InputError("--above is for high extremes, and --below for low ones (--lower)")
    value = choices.parse_levels(texts) if (texts := above or below) else None
    climate = {"time": saved.year_or_date(time), "given": time_covariates.values_of(given)}
    other = time_covariates.values_of(reference, "--reference")
    if other is not None and value is None:
        raise InputError("--reference needs the value to compare, as --above or --below")
    with logged_warnings(log) as notes:
        data = reading_options.load(sphere)
        margin = families.build_margin(kind, vary or [], threshold, resolution=resolution)
        data, margin = time_covariates.prepared(data, covariate_file, margin, reading_options)
        if maxima is None and kind.describes_maxima and is_finer_than_months(data):
            log.print(f"taking annual {'minima' if lower else 'maxima'}")
            maxima = "year"
        data = choices.take_maxima(data, reading_options.block(maxima), coverage, lower)
        places = saved.places(
            data.sites, at, grid, reading_options.encoding, reading_options.decimal
        )
        if draws_plots:
            prepare_folder(out or Path())
        log.print(repr(data := data.settled()))
        fit = fit_margins(margin, data, fixed, block=block, max_steps=steps)
        fits: list[tuple[MarginFit, Sites | None]] = [(fit, None)]
        if places is not None:
            if fit.model.by_name:
                smooth = families.smooth_fields(kind, data.sites, places)
                margin = time_covariates.smoothed(margin, smooth)
                fit = fit_margins(margin, data, fixed, block=block, max_steps=steps)
            fits.append((fit, places))
        for (fit, _), name in zip(fits, ("margins", "margins-at"), strict=False) if out else ():
            fit.save((out or Path()) / f"{name}.gsmix")
        reading: dict = climate | {"per_year": per_year, "run": run}
        found = [
            ReturnLevels(fit, where, fit.return_levels(periods, where, **reading))
            for fit, where in fits
        ]
        chances = {}
        if value is not None and other is None:
            chances["return_periods"] = found[0].fit.return_periods(value, **reading)
        elif value is not None and other is not None:
            ratios = probability_ratio(found[0].fit, value, reference=other, **reading)
            chances["probability_ratio"] = ratios
        if as_json:
            print(margin_output.as_json(found, list(dict.fromkeys(notes)), chances), flush=True)
        else:
            margin_output.print_levels(found, console)
            for table in chances.values():
                when = found[0].when + (f", against {listing(reference)}" if reference else "")
                time_covariates.print_chances(table, when, 0.95, console)
    if out is not None:
        for name, table in chances.items():
            write_csv(table.reset_index(), out / f"{name.replace('_', '-')}.csv")
        write_csv(margin_output.levels_table(found), out / "return-levels.csv")
        margin_output.save_grids(found, out)
        log.print(f"Saved the fit and the return levels in {out}", soft_wrap=True)
    for what, path in (
        margin_output.save_plots(found, max(periods), reading, out) if draws_plots else ()
    ):
        log.print(f"Drew {what} in {path}", soft_wrap=True)
    if out is None and not as_json and any(each.is_long for each in found):
        log.print("Add --out FOLDER for every cell's level, as netCDF and as a table.")
    if all(each.table["return_level"].isna().all() for each in found):
        log.print("error: the fit supports no return level; see the warnings", soft_wrap=True)
        raise Exit(NO_LEVELS)
