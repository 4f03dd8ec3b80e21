import jax
import numpy as np
import pytest
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.analysis.exceedances import chances, chances_of

SITES = gx.Sites(np.random.default_rng(0).uniform(0, 3, (20, 2)))
FIELD, MIXING = gx.PoweredExponential(1.0, 1.0), gx.PoweredExponential(2.0, 1.0)
STUDENT, STORMS = gx.mixture("student", FIELD, df=3.0), gx.BrownResnick(1.0, 1.0)
MODELS = {
    "shared": STUDENT,
    "local scale": gx.LocalMixture(STUDENT, MIXING),
    "local location": gx.LocalMixture(gx.mixture("exponential-shift", FIELD, rate=1.5), MIXING),
    "max-stable": STORMS,
    "inverted": gx.Inverted(STORMS),
}


@pytest.mark.study
@pytest.mark.parametrize("name", MODELS)
def test_counts_agree_with_whole_simulated_rows(name):
    model, rows, counts = MODELS[name], 30_000, np.array([1, 2, 5, 8])
    x = np.asarray(model.sample(jax.random.key(5), SITES, rows))
    for size in (0.01, 0.1):
        tails = size * np.linspace(0.5, 1.5, 20)
        passed = (x > np.asarray(model.marginal.quantile(1 - tails))).sum(1)
        expected = (passed[:, None] >= counts).mean(0)
        found, error = chances(model, jax.random.key(0), SITES, tails, 2**15)
        assert (
            np.abs(found[counts - 1] - expected)
            < 4 * np.sqrt(error[counts - 1] ** 2 + expected / rows)
        ).all()
        assert found.sum() == pytest.approx(tails.sum(), rel=0.02)  # Both are the mean count.


def test_independent_sites_seen_through_gaps_are_binomial():
    model = gx.mixture("gaussian", gx.PoweredExponential(1e-6, 1.0))
    pieces = model.exceedance_pieces(jax.random.key(0), SITES, np.full(20, 0.01), 2**16)
    found = chances_of(pieces, (np.arange(20) < 10)[None])[0]
    # With half of the sites present, one exceedance stands for two.
    assert found[[0, 1, 2, 3]] == pytest.approx(stats.binom.sf([0, 0, 1, 1], 10, 0.01), rel=0.06)
