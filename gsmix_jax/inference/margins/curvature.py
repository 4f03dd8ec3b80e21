"""Names that are defined in `newton`."""

from gsmix_jax.inference.margins.newton import positive_power

__all__ = ["positive_power"]
