"""How much more likely, and how much more intense, a value is in one climate than in another."""

import pandas as pd

from gsmix_jax.data.geometry import SitesLike
from gsmix_jax.data.times import Times
from gsmix_jax.errors import InputError
from gsmix_jax.inference import Fit, MarginFit, Posterior
from gsmix_jax.inference.margins import periods
from gsmix_jax.inference.posterior import periods as drawn
from gsmix_jax.inference.summaries import check_confidence, with_warnings
from gsmix_jax.margins.conditions import Given
from gsmix_jax.runtime import quiet_blas


def probability_ratio(
    fit: MarginFit | Fit | Posterior,
    value: periods.Values,
    sites: SitesLike | None = None,
    *,
    reference: Given,
    given: Given | None = None,
    time: Times | None = None,
    level: float = 0.95,
    per_year: float | None = None,
    run: int | None = None,
) -> pd.DataFrame:
    """Estimate how many times as likely it is to exceed a value in one climate as in another.

    Args:
        fit: Margins that depend on covariates in time, or a fit or a posterior that has them.
        value: The value, in the data's units: one for all sites, one for each site, or some
            stations' by name. For a fit of low extremes, the event is to fall below it.
        sites: The stations' names, or any places if no parameter is by site. By default they are
            the stations that `value` names, or else all of them.
        reference: The covariates of the climate to compare with, such as `{"gmst": 0.0}`, or
            `{"year": 1950}` for a trend. Those that it leaves out are as they are given.
        given: The covariates of the climate in question. By default they are those of the record's
            last row.
        time: The year of that climate, for a trend; or a date, for one season of a seasonal margin.
        level: The confidence level of the intervals, from the profile likelihood or the posterior.
        per_year: The number of rows in a year, if the times do not tell.
        run: A run length, to count each event once, as for `MarginFit.return_levels`.

    Returns:
        A row for each site, with the `ratio` and the `lower` and `upper` ends of its interval. If
        the value is impossible in the reference climate, the ratio is infinite, and `lower` says
        how small it may be. The `change` in intensity, with `change_lower` and `change_upper`, is
        the value less the one that is as rare in the reference climate. `return_period` and
        `reference_period` are the value's in the two climates, in years.

    Examples:
        >>> maxima = gx.block_maxima(gx.datasets.irish_wind()).select(["DUB"])
        >>> maxima = maxima.with_covariates({"warming": np.linspace(0, 1, 18)})
        >>> fit = gx.fit_margins(gx.margins.GEV(gx.Linear("warming")), maxima, {"shape": 0})
        >>> ratio = gx.probability_ratio(fit, 28, given={"warming": 1}, reference={"warming": 0})
        >>> bool(ratio.loc["DUB", "lower"] < 1 < ratio.loc["DUB", "upper"])
        True
    """
    check_confidence(level)
    if isinstance(fit, Posterior):
        if run is not None:
            raise InputError(
                "a posterior counts rows; for events, use gx.fit_margins (gsmix margins)"
            )
        climates = periods.two_climates(fit.errors.margin, fit.data, given, reference, time)
        return drawn.table(fit.errors, value, sites, climates, level, per_year)
    if not isinstance(margins := getattr(fit, "margins", fit), MarginFit):
        raise InputError(
            "probability_ratio takes the result of gx.fit_margins, or a fit or a posterior that "
            "has margins"
        )
    climates = periods.two_climates(margins.model, margins.data, given, reference, time)
    margins = margins.of_events(run)
    with quiet_blas(0):
        table = periods.probability_ratio(margins, value, sites, climates, level, per_year)
    return with_warnings(table, margins.error_warnings, margins.fit_warnings)
