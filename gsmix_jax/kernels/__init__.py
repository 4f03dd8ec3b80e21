"""The shapes of storms, for Cauchy convolutions and moving maxima."""

from gsmix_jax.kernels.base import AbstractKernel
from gsmix_jax.kernels.named import Compact, Indicator, PoweredExponential

__all__ = ["AbstractKernel", "Compact", "Indicator", "PoweredExponential"]
