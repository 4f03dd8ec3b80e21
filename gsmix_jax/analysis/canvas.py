"""What all plots share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def new_axes() -> "Axes":
    # Importing pyplot takes a moment and picks a backend, so it waits until it is needed.
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def add_legend(ax: "Axes", handles: list[Any], labels: Iterable[object], **options: Any) -> None:
    """A legend with solid marks, in which a name with dollar signs is text and not a formula."""
    legend = ax.legend(handles, list(map(str, labels)), frameon=False, **options)
    for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
        text.set_parse_math(False)
        if handle is not None:
            handle.set(alpha=0.9, **({"sizes": [16]} if hasattr(handle, "set_sizes") else {}))
