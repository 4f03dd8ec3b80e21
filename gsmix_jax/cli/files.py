"""What `gsmix fit` leaves on disk."""

import itertools
from pathlib import Path
from tempfile import TemporaryFile

from gsmix_jax.analysis import plot_chi
from gsmix_jax.cli.running import Outcome
from gsmix_jax.errors import InputError

_LEVELS = (0.9, 0.95, 0.99)
# A level is drawn if a site has about this many values beyond it; with fewer, points are noise.
_FEWEST_EXCEEDANCES = 10


def prepare_folder(folder: Path) -> None:
    """Find out before the fits, and not after, that nothing can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"cannot write to the folder {folder}: {reason}; choose one with --out"
        ) from None


def save_fits(outcomes: list[Outcome], folder: Path) -> None:
    for outcome in outcomes:
        outcome.fit.save(folder / f"{outcome.name.strip()}.gsmix")


def save_plot(outcomes: list[Outcome], path: Path) -> bool:
    """Draw fitted against empirical χ(u), if any fit has the laws that it needs."""
    from matplotlib.figure import Figure  # Slow to import, and `--help` should not wait.

    fits = {outcome.name: outcome.fit for outcome in outcomes if outcome.meaning}
    if not fits:
        return False
    rows = len(outcomes[0].fit.data.values)
    enough = itertools.takewhile(lambda u: round(rows * (1 - u)) >= _FEWEST_EXCEEDANCES, _LEVELS)
    levels = list(enough)[-2:] or [0.8]
    figure = Figure((6 * len(levels), 4.8), layout="constrained")
    for u, ax in zip(levels, figure.subplots(1, len(levels), squeeze=False)[0], strict=True):
        plot_chi(fits, u, ax=ax)
    figure.savefig(path, dpi=130)
    return True
