"""Names that are defined in `result`."""

from gsmix_jax.inference.margins.result import (
    FORMAT,
    pack,
    pack_assessment,
    unpack,
    unpack_assessment,
)

__all__ = ["FORMAT", "pack", "pack_assessment", "unpack", "unpack_assessment"]
