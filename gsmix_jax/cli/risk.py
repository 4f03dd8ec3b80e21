"""The `gsmix risk` command."""

from typing import Annotated

import pandas as pd
from typer import Option

from gsmix_jax.analysis import joint_risk, probability_ratio, regional_return_levels
from gsmix_jax.analysis.output import prepare_folder, write_csv
from gsmix_jax.analysis.risk import DEFAULT_DRAWS
from gsmix_jax.analysis.words import units_suffix
from gsmix_jax.cli import options, saved, time_covariates
from gsmix_jax.cli.terminal import consoles, frame_table, json_text, logged_warnings, print_plainly
from gsmix_jax.devices import use_devices
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference import Fit, Posterior, bootstrap
from gsmix_jax.inference.result import DEFAULT_REPLICATES
from gsmix_jax.inference.uncertainty.sandwich import Sandwich

_HEADINGS = {
    "joint_risk": "The chance that so many sites exceed their levels in one row",
    "return_levels": "Return levels of the sites' mean, minimum and maximum",
}
_OF_EVENTS = ("events_", "rows_", "observed_")
_SHORT = {f"{of}_{end}": end for of in ("events", "rows") for end in ("lower", "upper")} | {
    "observed_events_a_year": "observed",
    "observed_rows_an_event": "observed",
}


def risk_command(
    fit: saved.Saved,
    above: Annotated[
        list[str] | None,
        Option(help="The level to exceed: one number, or DUB=30 for each site that counts."),
    ] = None,
    period: Annotated[
        list[float] | None,
        Option(
            help="A return period in years for the region's return levels, which may be repeated."
        ),
    ] = None,
    site: Annotated[
        list[str] | None,
        Option(help="A station that counts, which may be repeated. By default all of them count."),
    ] = None,
    at: saved.At = None,
    margins: saved.Margins = None,
    time: saved.Time = None,
    per_year: Annotated[
        float | None, Option(help="The number of rows in a year, if the times do not tell.")
    ] = None,
    level: saved.Level = 0.95,
    draws: Annotated[
        int, Option(help="The number of simulated rows. More of them lower the Monte Carlo error.")
    ] = DEFAULT_DRAWS,
    replicates: Annotated[
        int | None,
        Option(
            min=0,
            help="The number of bootstrap replicates. By default there are none, but "
            f"{DEFAULT_REPLICATES} for --period or for a method with no likelihood.",
        ),
    ] = None,
    block: options.Block = None,
    seed: saved.Seed = 0,
    devices: options.Devices = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    events: Annotated[
        int, Option(help="How many simulated rows should exceed the highest return level.")
    ] = 200,
    below: Annotated[
        list[str] | None,
        Option(help="For a fit of low extremes, the level to fall below: -5, or DUB=-5."),
    ] = None,
    run: options.Run = None,
    given: time_covariates.Given = None,
    reference: time_covariates.Reference = None,
) -> None:
    """Estimate how often many sites exceed their levels together, from a saved fit."""
    console, log = consoles()
    if devices is not None:
        use_devices(devices)
    if not (above or below or period):
        raise InputError(
            "give --above LEVEL (or --below for low extremes), --period YEARS, or both"
        )
    if run and not (above or below):
        raise InputError("--run counts the events beyond a level; give --above LEVEL too")
    if site and at:
        raise InputError("give --site or --at, not both")
    with logged_warnings(log) as notes:
        result, key = saved.open_result(fit), saved.key_of(seed)
        units = saved.unit_options(margins, time, given)
        levels = saved.levels_for(result, above, below)
        where = site or saved.places(result.data.sites, at, None, encoding, decimal)
        if where is None and isinstance(levels, dict):
            where = list(levels)
        if out is not None:
            prepare_folder(out)

        ratios = None
        if (other := time_covariates.values_of(reference, "--reference")) is not None:
            if levels is None:
                raise InputError("--reference needs the level to compare, as --above or --below")
            climate = {"time": units["time"], "given": units["given"], "reference": other}
            own = units["margins"] or result
            ratios = probability_ratio(
                own, levels, where, **climate, level=level, per_year=per_year
            )

        def answers(result: Fit | Posterior) -> dict[str, pd.DataFrame]:
            found = {}
            if levels is not None:
                found["joint_risk"] = joint_risk(
                    result,
                    levels,
                    where,
                    draws=draws,
                    run=run,
                    **units,
                    per_year=per_year,
                    level=level,
                    key=key,
                )
            if period:
                found["return_levels"] = regional_return_levels(
                    result,
                    period,
                    where,
                    **units,
                    per_year=per_year,
                    level=level,
                    events=events,
                    key=key,
                )
            return found

        if isinstance(result, Fit):
            errors = result.propagated_errors if replicates is None else None
            if isinstance(errors, Sandwich):  # The region's return levels need a bootstrap.
                result, kept = result.with_block(block) if block else result, not period
            else:
                kept = errors is not None and not block
            if not kept and replicates != 0:
                with collect_warnings():
                    answers(result)  # Bad input should not wait for the bootstrap.
                count = replicates or DEFAULT_REPLICATES
                result = result.with_bootstrap(bootstrap(result, key, count, block=block))
        elif block or replicates:
            warn(
                "a posterior's intervals come from its draws, so --block and --replicates make no "
                "difference here; gsmix posterior --block sets its blocks"
            )
        tables = answers(result) | ({} if ratios is None else {"probability_ratio": ratios})
        if as_json:
            found = {name: table.reset_index().to_dict("records") for name, table in tables.items()}
            print(json_text(found | {"warnings": list(dict.fromkeys(notes))}))
        for name, table in tables.items():
            if not as_json and table is ratios:
                time_covariates.print_chances(table, " at each site", level, console)
            elif not as_json:
                own = result.data.units if name == "return_levels" else None
                heading = _HEADINGS[name] + units_suffix(own)
                heading = heading.replace("exceed", "fall below") if result.lower else heading
                console.print(f"\n{heading}, with {100 * level:g}% intervals", style="bold")
                spells = [column for column in table if column.startswith(_OF_EVENTS)]
                print_plainly(frame_table(table.drop(columns=spells)), 3, console)
                if spells:
                    heading = f"Such events, each of which ends after {run} rows with fewer sites"
                    console.print(f"\n{heading}", style="bold")
                    print_plainly(
                        frame_table(table.filter(spells).rename(columns=_SHORT)), 3, console
                    )
            if out is not None:
                write_csv(table.reset_index(), out / f"{name.replace('_', '-')}.csv")
