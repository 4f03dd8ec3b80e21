"""The entry point: its commands, the compilation cache, and errors without tracebacks."""

import os
import sys
from collections.abc import Sequence

import jax
import typer
from platformdirs import user_cache_path

from gsmix_jax.cli.analyse import analyse_command
from gsmix_jax.cli.fit import fit_command
from gsmix_jax.cli.margins import margins_command
from gsmix_jax.cli.posterior import posterior_command
from gsmix_jax.cli.predict import predict_command, simulate_command
from gsmix_jax.cli.risk import risk_command
from gsmix_jax.errors import InputError

BAD_INPUT = 2

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command("analyse")(analyse_command)
app.command("analyze", hidden=True)(analyse_command)
app.command("fit")(fit_command)
app.command("margins")(margins_command)
app.command("posterior")(posterior_command)
app.command("predict")(predict_command)
app.command("risk")(risk_command)
app.command("simulate")(simulate_command)


@app.callback()
def before_any_command() -> None:
    """Model how extremes occur together in space, and how likely the next joint one is."""
    _keep_compiled_code()


def _keep_compiled_code() -> None:
    """Turn on JAX's compilation cache, in the user's cache folder unless another is set."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = user_cache_path("gsmix", ensure_exists=True)
        except OSError:
            return  # A cache only saves time.
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Bad input ends with one message and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        # A console or pipe with a narrow encoding must not cost the user a finished fit.
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="gsmix")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
