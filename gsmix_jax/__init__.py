"""Spatial extremes in JAX: how do extremes occur together, and how likely is the next joint one?"""

from gsmix_jax import laws, runtime, special
from gsmix_jax.analysis import describe_extremes, plot_chi, plot_extremal_coefficient, plot_profile
from gsmix_jax.correlations import (
    AbstractCorrelation,
    AbstractIsotropicCorrelation,
    Anisotropic,
    CorrelationMixture,
    Matern,
    NonStationary,
    PoweredExponential,
    WhiteNoise,
)
from gsmix_jax.data import Data, Sites, datasets, read_csv
from gsmix_jax.data.empirical import empirical_chi, empirical_extremal_coefficient
from gsmix_jax.errors import GsmixWarning, InputError
from gsmix_jax.inference import (
    Bootstrap,
    BoundaryTest,
    Fit,
    Profile,
    TwoStep,
    bootstrap,
    boundary_test,
    compare,
    fit,
    initialise,
    load,
    profile,
)
from gsmix_jax.likelihoods import Censored, Full, Pairwise, Restricted, log_likelihood
from gsmix_jax.models import (
    MIXTURES,
    BrownResnick,
    ExtremalT,
    LocationScaleMixture,
    MaxMixture,
    Quadrature,
    Schlather,
    Smith,
    SortedSimulation,
    mixture,
)
from gsmix_jax.parameters import UNSET, Linear, parameter, replace

runtime.configure()

__all__ = [
    "MIXTURES",
    "UNSET",
    "AbstractCorrelation",
    "AbstractIsotropicCorrelation",
    "Anisotropic",
    "Bootstrap",
    "BoundaryTest",
    "BrownResnick",
    "Censored",
    "CorrelationMixture",
    "Data",
    "ExtremalT",
    "Fit",
    "Full",
    "GsmixWarning",
    "InputError",
    "Linear",
    "LocationScaleMixture",
    "Matern",
    "MaxMixture",
    "NonStationary",
    "Pairwise",
    "PoweredExponential",
    "Profile",
    "Quadrature",
    "Restricted",
    "Schlather",
    "Sites",
    "Smith",
    "SortedSimulation",
    "TwoStep",
    "WhiteNoise",
    "bootstrap",
    "boundary_test",
    "compare",
    "datasets",
    "describe_extremes",
    "empirical_chi",
    "empirical_extremal_coefficient",
    "fit",
    "initialise",
    "laws",
    "load",
    "log_likelihood",
    "mixture",
    "parameter",
    "plot_chi",
    "plot_extremal_coefficient",
    "plot_profile",
    "profile",
    "read_csv",
    "replace",
    "special",
]
