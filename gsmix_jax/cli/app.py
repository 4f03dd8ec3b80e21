"""The entry point: its commands, and errors without tracebacks."""

import sys
from collections.abc import Sequence

import typer
from typer.core import TyperGroup

from gsmix_jax.cli.advice import reworded, start_command
from gsmix_jax.cli.analyse import analyse_command
from gsmix_jax.cli.cache import keep_compiled_code
from gsmix_jax.cli.events import events_command
from gsmix_jax.cli.fit import fit_command
from gsmix_jax.cli.interrupts import exit_on_interrupt
from gsmix_jax.cli.margins import margins_command
from gsmix_jax.cli.posterior import posterior_command
from gsmix_jax.cli.predict import predict_command
from gsmix_jax.cli.risk import risk_command
from gsmix_jax.cli.simulate import simulate_command
from gsmix_jax.errors import InputError

BAD_INPUT = 2

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command("analyse")(analyse_command)
app.command("analyze", hidden=True)(analyse_command)
app.command("events")(events_command)
app.command("fit")(fit_command)
app.command("margins")(margins_command)
app.command("posterior")(posterior_command)
app.command("predict")(predict_command)
app.command("risk")(risk_command)
app.command("simulate")(simulate_command)


def flags_by_command(group: object) -> dict[str, set[str]]:
    """List the flags of each command of the built application."""
    assert isinstance(group, TyperGroup)
    return {
        name: {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        for name, command in group.commands.items()
        if not command.hidden
    }


@app.callback()
def before_any_command(context: typer.Context) -> None:
    """Model how extremes occur together in space, and how likely the next joint one is."""
    command = str(context.invoked_subcommand).replace("analyze", "analyse")
    start_command(command, flags_by_command(context.command))
    keep_compiled_code()


def _set_encodings() -> None:
    """Write UTF-8 to a file or a pipe, whatever the locale, and to a console what it can show."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            # A console with a narrow encoding must not cost the user a finished fit.
            reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Bad input ends with one message and status 2, and Ctrl-C with 130."""
    _set_encodings()
    if arguments is None:  # Otherwise the process is another program's.
        exit_on_interrupt()
    try:
        app(arguments, prog_name="gsmix")
    except (InputError, OSError) as error:
        print(f"error: {reworded(str(error))}", file=sys.stderr)
        sys.exit(BAD_INPUT)
