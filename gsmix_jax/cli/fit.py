"""The `gsmix fit` command."""

from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np

from gsmix_jax.analysis.output import prepare_folder
from gsmix_jax.cli import choices, families, files, models, options, printing, time_covariates
from gsmix_jax.cli.options import OfMargins, OfMethod, OfModel
from gsmix_jax.cli.reading import Reading, with_reading_options
from gsmix_jax.cli.report import write_report
from gsmix_jax.cli.running import Outcome, run_all
from gsmix_jax.cli.terminal import consoles, logged_warnings
from gsmix_jax.data.seasonal import fit_season
from gsmix_jax.devices import use_devices
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import fit, fit_margins
from gsmix_jax.inference.comparison import require_comparable
from gsmix_jax.inference.fit import choose_method
from gsmix_jax.inference.margins.result import MAX_STEPS
from gsmix_jax.inference.result import DEFAULT_REPLICATES
from gsmix_jax.inference.treatments import split_off_margins

_RESIDUALS = (
    "the fit is to residuals of a season or an autoregression, so levels, readings and results "
    "are residuals too, and not in the record's own units"
)


def _rank(outcomes: list[Outcome]) -> tuple[list[Outcome], bool]:
    """Sort the fits by their information criterion if they are comparable, and say if they are."""
    try:
        require_comparable({outcome.name: outcome.fit for outcome in outcomes})
    except InputError as reason:
        if len(outcomes) > 1:
            warn(f"the fits are not ranked: {reason}")
        return outcomes, False
    return sorted(outcomes, key=lambda outcome: np.nan_to_num(outcome.criterion, nan=np.inf)), True


@with_reading_options
def fit_command(
    reading_options: Reading,
    model: Annotated[
        list[str] | None,
        OfModel(help=f"A model to fit, which may be repeated: {', '.join(models.MODELS)}."),
    ] = None,
    correlation: options.Correlation = None,
    kernel: options.Kernel = None,
    covariates: options.Covariates = None,
    white_noise: options.WhiteNoise = False,
    nugget: options.Nugget = False,
    fix: options.Fix = None,
    method: Annotated[
        str | None,
        OfMethod(
            help=f"The method of fitting: {', '.join(choices.FITTED)}. By default each model "
            "uses its own."
        ),
    ] = None,
    threshold: options.Threshold = None,
    points: options.Points = None,
    seed: Annotated[
        int | None, OfMethod(help="The seed of the censored likelihood's points.")
    ] = None,
    closest: options.Closest = None,
    within: options.Within = None,
    margins: options.Margins = "ranks",
    joint: Annotated[bool, OfMargins("--joint", help="Fit margins and model jointly.")] = False,
    vary: options.Vary = None,
    maxima: options.Maxima = None,
    coverage: options.Coverage = None,
    harmonics: Annotated[
        int, OfMargins(min=0, help="Remove an annual cycle with this many harmonics.")
    ] = 0,
    autoregression: Annotated[
        int, OfMargins(min=0, help="Remove an autoregression of this order.")
    ] = 0,
    block: options.Block = None,
    replicates: Annotated[
        int,
        OfMethod(min=0, help="The number of bootstrap replicates, for methods with no likelihood."),
    ] = DEFAULT_REPLICATES,
    devices: options.Devices = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
    sphere: options.Sphere = None,
    local: options.Local = False,
    inverted: options.Inverted = False,
    resolution: options.Resolution = None,
    start: options.Start = None,
    max_steps: options.MaxSteps = None,
    minima: options.Minima = None,
    lower: options.Lower = False,
    space_time: options.SpaceTime = False,
    lags: options.Lags = None,
    covariate_file: time_covariates.File = None,
) -> None:
    """Fit models of spatial extremes to station records, and rank them."""
    console, log = consoles()
    maxima, lower = choices.blocks_and_tail(maxima, minima, lower)
    if devices is not None:
        use_devices(devices)
    lags = models.choose_lags(space_time, lags)
    if (wrapper := models.choose_wrapper(local, inverted, nugget)) or lags:
        method = method or "censored-pairwise"
    if method is None and models.are_convolutions(model or []):
        method = "minimum-distance"
    scale, threshold = families.build_margins_option(
        margins, vary or [], threshold, method, resolution=resolution
    )
    fixed = choices.parse_fixed(fix or [])
    censoring = {"threshold": threshold, "points": points, "seed": seed}
    pairs = {"closest": closest, "within": within, "lags": lags}
    chosen = choices.build_method(method, censoring | pairs, choices.FITTED)
    if joint and isinstance(scale, str):
        raise InputError(f"--joint needs {choices.WITH_PARAMETERS}")
    fixed_in_margins = {} if isinstance(scale, str) else split_off_margins(fixed)
    correlation_model = models.build_correlation(correlation, white_noise, covariates)
    names = model or models.default_models(
        chosen, correlation_model is not None, maxima is not None, nugget, wrapper
    )
    unit_warnings = (_RESIDUALS,) if harmonics or autoregression else ()
    steps = MAX_STEPS if max_steps is None else max_steps
    draws_plots = out is not None or not as_json

    with logged_warnings(log) as notes:
        values = choices.parse_start(start)
        starts = models.build_models(
            names, correlation_model, fixed, nugget, kernel, wrapper, values, in_time=bool(lags)
        )
        if chosen is not None:
            for each, _ in starts.values():
                choose_method(each, chosen).check_model(each)
        data = reading_options.load(sphere)
        data, scale = time_covariates.prepared(data, covariate_file, scale, reading_options)
        if harmonics or autoregression:
            data = fit_season(data, harmonics, autoregression).residuals
        data = choices.take_maxima(data, reading_options.block(maxima), coverage, lower).usable()
        chosen = choices.with_usual_threshold(chosen, threshold, data)
        if draws_plots:
            prepare_folder(out or Path())
        log.print(repr(data))
        with collect_warnings():  # Each fit repeats them.
            given = (
                scale
                if isinstance(scale, str)
                else fit_margins(scale, data, fixed_in_margins, block=block, max_steps=steps)
            )
        tasks = {
            name: partial(
                fit, each, data, chosen, given, joint, held, block=block, max_steps=max_steps
            )
            for name, (each, held) in starts.items()
        }
        outcomes, ranked = _rank(run_all(tasks, data, replicates, log))
        shared = list(notes)
        notes += printing.warning_lines(outcomes)
        if as_json:
            print(printing.as_json(outcomes, ranked, shared), flush=True)
        else:
            printing.print_outcomes(outcomes, ranked, console)
    if out is not None:
        files.save_fits(outcomes, out, unit_warnings)
        log.print(f"Saved the fits in {out}", soft_wrap=True)
    plots = list(files.save_plots(outcomes, out)) if draws_plots else []
    for what, path in plots:
        log.print(f"Drew fitted against empirical {what} in {path}", soft_wrap=True)
    if out is not None:
        write_report(outcomes, ranked, plots, [*notes, *unit_warnings], path := out / "report.html")
        log.print(f"Wrote the report, with its checks, in {path}", soft_wrap=True)
