"""Processes: their densities, simulation and tail coefficients."""

from gsmix_jax.models.base import AbstractModel
from gsmix_jax.models.gaussian_base import AbstractMixture
from gsmix_jax.models.huser_wadsworth import HuserWadsworth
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
from gsmix_jax.models.nugget import WithNugget

__all__ = [
    "MIXTURES",
    "AbstractMaxStable",
    "AbstractMixture",
    "AbstractModel",
    "BrownResnick",
    "ExtremalT",
    "HuserWadsworth",
    "LocationScaleMixture",
    "MaxMixture",
    "Quadrature",
    "Schlather",
    "Smith",
    "SortedSimulation",
    "WithNugget",
    "mixture",
]
