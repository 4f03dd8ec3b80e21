"""Each row's influence on a sum over the tables of `CensoredPairwise`."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.inference.differences import finite_differences
from gsmix_jax.likelihoods.counting.tables import Tables
from gsmix_jax.models import AbstractModel

_COLUMNS = 8  # Sums are taken so many at a time, so that all models share compiled code.


def row_sums(tables: Tables, model: AbstractModel, cells: Floats) -> Floats:
    """Add up (groups, classes, classes, k) numbers over the pairs of each row, into (n, k)."""
    count = cells.shape[-1]
    padded = np.pad(cells, [(0, 0)] * 3 + [(0, -count % _COLUMNS or _COLUMNS * (count == 0))])
    parts = np.split(padded, padded.shape[-1] // _COLUMNS, axis=-1)
    return np.hstack([tables.sum_by_row(model, part) for part in parts], dtype=float)[:, :count]


def survival_derivatives(
    tables: Tables, model: AbstractModel, probabilities_of: Callable[[Tables], Floats]
) -> Floats:
    """Differentiate the joint survival function in the probability of each cut.

    Returns:
        A (2, pairs, L, L + 1) array: for each site of a pair, the derivative in its own cut, while
        the other site is above 0 or above each of its cuts.
    """
    cuts, derivatives = np.asarray(tables.classes.cuts), []
    steps = np.finfo(jnp.result_type(float)).eps ** 0.3 * np.minimum(cuts, 1 - cuts)

    def survival(moved: AnyArray) -> Floats:
        classes = dataclasses.replace(tables.classes, cuts=moved)
        cells = probabilities_of(dataclasses.replace(tables, classes=classes))
        return cells[:, ::-1, ::-1].cumsum(1).cumsum(2)[:, ::-1, ::-1]

    changes = finite_differences(survival, cuts, np.diag(steps)).derivatives
    for k, change in enumerate(changes, 1):
        change[:, k, k] /= 2  # Both sites' cuts have moved there.
        derivatives.append([change[:, k], change[:, :, k]])
    return np.transpose(derivatives, (1, 2, 0, 3))[:, tables.pools.for_model(model).group]


def rank_effects(
    tables: Tables, model: AbstractModel, cells: Floats, derivatives: Floats
) -> Floats:
    """Find each row's (n, k) effect on the sums of these cells, through the ranks.

    A row with a value below a cut lowers its site's empirical quantile. That moves the expected
    counts of all the site's pairs, by the derivatives from `survival_derivatives`.
    """
    classes, group = tables.classes, tables.pools.for_model(model).group
    first, second = classes.merged[tables.sites]
    own = cells[group[:, None, None], first[:, :, None], second[:, None, :]]
    # Summation by parts turns a sum over cells into one over the survival function.
    parts = np.diff(np.diff(own, axis=1, prepend=0), axis=2, prepend=0)
    parts *= tables.counts["by_pair"].sum((1, 2))[:, None, None, None]
    by_cut = np.zeros((len(classes.symbols), len(classes.cuts), cells.shape[-1]))
    np.add.at(by_cut, tables.sites[0], np.einsum("pkl,pklc->pkc", derivatives[0], parts[:, 1:]))
    np.add.at(by_cut, tables.sites[1], np.einsum("pkl,plkc->pkc", derivatives[1], parts[:, :, 1:]))
    present = classes.shares.sum(2, keepdims=True)
    surplus = classes.shares.cumsum(2)[:, :, :-1] - present * classes.cuts
    effects = np.zeros((classes.symbols.shape[1], cells.shape[-1]))
    for symbols, by_symbol in zip(classes.symbols, surplus @ by_cut, strict=True):
        effects -= by_symbol[symbols] / max((symbols < classes.symbol_count - 1).sum(), 1)
    return effects
