"""Names that are defined in `layout`."""

from gsmix_jax.inference.margins.layout import Bounds

__all__ = ["Bounds"]
