"""Laws of the random location S and the random scale R of a mixture X = S + R·W."""

from gsmix_jax.laws.base import AbstractLaw, TailDecay
from gsmix_jax.laws.exponential import AsymmetricLaplace, Exponential
from gsmix_jax.laws.gamma import (
    GeneralizedGamma,
    Rayleigh,
    RayleighOverGamma,
    RootGamma,
    RootInverseGamma,
)
from gsmix_jax.laws.pareto import Bridge, GeneralizedPareto, Pareto
from gsmix_jax.laws.wrapped import Wrapped, wrap

__all__ = [
    "AbstractLaw",
    "AsymmetricLaplace",
    "Bridge",
    "Exponential",
    "GeneralizedGamma",
    "GeneralizedPareto",
    "Pareto",
    "Rayleigh",
    "RayleighOverGamma",
    "RootGamma",
    "RootInverseGamma",
    "TailDecay",
    "Wrapped",
    "wrap",
]
