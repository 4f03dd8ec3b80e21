"""How a bootstrap makes each replicate's record, and the problem of fitting it."""

from typing import Literal, NamedTuple, get_args

import jax
import numpy as np
from jax import Array

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices
from gsmix_jax.data.steps import even_steps
from gsmix_jax.errors import InputError, require_key
from gsmix_jax.inference.blocks import check_block, default_block
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.problem import Problem
from gsmix_jax.models import AbstractModel, SpaceTime

Kind = Literal["parametric", "fast", "rows", "blocks"]


class Scheme(NamedTuple):
    """With the fit, this decides every replicate, so that none of their data need be kept."""

    kind: Kind = "parametric"
    block: int | None = None
    seed: tuple[int, ...] = (0, 0)

    @classmethod
    def of(
        cls,
        problem: Problem,
        own_block: int,
        key: Array,
        kind: Kind | None = None,
        block: int | None = None,
    ) -> "Scheme":
        """Check a user's choice of kind and block. The defaults follow the fit's `own_block`."""
        require_key(key)
        rows = len(problem.data.values)
        check_block(block, rows)
        if kind is None:
            kind = "blocks" if (block or own_block) > 1 else "parametric"
        if kind not in get_args(Kind):
            raise InputError(f"kind must be one of {', '.join(get_args(Kind))}, not {kind!r}")
        if (block or 1) > 1 and kind != "blocks":
            raise InputError(f"block= is for kind='blocks', and {kind!r} has independent rows")
        if kind == "fast" and not (problem.estimator and problem.estimator.stages(fast=True)):
            raise InputError(
                "the fast bootstrap spares TwoStep its nested search; use 'parametric'"
            )
        lags = problem.method.longest_lag
        if lags and (kind == "rows" or (kind == "blocks" and block is not None and block <= lags)):
            raise InputError(
                f"a fit with {lags} lags needs resamples that keep longer stretches of time; use "
                "kind='blocks' with the fit's own block, or kind='parametric'"
            )
        if block is None:
            block = own_block if own_block > 1 else default_block(rows)
        block = int(block) if kind == "blocks" else None
        return cls(kind, block, seed_of(key))

    @property
    def simulates(self) -> bool:
        """Whether the records are simulated from the model, and not drawn from the fit's own."""
        return self.kind in ("parametric", "fast")

    def rows(self, number: int, count: int) -> Indices:
        """Draw rows in blocks that start anywhere and wrap around, so that all are as likely."""
        block = self.block or 1
        starts = np.random.default_rng([*self.seed, number]).integers(0, count, -(-count // block))
        return (starts[:, None] + np.arange(block)).ravel()[:count] % count

    def simulate(self, model: AbstractModel, data: Data, number: int) -> Floats:
        """Simulate values on the model's scale, with the data's gaps."""
        key = _key_of(np.array(self.seed, np.uint32), number)
        if isinstance(model, SpaceTime) and data.times is not None:
            values = model.sample_at(key, data.sites, even_steps(data.times).positions)
        else:
            values = model.sample(key, data.sites, len(data.values))
        return np.where(np.isnan(data.values), np.nan, values)

    def data(self, problem: Problem, estimate: Estimate, number: int) -> Data:
        """Make a replicate's record on the fit's scale; for ranks, simulate on the model's."""
        data, treatment = problem.data, problem.treatment
        if self.simulates:
            values = treatment.from_model(self.simulate(estimate.model, data, number), estimate)
        else:
            values = treatment.resampled(self.rows(number, len(data.values)), estimate)
        return data.alike(values, data.sites, data.times)

    def problem(self, problem: Problem, estimate: Estimate, number: int) -> Problem | None:
        """Pose a fit's problem for a replicate; give None if its record cannot be fitted."""
        rows = None if self.simulates else self.rows(number, len(problem.data.values))
        treatment = problem.treatment.with_method(problem.method.for_replicates(problem.data, rows))
        try:
            treatment = treatment.refit(self.data(problem, estimate, number), estimate)
            usable = treatment is not None and treatment.observations.used.any()
        except InputError:
            return None
        return Problem(treatment, problem.free) if treatment and usable else None


def seed_of(key: Array) -> tuple[int, ...]:
    """Give a JAX key as the whole numbers that a scheme keeps."""
    return tuple(np.asarray(jax.random.key_data(key)).tolist())


@jax.jit
def _key_of(seed: Array, number: int) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(seed), number)
