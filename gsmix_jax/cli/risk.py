"""`gsmix risk`."""

from typing import Annotated, Any

from typer import Option

from gsmix_jax.analysis import joint_risk, regional_return_levels
from gsmix_jax.analysis.risk import DEFAULT_DRAWS
from gsmix_jax.analysis.spreadsheet import write_csv
from gsmix_jax.cli import choices, options, saved
from gsmix_jax.cli.files import prepare_folder
from gsmix_jax.cli.terminal import consoles, frame_table, json_text, logged_warnings, print_plainly
from gsmix_jax.devices import use_devices
from gsmix_jax.errors import InputError, collect_warnings
from gsmix_jax.inference import Fit, bootstrap
from gsmix_jax.inference.result import DEFAULT_REPLICATES

_HEADINGS = {
    "joint_risk": "The chance that so many sites exceed their levels in one row",
    "return_levels": "Return levels of the sites' mean, minimum and maximum",
}


def risk_command(
    fit: saved.Saved,
    above: Annotated[
        list[str] | None, Option(help="One level for all sites, or DUB=30 for each that counts.")
    ] = None,
    period: Annotated[
        list[float] | None, Option(help="Years, for return levels of the region; may be repeated.")
    ] = None,
    site: Annotated[list[str] | None, Option(help="A station that counts; by default all.")] = None,
    at: saved.At = None,
    margins: saved.Margins = None,
    time: saved.Time = None,
    per_year: Annotated[
        float | None, Option(help="Rows in a year, if the times do not tell.")
    ] = None,
    level: saved.Level = 0.95,
    draws: Annotated[int, Option(help="More of them lower the Monte Carlo error.")] = DEFAULT_DRAWS,
    replicates: Annotated[
        int | None,
        Option(min=0, help=f"Of the bootstrap; {DEFAULT_REPLICATES} unless the fit has intervals."),
    ] = None,
    block: options.Block = None,
    seed: saved.Seed = 0,
    devices: options.Devices = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """How often do many sites pass their levels together?"""
    console, log = consoles()
    if devices is not None:
        use_devices(devices)
    if not (above or period):
        raise InputError("give --above LEVEL, --period YEARS, or both")
    if site and at:
        raise InputError("give --site or --at, not both")
    with logged_warnings(log) as notes:
        result, key = saved.open_result(fit), saved.key_of(seed)
        how = saved.unit_options(margins, time) | {"per_year": per_year, "level": level, "key": key}
        levels, where = (
            choices.parse_levels(above) if above else None,
            site or saved.places(result, at, None, encoding, decimal),
        )
        if where is None and isinstance(levels, dict):
            where = list(levels)
        if out is not None:
            prepare_folder(out)

        def answers(result: Any) -> dict[str, Any]:
            found = {}
            if above:
                found["joint_risk"] = joint_risk(result, levels, where, draws=draws, **how)
            if period:
                found["return_levels"] = regional_return_levels(result, period, where, **how)
            return found

        if isinstance(result, Fit):
            errors = result.propagated_errors if replicates is None else None
            if errors is not None and errors is result.sandwich:
                result, kept = result.with_block(block or result.block), True
            else:
                kept = errors is not None and not block
            if not kept and replicates != 0:
                with collect_warnings():
                    answers(result)  # Bad input should not wait for the bootstrap.
                count = replicates or DEFAULT_REPLICATES
                result = result.with_bootstrap(bootstrap(result, key, count, block=block))
        tables = answers(result)
        if as_json:
            found = {name: table.reset_index().to_dict("records") for name, table in tables.items()}
            print(json_text(found | {"warnings": list(dict.fromkeys(notes))}))
        for name, table in tables.items():
            if not as_json:
                console.print(f"\n{_HEADINGS[name]}, with {100 * level:g}% intervals", style="bold")
                print_plainly(frame_table(table), 3, console)
            if out is not None:
                write_csv(table.reset_index(), out / f"{name.replace('_', '-')}.csv")
