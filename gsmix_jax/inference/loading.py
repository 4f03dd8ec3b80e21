"""`load`: any saved result, from its file."""

from os import PathLike
from typing import Any

from gsmix_jax.inference import packing
from gsmix_jax.inference.margins import result as margin_result
from gsmix_jax.inference.posterior.result import Posterior
from gsmix_jax.inference.result import Fit
from gsmix_jax.inference.storage import archive, formats

_READERS = {
    formats.FIT: lambda *parts: Fit(*packing.unpack(*parts)),
    formats.MARGINS: margin_result.unpack,
    formats.POSTERIOR: Posterior.unpack,
}


def load(path: str | PathLike[str]) -> Any:
    """Read a fit, a fit of margins or a posterior from the file that its `save` wrote.

    Nothing in the file is executed. A class of your own that the result uses must have been
    defined or imported first.

    Args:
        path: The file.

    Returns:
        The `Fit`, `MarginFit` or `Posterior` that was saved, with its data.

    Examples:
        >>> fit = gx.fit_margins(gx.margins.GEV(), gx.block_maxima(gx.datasets.irish_wind()))
        >>> fit.save("maxima.gsmix")
        >>> gx.load("maxima.gsmix").estimates == fit.estimates
        True
    """
    return archive.read(path, _READERS)
