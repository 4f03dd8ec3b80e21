"""Ranks fits whose likelihoods measure the same thing."""

from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np
import pandas as pd

from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.results import Fit

Criterion = Literal["aic", "clic", "cbic"]


def _label(fit: Fit) -> str:
    with collect_warnings():
        return fit.problem.likelihood.label(fit.model, fit.problem.observations)


def _difference(first: Fit, second: Fit) -> str | None:
    if not np.array_equal(first.data.values, second.data.values, equal_nan=True):
        return "they were fitted to different data"
    if first.problem.margins != second.problem.margins:
        return f"their margins differ: {first.problem.margins} and {second.problem.margins}"
    if _label(first) != _label(second):
        return f"their likelihoods differ: {_label(first)}, and {_label(second)}"
    return None


def require_comparable(fits: Mapping[str, Fit]) -> None:
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise InputError("compare takes fits by name, as in gx.compare({'a': fit_a, 'b': fit_b})")
    (first_name, first), *others = fits.items()
    for name, other in others:
        if reason := _difference(first, other):
            raise InputError(f"{first_name} and {name} are not comparable, as {reason}")


def default_criterion(fit: Fit) -> Criterion:
    return "clic" if fit.problem.likelihood.composite else "aic"


def compare(fits: Mapping[str, Fit], by: Criterion | None = None) -> pd.DataFrame:
    """One row a fit, best first: by default by AIC, or by CLIC for `Pairwise`.

    `delta` is the criterion less the best fit's.
    """
    if by is not None and by not in get_args(Criterion):
        raise InputError(f"by must be 'aic', 'clic' or 'cbic', not {by!r}")
    require_comparable(fits)
    usual = default_criterion(next(iter(fits.values())))
    if by == "aic" != usual:
        raise InputError("a pairwise likelihood has no AIC; compare by 'clic' or 'cbic'")
    by = by or usual
    rows = [
        {
            "parameters": len(fit.problem.free),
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
