"""Install the project by the notebooks' own cell, and fail if an installed package changes."""

import importlib
import json
import os
import sys
from importlib import metadata
from pathlib import Path

NOTEBOOK = Path(__file__).resolve().parent.parent / "notebooks" / "1-first-analysis.ipynb"
SHOWN = ("jax", "numpy", "scipy", "pandas", "xarray", "numpyro", "arviz", "matplotlib", "typer")


def installed() -> dict[str, str]:
    """Give the version of each package, as `pip freeze` does."""
    return {package.name: package.version for package in metadata.distributions()}


before = installed()
importlib.import_module("jax")  # A hosted kernel may have loaded it, and NumPy.
os.chdir(NOTEBOOK.parent)
cells = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
exec("".join(next(cell for cell in cells if cell["cell_type"] == "code")["source"]), {})
importlib.import_module("gsmix_jax.cli.app")
after = installed()

changed = [
    f"{name} from {version} to {after.get(name)}"
    for name, version in before.items()
    if after.get(name) != version
]
if changed:
    sys.exit(f"Installing the project changed {', '.join(changed)}.")
print(f"None of {len(before)} packages changed. Added: {', '.join(sorted({*after} - {*before}))}.")
print(", ".join(f"{name} {metadata.version(name)}" for name in SHOWN))
