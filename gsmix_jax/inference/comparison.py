"""`compare`: the ranking of fits whose likelihoods measure the same thing."""

from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np
import pandas as pd

from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.result import Fit
from gsmix_jax.inference.summaries import Basis

Criterion = Literal["aic", "clic", "cbic"]


def _difference(first: Basis, second: Basis) -> str | None:
    if first.of_dependence != second.of_dependence:
        return "one is of margins alone"
    if first.scale != second.scale:
        return f"their margins differ: {first.scale} and {second.scale}"
    if first.label != second.label:
        return f"their likelihoods differ: {first.label}, and {second.label}"
    if not np.array_equal(first.counted, second.counted, equal_nan=True):
        return "their margins leave different values to count in full"
    return None


def require_comparable(fits: Mapping[str, Fit | MarginFit]) -> None:
    """Refuse fits whose likelihoods do not measure the same thing, and say how they differ."""
    given = fits.values() if isinstance(fits, Mapping) else ()
    if not (given and all(isinstance(fit, Fit | MarginFit) for fit in given)):
        raise InputError("compare takes fits by name, as in gx.compare({'a': fit_a, 'b': fit_b})")
    bases: dict[str, Basis] = {}
    for name, fit in fits.items():
        if (basis := fit.basis) is None:
            raise InputError(
                f"{name} has no likelihood; compare it by gx.plot_chi and gx.plot_spearman "
                "(gsmix fit draws such plots)"
            )
        bases[name] = basis
    first, *others = fits
    for name in others:
        reason = _difference(bases[first], bases[name])
        if not np.array_equal(fits[first].data.values, fits[name].data.values, equal_nan=True):
            reason = "they were fitted to different data"
        if reason:
            raise InputError(f"{first} and {name} are not comparable, as {reason}")


def default_criterion(fit: Fit | MarginFit) -> Criterion:
    """Name the criterion that suits a fit's likelihood."""
    return "clic" if fit.composite else "aic"


def compare(fits: Mapping[str, Fit | MarginFit], by: Criterion | None = None) -> pd.DataFrame:
    """Rank fits to one record by an information criterion.

    Args:
        fits: Results of `gx.fit`, or of `gx.fit_margins`, by name. They must have the same data,
            the same kind of margins and the same likelihood.
        by: "aic", "clic" or "cbic". The default is AIC, or CLIC for a pairwise likelihood and for
            margins at several sites.

    Returns:
        One row for each fit, best first. `delta` is its criterion less the best fit's.

    Examples:
        >>> wind, correlation = gx.datasets.irish_wind(), gx.PoweredExponential()
        >>> names = "gaussian", "student"
        >>> fits = {name: gx.fit(gx.mixture(name, correlation), wind) for name in names}
        >>> list(gx.compare(fits).index)
        ['student', 'gaussian']
    """
    if by is not None and by not in get_args(Criterion):
        raise InputError(f"by must be 'aic', 'clic' or 'cbic', not {by!r}")
    require_comparable(fits)
    usual = default_criterion(next(iter(fits.values())))
    if by == "aic" != usual:
        raise InputError(
            "a pairwise or marginal likelihood has no AIC; compare by 'clic' or 'cbic'"
        )
    by = by or usual
    rows = [
        {
            "parameters": fit.parameter_count,
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic,
            "clic": fit.clic,
            "cbic": fit.cbic,
            "converged": fit.converged,
        }
        for fit in fits.values()
    ]
    table = pd.DataFrame(rows, pd.Index(list(fits), name="model")).sort_values(by, kind="stable")
    if lacking := [str(name) for name, fit in fits.items() if np.isnan(getattr(fit, by))]:
        warn(f"there is no {by} for {', '.join(lacking)}, which the table puts last")
    if unfinished := [str(name) for name, fit in fits.items() if not fit.converged]:
        warn(f"{', '.join(unfinished)} did not converge, and may deserve a better place")
    return table.assign(delta=table[by] - table[by].min())
