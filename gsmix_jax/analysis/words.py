"""What a model says of joint extremes, in plain words."""

import numpy as np

from gsmix_jax.data import Sites, as_sites
from gsmix_jax.data.distances import all_pairs, distances_of_all_pairs
from gsmix_jax.data.empirical import Tail, check_tail_probability
from gsmix_jax.data.sites import GivenSites
from gsmix_jax.errors import InputError
from gsmix_jax.inference import BoundaryTest, Fit
from gsmix_jax.models import AbstractModel

WITH_A_TAIL = (
    "fit with margins=gx.margins.Spliced() (--margins spliced) or, if the rows are maxima, "
    "gx.margins.GEV() (--margins gev)"
)


def _percent(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{100 * share:.{1 if share < 0.1 else 0}f}%"


def _describe_limit(model: AbstractModel, pair: Sites, tail: Tail) -> str:
    """Say in a sentence what becomes of χ at a pair of sites as events get rarer."""
    try:
        chi, chi_bar = (np.asarray(f(pair, tail=tail))[0, 1] for f in (model.chi, model.chi_bar))
    except InputError:
        return "Its limit is not known for this law."
    if chi > 0:
        ending = f"levels off at {_percent(chi)}: asymptotic dependence"
    else:
        ending = f"falls to 0: asymptotic independence, with χ̄ = {chi_bar:.2f}"
    return f"As events get rarer, the chance {ending}."


def describe_extremes(
    model: AbstractModel, sites: GivenSites, u: float = 0.99, *, lower: bool = False
) -> str:
    """Describe in plain words how a model's extremes occur together.

    The text gives χ(u) and its limit at the pair of sites whose distance is the median. For a
    max-stable process it adds the areal extremal coefficient, and for a mixture with a random
    location it describes the lower tail too.

    Args:
        model: A model with its parameters set, such as `fit.model`.
        sites: At least two sites.
        u: The probability of the threshold above which a value is extreme.
        lower: Whether the model was fitted to low extremes, as `fit.lower` tells.

    Returns:
        A few sentences.

    Examples:
        >>> print(gx.describe_extremes(gx.BrownResnick(1.0, 1.0), [[0, 0], [0, 1]]))
        When one site is in its highest 1%, another ... away is too with chance 48%.
        As events get rarer, the chance levels off at 48%: asymptotic dependence.
        The maxima of all 2 sites amount to 1.5 independent ones.
    """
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
    own, other, noun = ("lowest", "highest", "minima") if lower else ("highest", "lowest", "maxima")
    sentences = [
        f"When one site is in its {own} {share}, another {apart} away is "
        f"too with chance {chance('upper')}.",
        _describe_limit(model, pair, "upper"),
    ]
    if (effective := model.effective_sites(sites)) is not None:
        sentences += [
            f"The {noun} of all {len(sites)} sites amount to {effective:.1f} independent ones."
        ]
    if model.has_random_location:
        opposite = f"For the {other} {share} it is {chance('lower')}."
        sentences += [opposite, _describe_limit(model, pair, "lower")]
    return " ".join(sentences)


def describe_dependence_test(test: BoundaryTest) -> str:
    """Put in words the result of `boundary_test` on the beta of a bridge mixture."""
    if np.isnan(test.p_value):
        return "Asymptotic dependence (beta = 0) could not be tested."
    verdict = "reject" if test.p_value < 0.05 else "do not reject"
    p = "p < 0.0001" if test.p_value < 1e-4 else f"p = {test.p_value:.2g}"
    blocks = f", with rows in blocks of {test.block}" if test.block > 1 else ""
    return f"The data {verdict} asymptotic dependence (beta = 0) at the 5% level: {p}{blocks}."


def describe_errors(fit: Fit) -> str:
    """Say what a fit's standard errors assume of its rows, and if its intervals correct a bias."""
    words = f"The errors come from blocks of {fit.block} consecutive rows."
    if fit.block == 1:
        words = "The errors take the rows as independent."
    if fit.corrected_estimates != fit.estimates:
        words += " The intervals are centred on the corrected estimates, which have less bias."
    return words


def units_suffix(units: str | None) -> str:
    """Put a record's units in brackets, to follow a label. Unknown units add nothing."""
    return f" ({units})" if units else ""
