"""The `gsmix posterior` command."""

import re
from typing import Annotated

import numpy as np
import pandas as pd
from numpyro import distributions
from rich.table import Table
from rich.text import Text

from gsmix_jax.analysis.output import prepare_folder
from gsmix_jax.cli import choices, families, models, options, time_covariates
from gsmix_jax.cli.options import OfMethod, OfModel, OfSampler
from gsmix_jax.cli.reading import Reading, with_reading_options
from gsmix_jax.cli.saved import key_of
from gsmix_jax.cli.terminal import (
    consoles,
    json_text,
    logged_warnings,
    new_table,
    number,
    print_plainly,
)
from gsmix_jax.devices import use_devices
from gsmix_jax.errors import InputError
from gsmix_jax.inference import Posterior, sample_posterior
from gsmix_jax.inference.blocks import describe_block

_LAWS = (
    "Normal",
    "LogNormal",
    "HalfNormal",
    "Gamma",
    "InverseGamma",
    "Exponential",
    "Beta",
    "Uniform",
)


def _prior(setting: str) -> tuple[str, distributions.Distribution]:
    """Read one `--prior` as a parameter's name and its distribution."""
    found = re.fullmatch(r"(.+)=\s*(\w+)\((.*)\)\s*", setting)
    try:
        name, law, numbers = found.groups() if found else []
        family = choices.choose("--prior's law", law, {k: getattr(distributions, k) for k in _LAWS})
        return name.strip(), family(*map(float, numbers.split(",")), validate_args=True)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"--prior takes NAME=LAW, such as 'scale.df=LogNormal(2, 1)', not {setting!r}"
        ) from None


def _dependence(posterior: Posterior) -> float | None:
    """Give the posterior probability of asymptotic dependence, if the model has one."""
    try:
        return posterior.asymptotic_dependence()
    except InputError:
        return None


def _table(posterior: Posterior, summary: pd.DataFrame) -> Table:
    table = new_table("parameter", "mean", "sd", "95% interval", "R-hat", "effective", "prior")
    for name, mean, sd, _, lower, upper, r_hat, effective in summary.itertuples():
        if "[" not in name:
            interval = f"{number(lower, '.4g')} to {number(upper, '.4g')}"
            figures = (
                number(mean),
                number(sd, ".3g"),
                interval,
                number(r_hat, ".3f"),
                number(effective, ".0f"),
            )
            table.add_row(Text(name), *figures, posterior.priors.get(name, ""))
    return table


@with_reading_options
def posterior_command(
    reading_options: Reading,
    model: Annotated[str | None, OfModel(help=f"The model: {', '.join(models.MODELS)}.")] = None,
    correlation: options.Correlation = None,
    kernel: options.Kernel = None,
    covariates: options.Covariates = None,
    white_noise: options.WhiteNoise = False,
    nugget: options.Nugget = False,
    fix: options.Fix = None,
    prior: Annotated[
        list[str] | None, OfModel(help='A prior distribution, such as "scale.df=LogNormal(2, 1)".')
    ] = None,
    method: Annotated[
        str | None, OfMethod(help=f"The likelihood: {', '.join(choices.SAMPLED)}.")
    ] = None,
    threshold: options.Threshold = None,
    closest: options.Closest = None,
    within: options.Within = None,
    margins: options.Margins = "ranks",
    vary: options.Vary = None,
    maxima: options.Maxima = None,
    coverage: options.Coverage = None,
    block: options.Block = None,
    warmup: Annotated[int, OfSampler(help="The number of warm-up draws in each chain.")] = 500,
    draws: Annotated[int, OfSampler(help="The number of draws that each chain keeps.")] = 500,
    chains: Annotated[int, OfSampler(help="The number of chains, which run in parallel.")] = 2,
    acceptance: Annotated[
        float, OfSampler(help="The target acceptance probability. Raise it to avoid divergences.")
    ] = 0.9,
    seed: Annotated[int, OfSampler(help="The seed of the random numbers.")] = 0,
    devices: options.Devices = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
    sphere: options.Sphere = None,
    local: options.Local = False,
    inverted: options.Inverted = False,
    resolution: options.Resolution = None,
    start: options.Start = None,
    points: options.Points = None,
    minima: options.Minima = None,
    lower: options.Lower = False,
    space_time: options.SpaceTime = False,
    lags: options.Lags = None,
    covariate_file: time_covariates.File = None,
) -> None:
    """Sample the posterior of one model by NUTS, and print it with its diagnostics."""
    console, log = consoles()
    maxima, lower = choices.blocks_and_tail(maxima, minima, lower)
    if devices is not None:
        use_devices(devices)
    lags = models.choose_lags(space_time, lags)
    if (wrapper := models.choose_wrapper(local, inverted, nugget)) or lags:
        method = method or "censored-pairwise"
    method = method or ("factorised" if nugget else None)
    scale, threshold = families.build_margins_option(
        margins, vary or [], threshold, method, resolution=resolution
    )
    settings = {"threshold": threshold, "points": points, "closest": closest, "within": within}
    chosen = choices.build_method(method, settings | {"lags": lags}, choices.SAMPLED)
    fixed, priors = choices.parse_fixed(fix or []), dict(map(_prior, prior or []))
    name = model or (
        "extremal-t"
        if not lags and (maxima or inverted or closest or within or method == "pairwise")
        else "student"
    )
    with logged_warnings(log) as notes:
        correlation_model = models.build_correlation(correlation, white_noise, covariates)
        values = choices.parse_start(start)
        ((name, (first, _)),) = models.build_models(
            [name], correlation_model, {}, nugget, kernel, wrapper, values, in_time=bool(lags)
        ).items()
        data = reading_options.load(sphere)
        data, scale = time_covariates.prepared(data, covariate_file, scale, reading_options)
        data = choices.take_maxima(data, reading_options.block(maxima), coverage, lower)
        chosen = choices.with_usual_threshold(chosen, threshold, data)
        if out is not None:
            prepare_folder(out)
        log.print(f"{data!r}\nsampling {name}")
        posterior = sample_posterior(
            first,
            data,
            chosen,
            key=key_of(seed),
            margins=scale,
            priors=priors,
            fixed=fixed,
            warmup=warmup,
            draws=draws,
            chains=chains,
            block=block,
            acceptance=acceptance,
        )
        summary, probability = posterior.summary(), _dependence(posterior)
        if as_json:
            found = {"model": name, "summary": summary.to_dict("index"), "priors": posterior.priors}
            found |= {"divergences": posterior.divergences, "asymptotic_dependence": probability}
            print(
                json_text(
                    found | {"block": posterior.block, "warnings": list(dict.fromkeys(notes))}
                ),
                flush=True,
            )
        else:
            steps = np.mean(posterior.figures["n_steps"])
            lines = [f"{chains} × {draws} draws, of {steps:.1f} steps each;"]
            lines.append(f"{posterior.divergences} divergent.")
            if probability is not None:
                lines.append(f"Asymptotic dependence has probability {probability:.1%}.")
            console.print(f"\n{name}, with {describe_block(posterior.block)}", style="bold")
            for content in (_table(posterior, summary), Text(" ".join(lines))):
                print_plainly(content, 3, console)
            console.print()
    if out is not None:
        posterior.save(out / "posterior.gsmix")
        log.print(f"Saved the posterior in {out}", soft_wrap=True)
