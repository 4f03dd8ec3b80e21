"""Fitting, uncertainty, comparison and saved results."""

from gsmix_jax.inference.comparison import compare
from gsmix_jax.inference.distance.method import MinimumDistance
from gsmix_jax.inference.estimation import initialise
from gsmix_jax.inference.fitting import fit
from gsmix_jax.inference.loading import load
from gsmix_jax.inference.many import fit_many
from gsmix_jax.inference.marginal.fitting import fit_margins
from gsmix_jax.inference.marginal.results import MarginFit
from gsmix_jax.inference.profiles import BoundaryTest, Profile, boundary_test, profile
from gsmix_jax.inference.resampling.bootstrap import bootstrap
from gsmix_jax.inference.resampling.results import Bootstrap
from gsmix_jax.inference.results import Fit
from gsmix_jax.inference.sampling.posterior import Posterior
from gsmix_jax.inference.sampling.sampling import sample_posterior
from gsmix_jax.inference.two_step import TwoStep

__all__ = [
    "Bootstrap",
    "BoundaryTest",
    "Fit",
    "MarginFit",
    "MinimumDistance",
    "Posterior",
    "Profile",
    "TwoStep",
    "bootstrap",
    "boundary_test",
    "compare",
    "fit",
    "fit_many",
    "fit_margins",
    "initialise",
    "load",
    "profile",
    "sample_posterior",
]
