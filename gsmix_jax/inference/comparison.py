"""Ranks fits whose likelihoods measure the same thing."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.margins.selection import counted_values
from gsmix_jax.inference.result import Fit
from gsmix_jax.models import AbstractConvolution

Criterion = Literal["aic", "clic", "cbic"]


def _label(fit: Fit) -> str:
    with collect_warnings():
        return fit.problem.likelihood.label(fit.model, fit.problem.observations)


def _scale(fit: Fit) -> str:
    return fit.problem.margins if fit.margins is None else "the data's units"


def _in_full(fit: Fit | MarginFit) -> Any:
    """The values whose density counts."""
    if isinstance(fit, MarginFit):
        return counted_values(fit.model, fit.data)
    if (first := fit.problem.first) is None or not fit.problem.weighs_margins:
        return 0
    with collect_warnings():
        records = fit.problem.units.records
    if not records.weights.any():
        return fit.problem.observations.levels.distinct  # pyright: ignore
    return np.where(records.weights.T > 0, counted_values(first.model, fit.data), np.nan)


def _difference(first: Fit | MarginFit, second: Fit | MarginFit) -> str | None:
    if not np.array_equal(first.data.values, second.data.values, equal_nan=True):
        return "they were fitted to different data"
    if isinstance(first, Fit) and isinstance(second, Fit):
        if _scale(first) != _scale(second):
            return f"their margins differ: {_scale(first)} and {_scale(second)}"
        if _label(first) != _label(second):
            return f"their likelihoods differ: {_label(first)}, and {_label(second)}"
    elif type(first) is not type(second):
        return "one is of margins alone"
    if not np.array_equal(_in_full(first), _in_full(second), equal_nan=True):
        return "their margins leave different values to count in full"
    return None


def require_comparable(fits: Mapping[str, Fit | MarginFit]) -> None:
    given = fits.values() if isinstance(fits, Mapping) else ()
    if not (given and all(isinstance(fit, Fit | MarginFit) for fit in given)):
        raise InputError("compare takes fits by name, as in gx.compare({'a': fit_a, 'b': fit_b})")
    for name, fit in fits.items():
        if (
            isinstance(fit, Fit)
            and fit.problem.estimator
            and isinstance(fit.model, AbstractConvolution)
        ):
            raise InputError(
                f"{name} has no likelihood; compare it by gx.plot_chi and gx.plot_spearman"
            )
    (first_name, first), *others = fits.items()
    for name, other in others:
        if reason := _difference(first, other):
            raise InputError(f"{first_name} and {name} are not comparable, as {reason}")


def default_criterion(fit: Fit | MarginFit) -> Criterion:
    composite = (
        fit.problem.likelihood.composite if isinstance(fit, Fit) else len(fit.data.sites) > 1
    )
    return "clic" if composite else "aic"


def compare(fits: Mapping[str, Fit | MarginFit], by: Criterion | None = None) -> pd.DataFrame:
    """One row a fit, best first: by default by AIC, or by CLIC for `Pairwise` and for margins.

    `delta` is the criterion less the best fit's.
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
