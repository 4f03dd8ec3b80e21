"""How a bootstrap makes each replicate's data."""

import dataclasses
from typing import Any, Literal, NamedTuple, Protocol, get_args

import jax
import numpy as np
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats
from gsmix_jax.errors import InputError, require_key
from gsmix_jax.inference.estimators.two_step import TwoStep
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.treatments.first_stage import first_stage
from gsmix_jax.inference.uncertainty.blocks import check_block, default_block
from gsmix_jax.likelihoods.base import AbstractLikelihood
from gsmix_jax.models import AbstractModel

Kind = Literal["parametric", "fast", "rows", "blocks"]


class Fitted(Protocol):
    @property
    def model(self) -> AbstractModel: ...

    @property
    def problem(self) -> Problem: ...

    @property
    def margins(self) -> MarginFit | None: ...

    @property
    def block(self) -> int | None: ...


class Scheme(NamedTuple):
    """With the fit, this decides every replicate, so that none of their data need be kept."""

    kind: Kind = "parametric"
    block: int | None = None
    seed: tuple[int, ...] = (0, 0)

    @classmethod
    def of(cls, fit: Fitted, key: Array, kind: Any, block: int | None) -> "Scheme":
        require_key(key)
        rows = len(fit.problem.data.values)
        check_block(block, rows)
        if kind is None:
            kind = "blocks" if (block or fit.block or 1) > 1 else "parametric"
        if kind not in get_args(Kind):
            raise InputError(f"kind must be one of {', '.join(get_args(Kind))}, not {kind!r}")
        if (block or 1) > 1 and kind != "blocks":
            raise InputError(f"block= is for kind='blocks', and {kind!r} has independent rows")
        if kind == "fast" and not isinstance(fit.problem.method, TwoStep):
            raise InputError(
                "the fast bootstrap spares TwoStep its nested search; use 'parametric'"
            )
        block = int(block or fit.block or default_block(rows)) if kind == "blocks" else None
        return cls(kind, block, tuple(np.asarray(jax.random.key_data(key)).tolist()))

    @property
    def simulates(self) -> bool:
        return self.kind in ("parametric", "fast")

    def rows(self, number: int, count: int) -> np.ndarray:
        """Blocks start anywhere and wrap around, so that every row is as likely as any other."""
        block = self.block or 1
        starts = np.random.default_rng([*self.seed, number]).integers(0, count, -(-count // block))
        return (starts[:, None] + np.arange(block)).ravel()[:count] % count

    def simulate(self, model: AbstractModel, data: Data, number: int) -> Floats:
        """On the model's scale, with the data's gaps."""
        key = _key_of(np.array(self.seed, np.uint32), number)
        values = model.sample(key, data.sites, len(data.values))
        return np.where(np.isnan(data.values), np.nan, values)

    def data(self, fit: Fitted, model: AbstractModel, number: int) -> Data:
        """On the scale of the fit's data; but for ranks, simulated ones stay on the model's."""
        data, margins = fit.problem.data, fit.margins
        if self.simulates:
            values = self.simulate(model, data, number)
            if fit.problem.margins == "uniform":
                edge = np.finfo(jax.numpy.result_type(float)).eps
                values = np.clip(model.marginal.cdf(values), edge, 1 - edge)
        elif margins is not None and "trend" in margins.model.fields:
            # A row that moves to another time takes on that time's margins.
            values = margins.to_uniform(data).values[self.rows(number, len(data.values))]
        else:
            values, margins = data.values[self.rows(number, len(data.values))], None
        if margins is not None:
            values = margins.model.at(data).quantile(values)
        return Data(values, data.sites, data.times, missing=())

    def problem(self, fit: Fitted, model: AbstractModel, number: int) -> Problem | None:
        """The fit's problem for a replicate's data; None if they, or their margins, are unfit."""
        problem, margins = fit.problem, fit.margins
        if isinstance(problem.method, AbstractLikelihood):
            problem = dataclasses.replace(problem, method=problem.method.for_replicates())
        try:
            data = self.data(fit, model, number)
            if margins is None or problem.known:
                whole, replicate = True, dataclasses.replace(problem, data=data)
            else:
                first = first_stage(margins.model, data, problem.joint, margins.fixed, None)[0]
                whole = first.converged and first.data.shape == data.shape
                replicate = dataclasses.replace(problem, data=first.data, first=first)
            return replicate if whole and replicate.observations.used.any() else None
        except InputError:
            return None


@jax.jit
def _key_of(seed: Array, number: int) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(seed), number)
