import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gsmix_jax as gx
from gsmix_jax.data.geometry import locate
from gsmix_jax.data.ranks import uniform_ranks
from tests.helpers import reference

POINTS = np.array([[0, 0], [0.05, 0], [0.3, 0.2], [0, 1.0], [4, 0]])
SITES = gx.Sites(POINTS, covariates={"altitude": [0.0, 1.0, -1.0, 0.5, 2.0]})
LEVELS = np.array([0.5, 0.9, 0.97, 0.99])
FIELD, MIXING = gx.PoweredExponential(1.0, 1.0), gx.PoweredExponential(2.0, 1.5)
STUDENT = gx.mixture("student", FIELD, df=4.0)
SHIFT = gx.mixture("exponential-shift", FIELD, rate=1.5)
KERNEL = gx.kernels.Compact(range=1.0, shape=1.0)
VARYING = gx.NonStationary(gx.PoweredExponential(smoothness=1.0), gx.Linear("altitude", [0, 0.4]))
MODELS = {
    "student": STUDENT,
    "both laws": gx.mixture("shifted-laplace", FIELD, rate=0.7),
    "varying": gx.mixture("bridge", VARYING, beta=0.5, gamma=1.0),
    "huser-wadsworth": gx.HuserWadsworth(FIELD, 0.7),
    "nugget": gx.WithNugget(STUDENT, 0.7),
    "huser-wadsworth with a nugget": gx.WithNugget(gx.HuserWadsworth(FIELD, 0.6), 2.0),
    "local scale": gx.LocalMixture(STUDENT, MIXING),
    "local location": gx.LocalMixture(SHIFT, MIXING),
    "extremal-t": gx.ExtremalT(gx.Anisotropic(FIELD, 2.0, 0.5), 3.0),
    "uneven max-mixture": gx.MaxMixture(
        gx.BrownResnick(0.3, 1.0), gx.BrownResnick(9.0, 1.0), gx.Linear("altitude", [0.0, 2.0])
    ),
    "inverted": gx.Inverted(gx.BrownResnick(1.0, 1.0)),
    "cauchy": gx.CauchyGaussianMixture(KERNEL, FIELD, 1.0),
}


@eqx.filter_jit
def _survival(model, geometry):
    return model.joint_survival(geometry, LEVELS)


def survival(model):
    """For the first site with each of the others."""
    return np.asarray(_survival(model, locate(SITES).at_pairs(np.array([[0] * 4, [1, 2, 3, 4]]))))


@pytest.mark.study
@pytest.mark.parametrize("name", MODELS)
def test_pair_chances_agree_with_the_models_own_simulation(name):
    rows = 20_000 if name == "cauchy" else 100_000
    ranks = uniform_ranks(np.asarray(MODELS[name].sample(jax.random.key(1), SITES, rows)))
    above = (ranks[:, :, None] > LEVELS).astype(np.float32)
    simulated = np.einsum("nk,npl->pkl", above[:, 0], above[:, 1:]) / rows
    found = survival(MODELS[name])
    assert (np.abs(found - simulated) < 4 * np.sqrt(found * (1 - found) / rows)).all()


def test_gaussian_pairs_are_scipys():
    z = stats.norm.ppf(LEVELS)
    laws = [
        stats.multivariate_normal(cov=[[1, r], [r, 1]], abseps=1e-10, releps=1e-10)
        for r in np.exp(-np.linalg.norm(POINTS[1:], axis=1))
    ]
    expected = [[[law.cdf([-x, -y]) for y in z] for x in z] for law in laws]
    np.testing.assert_allclose(survival(gx.mixture("gaussian", FIELD)), expected, atol=2e-6)


@given(df=st.floats(0.7, 200), reach=st.floats(0.05, 30), mixing=st.floats(0.05, 300))
def test_a_local_table_is_a_distribution(df, reach, mixing):
    values = {"process.scale.df": df, "process.correlation.range": reach, "mixing.range": mixing}
    joint = survival(gx.replace(MODELS["local scale"], values))
    whole = np.pad(joint, ((0, 0), (1, 1), (1, 1)))
    whole[:, 0] = whole[:, :, 0] = np.r_[1, 1 - LEVELS, 0]
    assert np.diff(np.diff(whole, axis=1), axis=2).min() > -2e-5


