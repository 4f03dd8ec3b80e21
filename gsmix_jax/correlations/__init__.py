"""Correlation functions of the Gaussian field."""

from gsmix_jax.correlations.anisotropic import Anisotropic
from gsmix_jax.correlations.base import AbstractCorrelation, AbstractIsotropicCorrelation
from gsmix_jax.correlations.isotropic import Matern, PoweredExponential
from gsmix_jax.correlations.mixture import CorrelationMixture
from gsmix_jax.correlations.non_stationary import NonStationary
from gsmix_jax.correlations.white_noise import WhiteNoise

__all__ = [
    "AbstractCorrelation",
    "AbstractIsotropicCorrelation",
    "Anisotropic",
    "CorrelationMixture",
    "Matern",
    "NonStationary",
    "PoweredExponential",
    "WhiteNoise",
]
