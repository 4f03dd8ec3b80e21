"""Constrained fields, their dotted names, and the coordinates in which they are searched."""

from gsmix_jax.parameters.declaration import UNSET, Declaration, Scalar, Unset, parameter
from gsmix_jax.parameters.part import Parameter, Part, parameters, replace, require_set
from gsmix_jax.parameters.varying import Linear

__all__ = [
    "UNSET",
    "Declaration",
    "Linear",
    "Parameter",
    "Part",
    "Scalar",
    "Unset",
    "parameter",
    "parameters",
    "replace",
    "require_set",
]
