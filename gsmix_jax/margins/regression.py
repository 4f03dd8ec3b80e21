"""Logistic and quantile regression of one site's values on terms in time."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from gsmix_jax.data.arrays import Floats, Mask

# It keeps a slope finite if, say, no exceedance ever falls in winter.
_RIDGE = 1e-3
_SMOOTHING = 0.05  # The width over which the quantile's loss is smoothed, in standard deviations.


def _minimum(
    design: Floats, offset: Floats, share: Floats, weights: Floats, start: float
) -> Floats:
    """Minimise Σ weight · (softplus(offset + η) − share · η), where η = design @ coefficients."""
    ridge = _RIDGE * (np.arange(design.shape[1]) > 0)

    def loss(b: Floats) -> tuple[float, Floats]:
        eta = design @ b
        value = weights @ (np.logaddexp(0, offset + eta) - share * eta) + ridge @ b**2 / 2
        return value, (weights * (expit(offset + eta) - share)) @ design + ridge * b

    def hessian(b: Floats) -> Floats:
        p = expit(offset + design @ b)
        return (design.T * weights * p * (1 - p)) @ design + np.diag(ridge + 1e-12)

    first = start * (ridge == 0)
    options = {"initial_trust_radius": 10.0}
    return minimize(loss, first, jac=True, hess=hessian, method="trust-exact", options=options).x


def _standardised(terms: Floats) -> tuple[Floats, Floats]:
    """Give the (n, 1 + j) design of standardised terms, and the map to the terms' coefficients."""
    means, sizes = terms.mean(0), np.where(np.ptp(terms, axis=0) > 0, terms.std(0), np.inf)
    back = np.diag(np.r_[1, 1 / sizes])
    back[0, 1:] = -means / sizes
    return np.c_[np.ones(len(terms)), terms] @ back, back


def logistic(terms: Floats, events: Mask, weights: Floats) -> tuple[Floats, Floats]:
    """Regress the log odds of events on (n, j) terms, with rows' weights that average 1.

    Returns:
        The intercept and the j slopes, and each row's (n, 1 + j) influence on them.
    """
    (design, back), rate = _standardised(terms), np.average(events, weights=weights)
    if not 0 < rate < 1:
        return np.r_[logit(rate), np.zeros(terms.shape[1])], np.zeros_like(design)
    found = _minimum(design, np.zeros(len(design)), events.astype(float), weights, logit(rate))
    p = expit(design @ found)
    information = (design.T * weights * p * (1 - p)) @ design + _RIDGE * np.eye(len(found))
    influence = np.linalg.solve(information, design.T * weights * (events - p))
    return back @ found, (back @ influence).T


def quantile_slopes(terms: Floats, values: Floats, probability: float) -> Floats:
    """Find the slopes of the values' quantile in (n, j) terms.

    The loss is smoothed (Fernandes, Guerre and Horta 2021), so tied values do not make it stick.
    """
    if len(values) <= terms.shape[1] + 1 or not np.ptp(values):
        return np.zeros(terms.shape[1])
    design, back = _standardised(terms)
    rough = np.linalg.lstsq(design, values)[0]
    width = _SMOOTHING * max((residuals := values - design @ rough).std(), 1e-9 * values.std())
    # The ridge then draws the slopes, very slightly, towards those of least squares.
    offset = (np.quantile(residuals, probability) - residuals) / width
    ones = np.ones(len(values))
    return (back @ (rough + width * _minimum(design, offset, probability * ones, ones, 0.0)))[1:]
