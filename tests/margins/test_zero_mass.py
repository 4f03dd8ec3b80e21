import dataclasses
import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import gsmix_jax as gx
from gsmix_jax.cli.app import app
from gsmix_jax.errors import collect_warnings
from gsmix_jax.margins import GEV

LAW = stats.genextreme(-0.1, 60, 25)


def flows(sign=1):
    values = LAW.rvs(60, random_state=3)
    values[::3] = 0
    return sign * values


def fitted(values, margin=None):
    with collect_warnings():
        return gx.fit_margins(margin or GEV(), values)


@pytest.mark.parametrize(("zeros", "location"), [("lowest", 2.0), ("highest", -2.0)])
def test_the_law_is_that_of_a_gev_that_is_clipped_and_sometimes_zero(zeros, location):
    margin, rng = GEV(location, 2.0, 0.1, zero_mass=0.3, zeros=zeros), np.random.default_rng(0)
    law, sign = stats.genextreme(-0.1, location, 2), np.sign(location)
    draws = law.rvs(200_000, random_state=rng)
    draws[(sign * draws < 0) | (rng.uniform(size=draws.size) < 0.3)] = 0
    x, u = np.array([-4, -1, 0, 1, 4.0]), np.array([0.05, 0.2, 0.35, 0.7, 0.9])
    assert_allclose(margin.cdf(x), (draws[:, None] <= x).mean(0), atol=0.004)
    assert_allclose(margin.sf(x), 1 - margin.cdf(x), atol=1e-14)
    assert_allclose(margin.quantile(u), np.quantile(draws, u), atol=0.05)
    density = np.where(sign * x > 0, 0.7 * law.pdf(x), 0)
    density[2] = 0.3 + 0.7 * (law.cdf(0) if sign > 0 else law.sf(0))
    assert_allclose(np.exp(margin.log_pdf(x)), density)
    assert margin.quantile(0.0 if sign > 0 else 1.0) == 0
    own = np.asarray(margin.sample(jax.random.key(0), 20_000))
    assert stats.ks_2samp(own, draws).pvalue > 0.01


def test_a_fit_finds_the_mass_and_fits_the_other_values_as_scipy_does(tmp_path):
    with pytest.warns(gx.GsmixWarning, match="20 values at site 0 are 0, so the GEV has a mass"):
        fit = gx.fit_margins(GEV(), flows())
    law = stats.genextreme(*stats.genextreme.fit(flows()[flows() > 0], -0.1, loc=60, scale=25))
    table = fit.return_levels([1.2, 100])
    assert fit.estimates["zero_mass[0]"] == pytest.approx(1 / 3)
    assert not fit.fixed
    assert_allclose(table["return_level"], [0, law.isf(0.01 * 1.5)], rtol=1e-4)
    fit.save(tmp_path / "fit.gsmix")
    pd.testing.assert_frame_equal(gx.load(tmp_path / "fit.gsmix").return_levels([1.2, 100]), table)


def test_errors_allow_for_the_share_of_zeros():
    """At a period of 2 years most of the error comes from that share."""
    rng = np.random.default_rng(1)
    values = LAW.rvs((200, 400), random_state=rng) * (rng.uniform(size=(200, 400)) > 0.4)
    table = fitted(gx.Data(values, rng.uniform(size=(400, 2)))).return_levels([2, 50])
    for period, rows in table.groupby(level="period"):
        assert rows["standard_error"].mean() == pytest.approx(rows["return_level"].std(), rel=0.15)
        true = LAW.isf(1 / period / 0.6)
        assert ((rows["lower"] < true) & (true < rows["upper"])).mean() > 0.9


def test_no_level_of_a_negated_record_passes_zero():
    fit = fitted(flows(-1))
    table = fit.return_levels([1.5, 100])
    assert fit.model.zeros == "highest"
    assert table["return_level"].iloc[0] == pytest.approx(fit.model.quantile(1 / 3).item())
    assert (table.iloc[1] == 0).all()


def test_other_records_get_no_mass():
    values = LAW.rvs(60, random_state=3)
    for zeros in ([0], [0, 0, -1]):
        assert fitted(np.r_[zeros, values[len(zeros) :]]).model.zero_mass is None
    assert fitted(np.r_[0, 0, values[2:]], GEV(zeros="ordinary")).model.zero_mass is None
    with pytest.raises(gx.InputError, match="values at site 0 are below 0"):
        fitted(np.r_[-1, values], GEV(zero_mass=gx.PerSite()))


def test_the_command_line_finds_the_mass(tmp_path):
    pd.DataFrame({"year": range(1961, 2021), "A": flows()}).to_csv(tmp_path / "v.csv", index=False)
    (tmp_path / "s.csv").write_text("site,x,y\nA,0,0\n")
    words = ["margins", str(tmp_path / "v.csv"), "--sites", str(tmp_path / "s.csv"), "--json"]
    found = json.loads(CliRunner().invoke(app, words).stdout)
    expected = fitted(flows()).return_levels(50)["return_level"].item()
    assert found["return_levels"][0]["return_level"] == pytest.approx(expected)
    options = ["--vary", "zero_mass=site", "--vary", "shape=shrunk"]
    found = json.loads(CliRunner().invoke(app, words + options).stdout)
    assert {"zero_mass[A]", "shape[A]"} <= found["estimates"].keys()


@pytest.mark.study
def test_a_posterior_has_the_mass_too():
    with collect_warnings():
        posterior = gx.sample_posterior(GEV(), flows(), key=jax.random.key(0), chains=1, draws=400)
    found = posterior.return_levels([1.1, 10])["return_level"]
    assert_allclose(found, fitted(flows()).return_levels([1.1, 10])["return_level"], rtol=0.05)


def test_an_extended_gpd_with_a_mass_is_a_mixture():
    wet = gx.margins.ExtendedGPD(5.0, 0.2, 0.5, 1.0, 1.0)
    rain, law = dataclasses.replace(wet, zero_mass=0.6), stats.genpareto(0.2, 0, 5)
    assert_allclose(rain.sf([0, 3, 50]), 0.4 * law.sf([0, 3, 50]))
    assert_allclose(np.exp(rain.log_pdf([-1, 0, 3])), [0, 0.6, 0.4 * law.pdf(3)])
    assert_allclose(rain.quantile([0.3, 0.9]), [0, law.ppf(0.75)])
