"""Wrapped laws, whichever TensorFlow Probability is installed."""

import re
import sys
from importlib import metadata
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.laws.checks import check_mass
from tests.helpers import run_python
from tests.laws.tfp import import_tfp_or_skip


@pytest.fixture
def broken_tfp(tmp_path, monkeypatch):
    """A package that fails on import, as version 0.25 does beside a newer JAX."""

    def loaded():
        return [name for name in sys.modules if name.startswith("tensorflow_probability")]

    (folder := tmp_path / "tensorflow_probability" / "substrates" / "jax").mkdir(parents=True)
    (tmp_path / "tensorflow_probability" / "__init__.py").touch()
    (folder / "__init__.py").write_text("raise AttributeError('pytype_aval_mappings')")
    monkeypatch.syspath_prepend(tmp_path)
    real = {name: sys.modules.pop(name) for name in loaded()}
    yield
    for name in loaded():
        del sys.modules[name]
    sys.modules.update(real)


@pytest.mark.parametrize(
    ("distribution", "exact"),
    [
        (dist.Gamma(0.3, 2.0), stats.gamma(0.3, scale=0.5)),
        (dist.StudentT(4.0, 50.0, 0.5), stats.t(4, 50, 0.5)),
        pytest.param(dist.Beta(0.5, 0.5), stats.beta(0.5, 0.5), marks=pytest.mark.study),
        pytest.param(dist.InverseGamma(3.0, 2.0), stats.invgamma(3, 0, 2), marks=pytest.mark.study),
    ],
)
def test_numpyros_quantiles_do_without_it(broken_tfp, distribution, exact):
    p = np.array([0, 1e-6, 0.1, 0.5, 0.9999, 1])
    assert_allclose(gx.laws.wrap(distribution).quantile(p), exact.ppf(p), rtol=1e-9)


@pytest.mark.study
def test_a_truncated_law_and_a_quantiles_derivative_do_without_it(broken_tfp):
    law = gx.laws.wrap(dist.TruncatedDistribution(dist.StudentT(4.0), low=0.0))
    assert law.log_pdf(1.0) == pytest.approx(np.log(2 * stats.t(4).pdf(1)))
    draws = np.asarray(law.sample(jax.random.key(0), (500,)))
    assert stats.kstest(draws, lambda x: 2 * stats.t(4).cdf(x) - 1).pvalue > 0.001
    found = eqx.filter_grad(lambda law: law.quantile(0.9))(gx.laws.wrap(dist.StudentT(4.0), "df"))
    exact = np.diff(stats.t([3.9999, 4.0001]).ppf(0.9))[0] / 2e-4
    assert found.fitted["df"] == pytest.approx(exact, rel=1e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # TensorFlow Probability's own.
def test_its_inverse_gaussian_is_a_scale():
    tfp = import_tfp_or_skip()
    law = gx.laws.wrap(tfp.distributions.InverseGaussian(1.0, 2.0), "concentration")
    check_mass(law, "scale", "")
    assert law.log_pdf(0.7) == pytest.approx(stats.invgauss(0.5, scale=2).logpdf(0.7))


def test_the_manuals_lines_make_colabs_release_serve():
    if not any(metadata.distributions(name="tensorflow-probability")):
        pytest.skip("only `make colab` has the release")
    page = (Path(__file__).parents[2] / "docs" / "devices.md").read_text("utf-8")
    (lines,) = re.findall(r"```python\n([^`]*tensorflow_probability[^`]*)```", page)
    use = "print(gx.laws.wrap(tfp.distributions.InverseGaussian(1.0, 2.0)).log_pdf(0.7))"
    run = run_python("-c", f"{lines}import gsmix_jax as gx\n{use}")
    assert run.returncode == 0, run.stderr
    assert float(run.stdout) == pytest.approx(stats.invgauss(0.5, scale=2).logpdf(0.7))
