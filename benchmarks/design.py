"""The simulation design of Dell'Oro, Gaetan and Opitz, section 6."""

import jax
import numpy as np

import gsmix_jax as gx

SIZES = ((50, 100), (100, 500), (200, 1000), (400, 2000))
CORRELATION = gx.Matern(range=50.0, smoothness=0.5)
# The paper's values where it gives them, and otherwise moderate ones.
LAWS: dict[str, dict[str, float]] = {
    "gaussian": {},
    "exponential-shift": {"rate": 1.0},
    "asymmetric-shift": {"upper_rate": 0.5, "lower_rate": 2.0},
    "laplace": {},
    "variance-gamma": {"shape": 2.5},
    "student": {"df": 2.0},
    "double-pareto": {"shape": 0.4},
    "generalized-pareto": {"shape": 0.3},
    "shifted-laplace": {"rate": 1.0},
    "asymmetric-shifted-laplace": {"upper_rate": 1.1, "lower_rate": 0.85},
    "bridge": {"beta": 0.5, "gamma": 1.0},
    "slash": {"gamma": 2.0},
    "generalized-gamma": {"spread": 0.4, "shape": -0.3},
}


def truth(name: str) -> gx.LocationScaleMixture:
    return gx.mixture(name, CORRELATION, **LAWS[name])


def simulate(name: str, sites: int, rows: int, seed: int) -> gx.Data:
    """Rows of the named mixture at new sites, uniform on a square of side 200."""
    places = np.random.default_rng(seed).uniform(0, 200, (sites, 2))
    return gx.Data(truth(name).sample(jax.random.key(seed), places, rows), places, missing=())
