"""Axes, figures and legends for all the plots. Matplotlib is imported only on first use."""

import base64
import io
from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_axes() -> "Axes":
    """Make a pyplot figure with one set of axes, which a notebook shows, and return the axes."""
    # Importing pyplot takes a moment and picks a backend, so it waits until it is needed.
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def add_legend(
    ax: "Axes",
    handles: Iterable["Artist"],
    labels: Iterable[object],
    loc: Literal["best", "upper left", "upper right", "lower left", "lower right"] | None = None,
    fontsize: str | None = None,
) -> None:
    """Add a legend with solid marks, in which a name with dollar signs is text, not a formula."""
    legend = ax.legend(handles, list(map(str, labels)), frameon=False, loc=loc, fontsize=fontsize)
    for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
        text.set_parse_math(False)
        if handle is not None:
            handle.set(alpha=0.9, **({"sizes": [16]} if hasattr(handle, "set_sizes") else {}))


def new_figure(panels: int = 0) -> "Figure":
    """Make a figure for a file, without pyplot, with a row of this many panels."""
    from matplotlib.figure import Figure  # Slow to import, and `--help` should not wait.

    figure = Figure((6 * (panels or 2), 4.8), layout="constrained")
    for index in range(panels):
        figure.add_subplot(1, panels, index + 1)
    return figure


def embedded(picture: "Figure | bytes") -> str:
    """Convert a figure, or the bytes of a PNG file, to a data URL for an HTML page."""
    if not isinstance(picture, bytes):
        picture.savefig(file := io.BytesIO(), format="png", dpi=100, metadata={"Software": None})
        picture = file.getvalue()
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def in_units(quantity: str, units: str | None) -> str:
    """Label a quantity that is in a record's units."""
    return f"{quantity} ({units})" if units else f"{quantity}, in the data's units"
