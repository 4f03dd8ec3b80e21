"""Chi-square draws for inner loops. On a CPU, JAX's own are made one at a time."""

import jax
import jax.numpy as jnp
from jax import Array, lax


def chi_square(key: Array, df: Array, shape: tuple[int, ...]) -> Array:
    """Marsaglia and Tsang's rejection for a gamma of shape df/2 + 1, times U^(2/df)."""
    d = df / 2 + 2 / 3

    def propose(state: tuple[Array, Array]) -> tuple[Array, Array]:
        key, own = jax.random.split(state[0])
        first, second, third = 1 - jax.random.uniform(own, (3, *shape))
        z = jax.scipy.special.ndtri(first)
        v = (1 + z * lax.rsqrt(9 * d)) ** 3
        refused = (
            ~(jnp.log(second) < z**2 / 2 + d * (1 - v + jnp.log(v))) & jnp.isfinite(d) & (d > 0)
        )
        drawn = jnp.where(refused, -1.0, 2 * d * v * third ** (2 / df))
        return key, jnp.where(state[1] == -1, drawn, state[1])

    return lax.while_loop(lambda s: (s[1] == -1).any(), propose, (key, jnp.full(shape, -1.0)))[1]
