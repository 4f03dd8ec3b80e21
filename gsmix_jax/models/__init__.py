"""The spatial models: their densities, simulation and tail coefficients."""

from gsmix_jax.models.base import AbstractModel, Outcome
from gsmix_jax.models.convolution import (
    AbstractConvolution,
    CauchyConvolution,
    CauchyGaussianMixture,
)
from gsmix_jax.models.marginal import AbstractMarginal, StandardNormal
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
from gsmix_jax.models.mixtures.base import AbstractMixture
from gsmix_jax.models.mixtures.huser_wadsworth import HuserWadsworth
from gsmix_jax.models.mixtures.latent import Quadrature, SortedSimulation
from gsmix_jax.models.mixtures.local import LocalMixture
from gsmix_jax.models.mixtures.location_scale import LocationScaleMixture
from gsmix_jax.models.mixtures.named import MIXTURES, mixture
from gsmix_jax.models.mixtures.nugget import WithNugget
from gsmix_jax.models.mixtures.space_time import SpaceTime

__all__ = [
    "MIXTURES",
    "AbstractConvolution",
    "AbstractMarginal",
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
    "Outcome",
    "Quadrature",
    "Schlather",
    "Smith",
    "SmithStephenson",
    "SortedSimulation",
    "SpaceTime",
    "StandardNormal",
    "WithNugget",
    "mixture",
]
