"""The check that a law's density integrates to 1.

A user's law with a wrong constant or support would give a wrong fit without any other sign.
"""

from typing import Literal

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from gsmix_jax.errors import InputError
from gsmix_jax.laws.base import AbstractLaw
from gsmix_jax.laws.noise import NormalNoise
from gsmix_jax.laws.wrapped import Wrapped
from gsmix_jax.parameters.part import unset_names

Role = Literal["location", "scale"]


@eqx.filter_jit
def _mass(law: AbstractLaw, role: Role) -> Array:
    if role == "scale":
        return jnp.exp(law.log_mean(jnp.zeros_like, 96))
    noise, x = NormalNoise(jnp.zeros(())), jnp.ones(())
    above, below = (law.log_convolved_tail(x, sign, noise) for sign in (1.0, -1.0))
    return jnp.exp(above) + jnp.exp(below)


def check_mass(law: AbstractLaw | None, role: Role, when: str) -> None:
    """Refuse a law whose density, as a mixture integrates it in this role, has the wrong mass."""
    if law is None or unset_names(law):
        return
    ours = type(law).__module__.startswith("gsmix_jax.") and not isinstance(law, Wrapped)
    if ours and (role == "location" or law.support[0] >= 0):
        return
    if not abs((mass := float(_mass(law, role))) - 1) < 1e-3:
        raise InputError(
            f"the density of the {role} law {law!r} integrates to {mass:.4g}{when}, not 1; check "
            "its log_pdf and its support, which for a scale is positive, and that it is smooth "
            "with one mode"
        )
