"""What a model says of joint extremes, in plain words."""

import numpy as np

from gsmix_jax.data import Sites, as_sites
from gsmix_jax.data.distances import all_pairs, distances_of_all_pairs
from gsmix_jax.data.empirical import Tail, check_tail_probability
from gsmix_jax.data.sites import GivenSites
from gsmix_jax.errors import InputError
from gsmix_jax.inference import BoundaryTest
from gsmix_jax.models import AbstractMaxStable, AbstractModel, LocationScaleMixture


def _percent(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{100 * share:.{1 if share < 0.1 else 0}f}%"


def _limit(model: AbstractModel, pair: Sites, tail: Tail) -> str:
    try:
        chi, chi_bar = (np.asarray(f(pair, tail=tail))[0, 1] for f in (model.chi, model.chi_bar))
    except InputError:
        return "Its limit is not known for this law."
    if chi > 0:
        ending = f"levels off at {_percent(chi)}: asymptotic dependence"
    else:
        ending = f"falls to 0: asymptotic independence, with χ̄ = {chi_bar:.2f}"
    return f"As events get rarer, the chance {ending}."


def describe_extremes(model: AbstractModel, sites: GivenSites, u: float = 0.99) -> str:
    """How extremes strike together at the pair of sites whose distance is the median."""
    check_tail_probability(u, "upper")
    sites = as_sites(sites)
    if len(sites) < 2:
        raise InputError("joint extremes need at least 2 sites, and there is 1")
    distances = distances_of_all_pairs(sites.coordinates)
    middle = np.argsort(distances)[len(distances) // 2]
    first, second = (index[middle] for index in all_pairs(len(sites)))
    pair = sites.select([first, second])

    def chance(tail: Tail) -> str:
        # For all sites, as a plot of the same model then finds this code compiled.
        return _percent(float(np.asarray(model.chi(sites, u, tail))[first, second]))

    share = f"{100 * (1 - u):.3g}%"
    apart = sites.distance_in_words(float(distances[middle]), 3)
    sentences = [
        f"When one site is in its highest {share}, another {apart} away is "
        f"too with chance {chance('upper')}.",
        _limit(model, pair, "upper"),
    ]
    if isinstance(model, AbstractMaxStable):
        worth = float(model.areal_extremal_coefficient(sites, draws=20_000))
        sentences += [
            f"The maxima of all {len(sites)} sites amount to {worth:.1f} independent ones."
        ]
    if isinstance(model, LocationScaleMixture) and model.location is not None:
        lower = f"For the lowest {share} it is {chance('lower')}."
        sentences += [lower, _limit(model, pair, "lower")]
    return " ".join(sentences)


def describe_dependence_test(test: BoundaryTest) -> str:
    """The verdict of `boundary_test` on a bridge's beta."""
    if np.isnan(test.p_value):
        return "Asymptotic dependence (beta = 0) could not be tested."
    verdict = "reject" if test.p_value < 0.05 else "do not reject"
    p = "p < 0.0001" if test.p_value < 1e-4 else f"p = {test.p_value:.2g}"
    blocks = f", with rows in blocks of {test.block}" if test.block else ""
    return f"The data {verdict} asymptotic dependence (beta = 0) at the 5% level: {p}{blocks}."
