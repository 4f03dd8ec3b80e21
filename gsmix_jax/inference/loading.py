"""`load`."""

from os import PathLike
from typing import Any

from gsmix_jax.inference.margins import packing
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.posterior import result as posterior
from gsmix_jax.inference.result import Fit
from gsmix_jax.inference.storage import archive
from gsmix_jax.inference.storage import formats as storage

_READERS = {
    storage.FORMAT: lambda *parts: Fit(*storage.unpack(*parts)),
    packing.FORMAT: lambda *parts: MarginFit(**packing.unpack(*parts)),
    posterior.FORMAT: posterior.Posterior.unpack,
}


def load(path: str | PathLike[str]) -> Any:
    """Read the fit or posterior that its `save` wrote. Nothing in the file is executed."""
    return archive.read(path, _READERS)
