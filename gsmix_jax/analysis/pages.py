"""What the reports share: a folder to write to, figures, and pages with their pictures inside."""

import base64
import io
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING

from gsmix_jax.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


def new_figure(panels: int = 0) -> "Figure":
    from matplotlib.figure import Figure  # Slow to import, and `--help` should not wait.

    figure = Figure((6 * (panels or 2), 4.8), layout="constrained")
    for index in range(panels):
        figure.add_subplot(1, panels, index + 1)
    return figure


def embedded(picture: "Figure | bytes") -> str:
    """Turn a figure, or the bytes of a PNG file, into an address that holds the picture."""
    if not isinstance(picture, bytes):
        picture.savefig(file := io.BytesIO(), format="png", dpi=100, metadata={"Software": None})
        picture = file.getvalue()
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def render(template: str, **content: object) -> str:
    """Fill one of the templates. All text is escaped, so a site's name stays text."""
    import jinja2  # Only a report needs it.

    loader = jinja2.PackageLoader("gsmix_jax.analysis")
    pages = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return pages.get_template(template).render(content)
