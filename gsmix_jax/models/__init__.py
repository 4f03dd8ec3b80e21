"""Processes: their densities, simulation and tail coefficients."""

from gsmix_jax.models.latent import Quadrature, SortedSimulation
from gsmix_jax.models.mixture import LocationScaleMixture
from gsmix_jax.models.named import MIXTURES, mixture

__all__ = ["MIXTURES", "LocationScaleMixture", "Quadrature", "SortedSimulation", "mixture"]
