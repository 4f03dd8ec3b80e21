"""The tables with which a whole analysis checks its model, and its return levels."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gsmix_jax.analysis.whole.event_risk import share_counts
from gsmix_jax.analysis.whole.margins import supported_levels
from gsmix_jax.analysis.whole.plan import Plan
from gsmix_jax.data.calendar import rows_per_year
from gsmix_jax.errors import warn
from gsmix_jax.inference import Fit, MarginFit
from gsmix_jax.inference.agreement import agreement, typical, usual_probability
from gsmix_jax.inference.margins.peaks import FIT_A_TAIL, warn_of_clusters
from gsmix_jax.inference.uncertainty.schemes import Scheme
from gsmix_jax.likelihoods.counting.classes import end_masses

_RESAMPLES = 400
_MISSED_FACTOR, _FEWEST_EVENTS = 1.5, 10


def checked_tail(plan: Plan) -> float:
    """Choose a tail probability at which the record holds enough events to check the model."""
    rows = np.median((~np.isnan(plan.data.values)).sum(0))
    tails = [tail for tail in (0.01, 0.02, 0.05, 0.1, 0.2) if tail * rows >= _FEWEST_EVENTS]
    return float(min(*tails, 0.2, 1 - typical(plan.method.threshold)))


def checked_sites(plan: Plan) -> tuple[str, ...]:
    """Name the sites whose dry days are too few to enter the tail of `checked_tail`."""
    return plan.data.sites.select(end_masses(plan.data)[0] <= 1 - checked_tail(plan) + 1e-9).names


def by_distance(fits: Mapping[str, Fit], level: float) -> pd.DataFrame:
    """Tabulate each model's χ(u) and the record's by distance, at two high thresholds u.

    The record's envelope comes from resampling its blocks, so it allows for persistence.
    """
    best, tables = next(iter(fits.values())), {}
    usual, scheme = usual_probability(best.problem), Scheme("blocks", best.block)
    rows = len(best.data.values)
    weights = np.array(
        [np.bincount(scheme.rows(number, rows), minlength=rows) for number in range(_RESAMPLES)],
        np.float32,
    )
    for u in (usual, 1 - (1 - usual) / 5):
        found = agreement(best.problem, best.model, u)
        resampled = (weights @ found.joint) / np.maximum(weights @ found.single, 1e-9)
        lower, upper = np.quantile(resampled, [(1 - level) / 2, (1 + level) / 2], axis=0)
        columns = {"record": found.record, "lower": lower, "upper": upper}
        columns |= {
            f"model {name}": found.under(fit.problem, fit.model) for name, fit in fits.items()
        }
        tables[found.u] = pd.DataFrame(columns, pd.Index(found.distances, name="distance"))
    return pd.concat(tables, names=["u"])


def warn_of_counts(table: pd.DataFrame, plan: Plan) -> None:
    """Warn if the model is far from the record in how many sites are extreme at once."""
    for share, count in share_counts(len(table)).items():
        model, observed, lower, upper, events = table.loc[
            count, ["with_gaps", "observed", "observed_lower", "observed_upper", "observed_rows"]
        ]
        if events < _FEWEST_EVENTS or lower <= model <= upper:
            continue
        if not 1 / _MISSED_FACTOR < model / observed < _MISSED_FACTOR:
            where = share if count == 1 else f"at least {share} of the sites"
            warn(
                f"the model has {model / observed:.2g} times as many {plan.record.row_name}s as "
                f"the record with {where} in their most extreme {100 * checked_tail(plan):.2g}%, "
                f"so it may {'understate' if model < observed else 'overstate'} that risk"
            )


def return_levels(
    plan: Plan, margins: MarginFit | None, given: float | None
) -> pd.DataFrame | None:
    """Tabulate the return levels that each site's record can support, in the user's own sign.

    Args:
        plan: The plan of the analysis.
        margins: The fitted margins, or None if there are none.
        given: The rows in a year, if the user gave them. Otherwise each site has its own number.

    Returns:
        The table of `supported_levels`, or None without margins or the length of a year.
    """
    if margins is None:
        return None
    if (per_year := plan.record.per_year) is None:
        warn(
            "there are no return levels, as the times do not tell how many rows make a year; give "
            "per_year= (--per-year)"
        )
        return None
    periods = [10.0, 50.0, 100.0] if plan.record.maxima else [1.0, 10.0, 50.0]
    given = per_year if rows_per_year(plan.data) is None else given
    fitted = per_year * (1 if plan.record.maxima else 1 - margins.model.threshold)  # pyright: ignore
    periods = [period for period in periods if period * fitted > 1] or periods[-1:]
    table = supported_levels(margins, periods, per_year=given)
    warn_of_clusters(margins.model, margins.data, (), FIT_A_TAIL)
    if not plan.lower:
        return table
    swapped = table.assign(lower=table["upper"], upper=table["lower"])
    values = ["return_level", "lower", "upper", "record_maximum"]
    swapped[values] = 0 - swapped[values]
    return swapped.rename(columns={"record_maximum": "record_minimum"})
