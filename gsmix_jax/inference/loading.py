"""`load`."""

from os import PathLike
from typing import Any

from gsmix_jax.inference import archive, storage
from gsmix_jax.inference.marginal import packing
from gsmix_jax.inference.marginal.results import MarginFit
from gsmix_jax.inference.results import Fit
from gsmix_jax.inference.sampling import posterior

_READERS = {
    storage.FORMAT: lambda *parts: Fit(*storage.unpack(*parts)),
    packing.FORMAT: lambda *parts: MarginFit(**packing.unpack(*parts)),
    posterior.FORMAT: posterior.Posterior.unpack,
}


def load(path: str | PathLike[str]) -> Any:
    """Read the fit or posterior that its `save` wrote. Nothing in the file is executed."""
    return archive.read(path, _READERS)
