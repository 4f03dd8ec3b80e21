"""`gsmix fit`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from gsmix_jax.cli import choices, families, files, models, options, printing
from gsmix_jax.cli.options import OfMargins, OfMethod, OfModel
from gsmix_jax.cli.report import write_report
from gsmix_jax.cli.running import Outcome, run_all
from gsmix_jax.cli.terminal import consoles, logged_warnings
from gsmix_jax.data.seasonal import fit_season
from gsmix_jax.devices import use_devices
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import fit, fit_margins
from gsmix_jax.inference.comparison import require_comparable
from gsmix_jax.inference.result import DEFAULT_REPLICATES
from gsmix_jax.inference.treatments import split_off_margins
from gsmix_jax.likelihoods.censored import DEFAULT_POINTS

_RESIDUALS = (
    "the fit is to residuals of a season or an autoregression, so levels, readings and results "
    "are residuals too, and not in the record's own units"
)


def _rank(outcomes: list[Outcome]) -> tuple[list[Outcome], bool]:
    try:
        require_comparable({outcome.name: outcome.fit for outcome in outcomes})
    except InputError as reason:
        if len(outcomes) > 1:
            warn(f"the fits are not ranked: {reason}")
        return outcomes, False
    return sorted(outcomes, key=lambda outcome: np.nan_to_num(outcome.criterion, nan=np.inf)), True


def fit_command(
    values: options.Values = None,
    sites: options.SitesFile = None,
    dataset: options.Dataset = None,
    model: Annotated[
        list[str] | None, OfModel(help=f"May be repeated. One of: {', '.join(models.MODELS)}.")
    ] = None,
    correlation: options.Correlation = None,
    kernel: options.Kernel = None,
    covariates: options.Covariates = None,
    white_noise: options.WhiteNoise = False,
    nugget: options.Nugget = False,
    fix: options.Fix = None,
    method: Annotated[
        str | None,
        OfMethod(help=f"One of: {', '.join(choices.METHODS)}. By default, each model's own."),
    ] = None,
    threshold: options.Threshold = None,
    points: Annotated[
        int | None,
        OfMethod(help=f"Censored: quasi-random points a row; {DEFAULT_POINTS} by default."),
    ] = None,
    seed: Annotated[int | None, OfMethod(help="Censored: the seed of those points.")] = None,
    closest: options.Closest = None,
    within: options.Within = None,
    margins: options.Margins = "ranks",
    joint: Annotated[bool, OfMargins("--joint", help="Fit the margins with the model.")] = False,
    vary: options.Vary = None,
    maxima: options.Maxima = None,
    coverage: options.Coverage = None,
    harmonics: Annotated[
        int, OfMargins(min=0, help="Remove an annual cycle of so many waves.")
    ] = 0,
    autoregression: Annotated[int, OfMargins(min=0, help="Remove one of this order.")] = 0,
    block: options.Block = None,
    replicates: Annotated[
        int, OfMethod(min=0, help="Bootstrap replicates, for methods with no likelihood.")
    ] = DEFAULT_REPLICATES,
    devices: options.Devices = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    missing: options.Missing = None,
    sphere: options.Sphere = False,
    local: options.Local = False,
    inverted: options.Inverted = False,
) -> None:
    """Fit models of spatial extremes to station records, and rank them."""
    console, log = consoles()
    if devices is not None:
        use_devices(devices)
    if wrapper := models.choose_wrapper(local, inverted, nugget):
        method = method or "censored-pairwise"
    if method is None and models.are_convolutions(model or []):
        method = "minimum-distance"
    scale, threshold = families.build_scale(margins, vary or [], threshold, method)
    fixed, censoring = (
        choices.parse_fixed(fix or []),
        {"threshold": threshold, "points": points, "seed": seed},
    )
    chosen = choices.build_method(method, censoring | {"closest": closest, "within": within})
    if joint and isinstance(scale, str):
        raise InputError("--joint needs margins with parameters, such as --margins gev")
    of_margins = {} if isinstance(scale, str) else split_off_margins(fixed)
    shape = models.build_correlation(correlation, white_noise, covariates)
    names = model or models.default_models(
        chosen, shape is not None, maxima is not None, nugget, wrapper
    )
    of_units = (_RESIDUALS,) if harmonics or autoregression else ()
    draws = out is not None or not as_json

    with logged_warnings(log) as notes:
        starts = models.build_models(names, shape, fixed, nugget, kernel, wrapper)
        if chosen is not None:
            for start, _ in starts.values():
                chosen.check_model(start)
        data = choices.load_data(
            values, sites, dataset, encoding, decimal, date_order, missing, sphere
        )
        if harmonics or autoregression:
            data = fit_season(data, harmonics, autoregression).residuals
        data = choices.take_maxima(data, maxima, coverage).usable()
        chosen = choices.with_usual_threshold(chosen, threshold, data)
        if draws:
            files.prepare_folder(out or Path())
        log.print(repr(data))
        with collect_warnings():  # Each fit repeats them.
            named = isinstance(scale, str)
            given: Any = scale if named else fit_margins(scale, data, of_margins, block=block)
        tasks = {
            name: partial(fit, start, data, chosen, given, joint, held, block=block)
            for name, (start, held) in starts.items()
        }
        outcomes, ranked = _rank(run_all(tasks, data, replicates, log))
        shared = list(notes)
        notes += printing.warning_lines(outcomes)
        if as_json:
            print(printing.as_json(outcomes, ranked, shared), flush=True)
        else:
            printing.print_outcomes(outcomes, ranked, console)
    if out is not None:
        files.save_fits(outcomes, out, of_units)
        log.print(f"Saved the fits in {out}", soft_wrap=True)
    plots = list(files.save_plots(outcomes, out)) if draws else []
    for what, path in plots:
        log.print(f"Drew fitted against empirical {what} in {path}", soft_wrap=True)
    if out is not None:
        write_report(outcomes, ranked, plots, [*notes, *of_units], path := out / "report.html")
        log.print(f"Wrote the report, with its checks, in {path}", soft_wrap=True)
