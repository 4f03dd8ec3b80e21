import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import pdist

import gsmix_jax as gx
from tests.helpers import SITES, simulate


def test_the_plot_shows_the_data_and_the_fit():
    data = simulate("gaussian")
    fit = gx.fit(gx.mixture("gaussian", gx.PoweredExponential()), data)
    figure = Figure()
    ax = gx.plot_chi({r"$\bad$": fit}, 0.9, ax=figure.subplots())
    pairs, order = np.triu_indices(8, 1), np.argsort(pdist(SITES))
    points = np.c_[pdist(SITES), gx.empirical_chi(data, 0.9)[pairs]]
    assert_allclose(ax.collections[0].get_offsets(), points)
    assert_allclose(ax.lines[0].get_ydata(), fit.model.chi(SITES, 0.9)[pairs][order])
    figure.draw_without_rendering()  # It would raise if the name were read as a formula.


def test_words_tell_the_two_tails_of_a_shift_apart():
    model = gx.mixture("LM1", gx.PoweredExponential(10 / np.log(2), 1), rate=1)
    words = gx.describe_extremes(model, np.array([[0.0], [10.0]]))
    upper, lower = words.split("For the lowest 1%")
    assert "10 units away" in upper
    assert f"levels off at {2 * stats.norm.sf(0.5):.0%}: asymptotic dependence" in upper
    assert "asymptotic independence, with χ̄ = 0.50" in lower


def test_a_profiles_plot_shades_its_interval():
    fit = gx.fit(gx.mixture("gaussian", gx.PoweredExponential()), simulate("gaussian"))
    profile = gx.profile(fit, "correlation.range")
    ax = gx.plot_profile(profile, 0.9, Figure().subplots())
    assert_allclose(ax.lines[0].get_xydata(), np.c_[profile.values, profile.deviances])
    assert_allclose(ax.lines[1].get_ydata(), stats.chi2(1).ppf(0.9))
    assert_allclose(ax.lines[2].get_xdata(), profile.values * profile.corrected / profile.estimate)
    assert_allclose(ax.patches[0].get_bbox().intervalx, profile.interval(0.9))


def test_a_plot_needs_fits():
    with pytest.raises(gx.InputError, match="plot_chi takes a fit"):
        gx.plot_chi({"a": 1})
