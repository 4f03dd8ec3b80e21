"""Max-stable processes, the limits of maxima over blocks of time."""

from gsmix_jax.models.maxstable.base import AbstractMaxStable
from gsmix_jax.models.maxstable.extremal_t import ExtremalT, Schlather
from gsmix_jax.models.maxstable.husler_reiss import BrownResnick, Smith
from gsmix_jax.models.maxstable.inverted import Inverted
from gsmix_jax.models.maxstable.max_mixture import MaxMixture
from gsmix_jax.models.maxstable.moving_maximum import MovingMaximum
from gsmix_jax.models.maxstable.smith_stephenson import SmithStephenson

__all__ = [
    "AbstractMaxStable",
    "BrownResnick",
    "ExtremalT",
    "Inverted",
    "MaxMixture",
    "MovingMaximum",
    "Schlather",
    "Smith",
    "SmithStephenson",
]
