import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from gsmix_jax import laws

PEERS = [
    (laws.Exponential(0.7), stats.expon(scale=1 / 0.7)),
    (laws.AsymmetricLaplace(0.5, 2.0), stats.laplace_asymmetric(0.5)),
    (laws.Rayleigh(), stats.rayleigh()),
    (laws.RootGamma(2.5), stats.gengamma(2.5, 2)),
    (laws.RootInverseGamma(3.0), stats.gengamma(1.5, -2, scale=1.5**0.5)),
    (laws.GeneralizedPareto(0.3), stats.genpareto(0.3)),
    (laws.GeneralizedPareto(0.0), stats.expon()),
    (laws.GeneralizedPareto(-0.2), stats.genpareto(-0.2)),
    (laws.Bridge(1.0, 2.0), stats.expon(1, 0.5)),
    (laws.Bridge(0.0, 2.0), stats.pareto(2)),
    (laws.Pareto(2.0), stats.pareto(2)),
    (laws.GeneralizedGamma(0.4, 0.0), stats.lognorm(0.4)),
    (laws.GeneralizedGamma(0.5, 0.5), stats.gamma(4, scale=0.25)),
    (laws.GeneralizedGamma(0.5, -0.5), stats.invgamma(4, scale=4)),
]
POINTS = np.array([-1.0, 0.01, 0.5, 1.2, 3.0, 9.0])


@jax.jit
def density_and_draws(law):
    return law.log_pdf(POINTS), law.sample(jax.random.key(0), (20_000,))


@pytest.mark.parametrize(("law", "peer"), PEERS, ids=[repr(law) for law, _ in PEERS])
def test_density_and_draws_agree_with_scipy(law, peer):
    density, draws = density_and_draws(law)
    assert_allclose(density, peer.logpdf(POINTS), rtol=1e-11, atol=1e-11)
    assert stats.kstest(np.asarray(draws), peer.cdf).pvalue > 0.001


@pytest.mark.parametrize("shape", [0.01, 0.4, 3.0])
def test_rayleigh_over_gamma(shape):
    density, draws = density_and_draws(laws.RayleighOverGamma(shape))
    divisor = stats.gamma(1 / shape, scale=shape)

    def exact(r):
        def integrand(g):
            return divisor.pdf(g) * g * stats.rayleigh.pdf(r * g)

        return integrate.quad(integrand, 0, divisor.isf(1e-15), points=[0.5, 1], epsabs=0)[0]

    assert_allclose(density[1:], np.log([exact(r) for r in POINTS[1:]]), rtol=0, atol=1e-8)
    product = np.abs(np.asarray(draws) * np.random.default_rng(0).normal(size=len(draws)))
    assert stats.kstest(product, stats.genpareto(shape).cdf).pvalue > 0.001
