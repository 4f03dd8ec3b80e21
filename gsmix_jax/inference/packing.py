"""A fit as JSON values and plain arrays, and back."""

from typing import NamedTuple

from gsmix_jax.data import packing as data_packing
from gsmix_jax.inference.information import Sensitivity
from gsmix_jax.inference.optimise.lbfgs import Status
from gsmix_jax.inference.optimise.objective import Estimate
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.storage.archive import Arrays, Manifest, Packed, under, within
from gsmix_jax.inference.storage.encoding import decode, encode
from gsmix_jax.inference.treatments import unpack_treatment
from gsmix_jax.inference.uncertainty.bootstrap import Bootstrap
from gsmix_jax.inference.uncertainty.sandwich import RankCorrection


class Saved(NamedTuple):
    """The fields of a `Fit`."""

    problem: Problem
    estimate: Estimate
    warnings: tuple[str, ...]
    block: int
    uncertainty: Sensitivity | Bootstrap | None
    correction: RankCorrection | None


def pack(saved: Saved) -> Packed:
    """Give the manifest and the arrays of a fit's file."""
    problem, estimate, warnings, block, uncertainty, correction = saved
    described, data = data_packing.pack(problem.data)
    manifest = {
        "data": described,
        "method": encode(problem.method),
        "free": problem.free,
        "model": encode(estimate.model),
        "status": estimate.status.name,
        "steps": estimate.steps,
        "boundary": estimate.boundary,
        "log_likelihood": estimate.log_likelihood,
        "warnings": warnings,
        "block": int(block),
    }
    of_margins = problem.treatment.pack(estimate)
    of_errors = ({}, {}) if uncertainty is None else uncertainty.pack()
    arrays = under("data", data) | of_margins[1] | of_errors[1]
    if correction is not None:
        arrays |= under("ranks", correction._asdict())
    return manifest | of_margins[0] | of_errors[0], arrays


def unpack(manifest: Manifest, arrays: Arrays) -> Saved:
    """Rebuild the fields of a fit from what `pack` gave."""
    data = data_packing.unpack(manifest["data"], within("data", arrays))
    estimate = Estimate(
        decode(manifest["model"]),
        Status[manifest["status"]],
        manifest["steps"],
        manifest["boundary"],
        manifest["log_likelihood"],
        margin=decode(manifest.get("joint_margin")),
    )
    treatment = unpack_treatment(data, decode(manifest["method"]), manifest, arrays)
    problem, uncertainty = Problem(treatment, tuple(manifest["free"])), None
    if "information" in arrays:
        uncertainty = Sensitivity.unpack(manifest, arrays)
    elif "replicates" in arrays:
        fitted = problem.free_values(estimate.model), problem.space(estimate.model)
        uncertainty = Bootstrap.unpack(manifest, arrays, *fitted)
    # A file with a sandwich and no correction keeps the errors that it was saved with.
    correction = RankCorrection.none(len(problem.free)) if "information" in arrays else None
    if of_ranks := within("ranks", arrays):
        correction = RankCorrection(of_ranks["bias"], of_ranks["deviations"])
    block = manifest["block"] or treatment.least_block
    return Saved(problem, estimate, tuple(manifest["warnings"]), block, uncertainty, correction)
