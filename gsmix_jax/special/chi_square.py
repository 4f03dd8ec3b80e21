"""Chi-square draws for inner loops. On a CPU, JAX's own are made one at a time."""

import jax
import jax.numpy as jnp
from jax import Array, lax


def chi_square(key: Array, df: Array, shape: tuple[int, ...]) -> Array:
    """Draw chi-square variables with `df` degrees of freedom.

    Marsaglia and Tsang's rejection sampler gives a gamma variable of shape df/2 + 1, which is then
    multiplied by U^(2/df) for a uniform U.
    """
    d = df / 2 + 2 / 3

    def propose(state: tuple[Array, Array]) -> tuple[Array, Array]:
        key, subkey = jax.random.split(state[0])
        first, second, third = 1 - jax.random.uniform(subkey, (3, *shape))
        z = jax.scipy.special.ndtri(first)
        v = (1 + z * lax.rsqrt(9 * d)) ** 3
        rejected = (
            ~(jnp.log(second) < z**2 / 2 + d * (1 - v + jnp.log(v))) & jnp.isfinite(d) & (d > 0)
        )
        drawn = jnp.where(rejected, -1.0, 2 * d * v * third ** (2 / df))
        return key, jnp.where(state[1] == -1, drawn, state[1])

    return lax.while_loop(lambda s: (s[1] == -1).any(), propose, (key, jnp.full(shape, -1.0)))[1]
