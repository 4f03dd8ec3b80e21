"""One verdict on asymptotic dependence, from the models that the record cannot tell apart."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from gsmix_jax.data import Sites
from gsmix_jax.data.names import listing
from gsmix_jax.errors import InputError
from gsmix_jax.inference.agreement import Agreement
from gsmix_jax.models import AbstractModel

Dependence = Literal["dependent", "independent", "undecided"]

_MODERATE = 0.4  # The χ(u) of the pair of sites at which the models' limits are read.
_NEGLIGIBLE = 0.02  # A limit of χ that is as good as 0.


class Verdict(NamedTuple):
    """The class of extremal dependence that the data favour, and a paragraph that explains it."""

    dependence: Dependence
    words: str


def _limit(model: AbstractModel, pair: Sites) -> float:
    """Find the limit of χ that a model stands for, or NaN if it is not known."""
    try:
        return model.effective_chi(pair)
    except InputError:
        return np.nan


def _can_be_dependent(model: AbstractModel, sites: Sites) -> bool:
    """Tell whether a model is asymptotically dependent, however small its limit of χ is."""
    try:
        return not model.always_independent and bool(
            np.asarray(model.chi_bar(sites))[0, 1] > 1 - 1e-9
        )
    except InputError:
        return False


def give_verdict(
    models: Mapping[str, AbstractModel],
    tied: list[str],
    sites: Sites,
    found: Agreement,
    held_out: bool,
) -> Verdict:
    """Say whether the extremes are asymptotically dependent, or that the record cannot tell.

    Args:
        models: All the fitted candidates, by name.
        tied: The names of those that the record cannot tell from the best.
        sites: The record's sites.
        found: The chosen model's χ(u) beside the record's, from which a pair of sites is picked.
        held_out: Whether the models were scored on rows that they were not fitted to.
    """
    chosen = np.argmin(np.abs(found.by_pair - _MODERATE))
    pair = sites.select(found.pairs[:, chosen])
    distance = sites.distance_in_words(pair.distances()[0, 1])
    question = (
        f"When one site has an extreme, how likely is another, {distance} "
        f"away, to have one too? For the most extreme {100 * (1 - found.u):.2g}% of the values, "
        f"the model puts the chance at {found.by_pair[chosen]:.0%}."
    )
    limits = {name: _limit(models[name], pair) for name in tied}
    dependent = [name for name in tied if limits[name] >= _NEGLIGIBLE]
    independent = [name for name in tied if limits[name] < _NEGLIGIBLE]
    low, high = (f"{end([limits[name] for name in dependent] or [0]):.0%}" for end in (min, max))
    limit = low if low == high else f"{low} to {high}"
    others = [name for name in models if name not in tied]
    if dependent and independent:
        return Verdict(
            "undecided",
            f"The data cannot say whether the extremes are asymptotically dependent. {question} As "
            f"events get rarer it levels off at {limit} under {listing(dependent, None)}, but "
            f"falls to about 0 under {listing(independent, None)}. The record cannot tell these "
            "models apart, and the further beyond it an event is, the more that matters.",
        )
    # A verdict needs a rival of the other kind, which lost or was fitted as the winning kind.
    rivals = others if dependent else models
    contested = any(_can_be_dependent(models[name], pair) != bool(dependent) for name in rivals)
    if not (held_out and contested and len(dependent + independent) == len(tied)):
        cause = "models of both kinds were not compared" if held_out else "nothing was held out"
        return Verdict(
            "undecided",
            f"The data cannot say whether the extremes are asymptotically dependent, as "
            f"{cause}. {question}",
        )
    if dependent:
        return Verdict(
            "dependent",
            f"The data favour asymptotic dependence. {question} As events get rarer it levels off "
            f"at {limit}, so even the greatest extremes strike together. The models in which it "
            "fades away predict the held-out extremes less well.",
        )
    return Verdict(
        "independent",
        f"The data favour asymptotic independence. {question} As events get rarer it fades away, "
        "so the greatest extremes tend to be more local. The models in which it levels off "
        "predict the held-out extremes less well, or level off at almost 0.",
    )
