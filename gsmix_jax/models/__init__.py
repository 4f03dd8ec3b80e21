"""Processes: their densities, simulation and tail coefficients."""

from gsmix_jax.models.base import AbstractModel
from gsmix_jax.models.convolution import (
    AbstractConvolution,
    CauchyConvolution,
    CauchyGaussianMixture,
)
from gsmix_jax.models.gaussian_base import AbstractMixture
from gsmix_jax.models.huser_wadsworth import HuserWadsworth
from gsmix_jax.models.latent import Quadrature, SortedSimulation
from gsmix_jax.models.local import LocalMixture
from gsmix_jax.models.maxstable import (
    AbstractMaxStable,
    BrownResnick,
    ExtremalT,
    Inverted,
    MaxMixture,
    MovingMaximum,
    Schlather,
    Smith,
    SmithStephenson,
)
from gsmix_jax.models.mixture import LocationScaleMixture
from gsmix_jax.models.named import MIXTURES, mixture
from gsmix_jax.models.nugget import WithNugget

__all__ = [
    "MIXTURES",
    "AbstractConvolution",
    "AbstractMaxStable",
    "AbstractMixture",
    "AbstractModel",
    "BrownResnick",
    "CauchyConvolution",
    "CauchyGaussianMixture",
    "ExtremalT",
    "HuserWadsworth",
    "Inverted",
    "LocalMixture",
    "LocationScaleMixture",
    "MaxMixture",
    "MovingMaximum",
    "Quadrature",
    "Schlather",
    "Smith",
    "SmithStephenson",
    "SortedSimulation",
    "WithNugget",
    "mixture",
]
