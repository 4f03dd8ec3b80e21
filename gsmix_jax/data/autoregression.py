"""An autoregression at each site, run through gaps by a Kalman filter. Arrays are (n, m)."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_discrete_lyapunov

from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError
from gsmix_jax.special.elementary import matmul

_RUNS_PER_LAG = 10


def _transition(lags: Floats) -> Floats:
    """Build the companion matrix of an autoregression with these coefficients."""
    return np.vstack([lags, np.eye(len(lags))[:-1]])


def fit_lags(series: Floats, order: int, site: str) -> Floats:
    """Fit one site's autoregression by least squares, over the runs of values with no gap."""
    runs = sliding_window_view(np.r_[series, np.full(order, np.nan)], order + 1)[:, ::-1]
    runs = runs[~np.isnan(runs).any(1)]
    if len(runs) < _RUNS_PER_LAG * order:
        raise InputError(
            f"site {site} has {len(runs)} runs of {order + 1} consecutive values, too few for an "
            f"autoregression of order {order}; lower the order (--autoregression), or leave the "
            "site out (--leave-out)"
        )
    lags = np.linalg.lstsq(runs[:, 1:], runs[:, 0])[0]
    if order and np.abs(np.linalg.eigvals(_transition(lags))).max() >= 1:
        raise InputError(f"the autoregression at site {site} is not stationary; is there a trend?")
    return lags


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0, 1), out_axes=1)
def _filter(undo: bool, transition: Array, stationary: Array, series: Array) -> Array:
    def step(state: tuple[Array, Array], given: Array) -> tuple[tuple[Array, Array], Array]:
        (mean, covariance), gap = state, jnp.isnan(given)
        sd = jnp.sqrt(covariance[0, 0])
        error = given * sd if undo else given - mean[0]
        gain = jnp.where(gap, 0.0, covariance[0] / covariance[0, 0])
        following = matmul(transition, mean + gain * jnp.where(gap, 0.0, error))
        covariance = matmul(transition, covariance - jnp.outer(gain, covariance[0]))
        covariance = matmul(covariance, transition.T).at[0, 0].add(1)
        return (following, covariance), mean[0] + error if undo else error / sd

    return lax.scan(step, (jnp.zeros(len(transition)), stationary), series)[1]


def run_filter(lags: Floats, series: Floats, undo: bool = False) -> Floats:
    """Compute each value's prediction error or, with `undo`, the values from those errors.

    After a gap a prediction is poorer, so its error is scaled down to the size of the others.
    `lags` holds the (m, order) coefficients.
    """
    if not (order := lags.shape[1]):
        return series
    transitions = np.array([_transition(row) for row in lags])
    noise = np.outer(*[np.eye(order)[0]] * 2)
    stationary = np.array([solve_discrete_lyapunov(each, noise) for each in transitions])
    return np.asarray(_filter(undo, transitions, stationary, series), float)