@pytest.mark.study
def test_local_chi_is_the_references():
    """The values are from a 641 × 641 trapezoid rule in SciPy."""
    for case in reference("local_mixtures")["cases"]:
        model = gx.LocalMixture(gx.mixture(case["model"], FIELD, **case["parameters"]), MIXING)
        sites = np.array([[0.0], [case["distance"]]])
        assert model.chi(sites, case["u"])[0, 1] == pytest.approx(case["chi"], abs=1e-5)
        joint = model.joint_survival(locate(sites), np.array([case["u"]]))
        assert joint[0, 0, 0] / (1 - case["u"]) == pytest.approx(case["chi"], abs=3e-4)


@pytest.mark.parametrize("process", [STUDENT, SHIFT], ids=["scale", "location"])
@pytest.mark.study
def test_a_long_mixing_range_gives_the_shared_mixture(process):
    local = gx.LocalMixture(process, gx.PoweredExponential(1e6, 1.5))
    np.testing.assert_allclose(survival(local), survival(process), atol=2e-6)
    for tail in ("upper", "lower"):
        np.testing.assert_allclose(
            local.chi(SITES, 0.99, tail), process.chi(SITES, 0.99, tail), atol=1e-5
        )


def test_many_pairs_take_another_order_of_sums_to_the_same_chi():
    points, model = np.random.default_rng(0).uniform(0, 3, (30, 2)), MODELS["local scale"]
    np.testing.assert_allclose(
        model.chi(points, 0.95)[:5, :5], model.chi(points[:5], 0.95), atol=1e-10
    )


@pytest.mark.parametrize("name", ["laplace", "student", "exponential-shift"])
def test_the_local_limit_is_the_cheapest_way_for_both_sites_to_be_large(name):
    """By large deviations, with the cost of two normal pairs minimised on a grid."""
    laws = {"student": {"df": 3.0}, "exponential-shift": {"rate": 1.0}}.get(name, {})
    model, x = gx.LocalMixture(gx.mixture(name, FIELD, **laws), MIXING), 1e6
    v = np.geomspace(0.1, 1e4, 200_001)
    if name == "laplace":
        needed = x / v
    elif name == "student":
        needed = np.exp(np.minimum(x - v**2 / 6, 300))  # Here x stands for its logarithm.
    else:
        needed = np.maximum(x - v**2 / 2, 0)

    def cost(rho, mixing):
        return (v**2 / (1 + mixing) + needed**2 / (1 + rho)).min()

    expected = 2 * cost(1, 1) / cost(np.exp(-1), np.exp(-(0.5**1.5))) - 1
    assert model.chi_bar([[0.0], [1.0]])[0, 1] == pytest.approx(expected, abs=2e-3)
    assert model.chi([[0.0], [1.0]])[0, 1] == 0


def test_an_inverted_process_exchanges_the_tails():
    model = MODELS["inverted"]
    theta = np.asarray(model.process.extremal_coefficient(SITES))
    np.testing.assert_allclose(model.chi_bar(SITES), 2 / theta - 1)
    np.testing.assert_allclose(model.chi(SITES, 0.9), 0.1 ** (theta - 1))
    np.testing.assert_allclose(model.chi(SITES, tail="lower"), 2 - theta)
    x = np.asarray(model.sample(jax.random.key(0), SITES, 100_000))[:, 0]
    assert stats.kstest(model.marginal.cdf(x), "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: gx.LocalMixture(gx.mixture("gaussian", FIELD), MIXING), "has neither"),
        (lambda: gx.LocalMixture(MODELS["both laws"], MIXING), "has both"),
        (lambda: gx.LocalMixture(gx.BrownResnick(), MIXING), "goes around a mixture"),
        (lambda: gx.LocalMixture(STUDENT, 3.0), "mixing must be a correlation"),
        (lambda: gx.Inverted(STUDENT), "must be a max-stable model"),
        (lambda: MODELS["local scale"].chi(SITES, 1 - 1e-9), "leave u out"),
    ],
)
def test_refusals_name_their_cause(build, words):
    with pytest.raises(gx.InputError, match=words):
        build()


@pytest.mark.parametrize(
    "model",
    [
        gx.mixture("gaussian", gx.Anisotropic(FIELD, 2.0, 0.0)),
        gx.Smith(1.0, 2.0, 0.0),
        gx.SmithStephenson(1.0),
        gx.Inverted(gx.MovingMaximum(KERNEL)),
        gx.CauchyConvolution(KERNEL),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_model_that_needs_a_plane_refuses_the_sphere(model):
    sites = gx.Sites.from_lonlat([0, 10, 20], [0, 30, 60], sphere=True)
    with pytest.raises(gx.InputError, match=r"plane.*with sphere=False"):
        model.chi(sites, 0.9)
