"""Special functions and numerical rules. Nothing here knows of sites or models."""

from gsmix_jax.special.bessel import log_bessel_k

__all__ = ["log_bessel_k"]
