"""Processes: their densities, simulation and tail coefficients."""

from gsmix_jax.models.base import AbstractModel
from gsmix_jax.models.latent import Quadrature, SortedSimulation
from gsmix_jax.models.maxstable import (
    AbstractMaxStable,
    BrownResnick,
    ExtremalT,
    MaxMixture,
    Schlather,
    Smith,
)
from gsmix_jax.models.mixture import LocationScaleMixture
from gsmix_jax.models.named import MIXTURES, mixture

__all__ = [
    "MIXTURES",
    "AbstractMaxStable",
    "AbstractModel",
    "BrownResnick",
    "ExtremalT",
    "LocationScaleMixture",
    "MaxMixture",
    "Quadrature",
    "Schlather",
    "Smith",
    "SortedSimulation",
    "mixture",
]
