"""Distributions of one site's values, in the data's own units."""

from gsmix_jax.margins.base import AbstractMargin
from gsmix_jax.margins.extended import ExtendedGPD
from gsmix_jax.margins.extreme import GEV, GPD
from gsmix_jax.margins.skew_t import SkewT
from gsmix_jax.margins.spliced import Spliced

__all__ = ["GEV", "GPD", "AbstractMargin", "ExtendedGPD", "SkewT", "Spliced"]
