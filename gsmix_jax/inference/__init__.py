"""Fitting, uncertainty, comparison and saved results."""

from gsmix_jax.inference.bootstrapping import bootstrap
from gsmix_jax.inference.comparison import compare
from gsmix_jax.inference.estimators.distance.method import MinimumDistance
from gsmix_jax.inference.estimators.two_step import TwoStep
from gsmix_jax.inference.fit import fit
from gsmix_jax.inference.loading import load
from gsmix_jax.inference.many import fit_many
from gsmix_jax.inference.margins.fitting import fit_margins
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.posterior.result import Posterior
from gsmix_jax.inference.posterior.sampling import sample_posterior
from gsmix_jax.inference.problem import initialise
from gsmix_jax.inference.profiles import BoundaryTest, Profile, boundary_test, profile
from gsmix_jax.inference.result import Fit
from gsmix_jax.inference.uncertainty.bootstrap import Bootstrap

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
