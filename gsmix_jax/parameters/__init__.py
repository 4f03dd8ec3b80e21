"""Parameters: their constraints, their dotted names, and the coordinates used to optimise them."""

from gsmix_jax.parameters.declaration import UNSET, Declaration, Scalar, Unset, parameter
from gsmix_jax.parameters.latent import LatentField
from gsmix_jax.parameters.part import Parameter, Part, kind_of, parameters, replace, require_set
from gsmix_jax.parameters.per_site import Constant, PerSite, Shrunk
from gsmix_jax.parameters.spline import Spline
from gsmix_jax.parameters.varying import Linear

__all__ = [
    "UNSET",
    "Constant",
    "Declaration",
    "LatentField",
    "Linear",
    "Parameter",
    "Part",
    "PerSite",
    "Scalar",
    "Shrunk",
    "Spline",
    "Unset",
    "kind_of",
    "parameter",
    "parameters",
    "replace",
    "require_set",
]
