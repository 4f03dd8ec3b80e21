"""`gsmix fit`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, get_args

import numpy as np

from gsmix_jax.cli import choices, families, files, models, options, printing
from gsmix_jax.cli.options import OfMargins, OfMethod, OfModel
from gsmix_jax.cli.running import Outcome, run_all
from gsmix_jax.cli.terminal import consoles, logged_warnings
from gsmix_jax.data.seasonal import fit_season
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import fit, fit_margins
from gsmix_jax.inference.comparison import require_comparable
from gsmix_jax.inference.first_stage import split_off_margins
from gsmix_jax.inference.results import DEFAULT_REPLICATES
from gsmix_jax.likelihoods.base import require_served
from gsmix_jax.likelihoods.censored import DEFAULT_POINTS
from gsmix_jax.likelihoods.preparation import Margins
from gsmix_jax.margins import Spliced

_SCALES: dict[str, Any] = {name: name for name in get_args(Margins)} | families.FAMILIES


def _rank(outcomes: list[Outcome]) -> tuple[list[Outcome], bool]:
    try:
        require_comparable({outcome.name: outcome.fit for outcome in outcomes})
    except InputError as reason:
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
    correlation: Annotated[
        str | None, OfModel(help=f"One of: {', '.join(models.CORRELATIONS)}; the first by default.")
    ] = None,
    covariates: Annotated[
        str | None, OfModel(help='Let the range vary with these: altitude, or "altitude + lon".')
    ] = None,
    white_noise: Annotated[bool, OfModel("--white-noise", help="Add a white-noise share.")] = False,
    fix: Annotated[list[str] | None, OfModel(help="Hold a parameter: scale.df=4.")] = None,
    method: Annotated[
        str | None,
        OfMethod(
            help=f"One of: {', '.join(choices.METHODS)}. By default full, or pairwise for maxima."
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        OfMethod(help=f"Censor below this probability; {choices.DEFAULT_THRESHOLD} by default."),
    ] = None,
    points: Annotated[
        int | None,
        OfMethod(help=f"Censored: quasi-random points a row; {DEFAULT_POINTS} by default."),
    ] = None,
    seed: Annotated[int | None, OfMethod(help="Censored: the seed of those points.")] = None,
    closest: Annotated[float | None, OfMethod(help="Pairwise: the closest share, as 0.1.")] = None,
    within: Annotated[float | None, OfMethod(help="Pairwise: the greatest distance.")] = None,
    margins: Annotated[str, OfMargins(help=f"The values' scale: {', '.join(_SCALES)}.")] = "ranks",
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
        int, OfMethod(min=0, help="Bootstrap replicates for two-step errors; 0 for none.")
    ] = DEFAULT_REPLICATES,
    out: options.Out = None,
    as_json: options.AsJson = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    missing: options.Missing = None,
) -> None:
    """Fit Gaussian mixtures or max-stable processes to station records, and rank them."""
    console, log = consoles()
    scale: Any = choices.choose("--margins", margins, _SCALES)
    fixed = choices.parse_fixed(fix or [])
    # A spliced margin's tail starts where any censoring ends.
    splice = threshold if scale is Spliced else None
    censors = splice is None or str(method).lower() == "censored"
    censoring = {"threshold": threshold if censors else None, "points": points, "seed": seed}
    chosen = choices.build_method(method, censoring | {"closest": closest, "within": within})
    if not isinstance(scale, str):
        scale = families.build_margin(scale, vary or [], splice)
    elif vary or joint:
        raise InputError("--vary and --joint need margins with parameters, such as --margins gev")
    of_margins = {} if isinstance(scale, str) else split_off_margins(fixed)
    shape = models.build_correlation(correlation, white_noise, covariates)
    names = model or models.default_models(chosen, shape is not None, maxima is not None)
    draws = out is not None or not as_json

    with logged_warnings(log) as notes:
        starts = models.build_models(names, shape, fixed)
        for start, _ in starts.values() if chosen else ():
            require_served(start, chosen)
        data = choices.load_data(values, sites, dataset, encoding, decimal, date_order, missing)
        if harmonics or autoregression:
            data = fit_season(data, harmonics, autoregression).residuals
        data = choices.take_maxima(data, maxima, coverage).usable()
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
        files.save_fits(outcomes, out)
        log.print(f"Saved the fits in {out}", soft_wrap=True)
    for what, path in files.save_plots(outcomes, out) if draws else ():
        log.print(f"Drew fitted against empirical {what} in {path}", soft_wrap=True)
