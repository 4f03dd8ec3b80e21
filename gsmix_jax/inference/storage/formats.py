"""A fit as JSON and plain arrays."""

from typing import Any, NamedTuple

from gsmix_jax.data import packing as data_packing
from gsmix_jax.inference.margins import packing as margin_packing
from gsmix_jax.inference.margins.result import MarginFit
from gsmix_jax.inference.optimise.lbfgs import Status
from gsmix_jax.inference.optimise.maximum import Estimate
from gsmix_jax.inference.problem import Problem
from gsmix_jax.inference.resampling.results import Bootstrap
from gsmix_jax.inference.storage.archive import Arrays, under, within
from gsmix_jax.inference.storage.encoding import decode, encode
from gsmix_jax.inference.uncertainty.sandwich import Sensitivity

FORMAT = "gsmix-fit"
_SENSITIVITY = ("information", "scores", "outer")


class Saved(NamedTuple):
    problem: Problem
    estimate: Estimate
    warnings: tuple[str, ...]
    block: int | None
    uncertainty: Sensitivity | Bootstrap | None


def pack(saved: Saved) -> tuple[dict[str, Any], Arrays]:
    problem, estimate, warnings, block, uncertainty = saved
    described, data = data_packing.pack(problem.data)
    arrays = under("data", data)
    manifest = {
        "data": described,
        "method": encode(problem.method),
        "margins": problem.margins,
        "free": problem.free,
        "model": encode(estimate.model),
        "status": estimate.status.name,
        "steps": estimate.steps,
        "boundary": estimate.boundary,
        "log_likelihood": estimate.log_likelihood,
        "warnings": warnings,
        "block": None if block is None else int(block),
    }
    if problem.first is not None:
        manifest["first"], first = margin_packing.pack(problem.first)
        manifest |= {"joint_margin": encode(estimate.margin), "known": problem.known}
        arrays |= under("first", first)
    if isinstance(uncertainty, Sensitivity):
        if uncertainty.margins is not None:
            manifest["joint"], joint = margin_packing.pack_assessment(uncertainty.margins)
            arrays |= under("joint", joint)
        arrays |= zip(_SENSITIVITY, uncertainty[:3], strict=True)
        manifest["unit"] = uncertainty.unit
        if uncertainty.replicates is not None:
            arrays["reseeded"] = uncertainty.replicates
    elif isinstance(uncertainty, Bootstrap):
        told, replicates = uncertainty.pack()
        manifest, arrays = manifest | told, arrays | replicates
    return manifest, arrays


def unpack(manifest: dict[str, Any], arrays: Arrays) -> Saved:
    data = data_packing.unpack(manifest["data"], within("data", arrays))
    model, margin, first = decode(manifest["model"]), decode(manifest.get("joint_margin")), None
    if "first" in manifest:
        first = MarginFit(**margin_packing.unpack(manifest["first"], within("first", arrays)))
    asked = decode(manifest["method"]), manifest["margins"], tuple(manifest["free"])
    problem = Problem(data, *asked, first, margin is not None, manifest.get("known", False))
    status, steps = Status[manifest["status"]], manifest["steps"]
    estimate = Estimate(
        model, status, steps, manifest["boundary"], manifest["log_likelihood"], margin=margin
    )
    uncertainty = None
    if "information" in arrays:
        information, scores, outer = (arrays[name] for name in _SENSITIVITY)
        reseeded, unit = arrays.get("reseeded"), manifest.get("unit", 1.0)
        uncertainty = Sensitivity(information, scores, outer, reseeded, unit)
        if "joint" in manifest:
            found = margin_packing.unpack_assessment(manifest["joint"], within("joint", arrays))
            uncertainty = uncertainty._replace(margins=found)
    elif "replicates" in arrays:
        fitted = problem.free_values(model), problem.space(model)
        uncertainty = Bootstrap.unpack(manifest, arrays, *fitted)
    return Saved(problem, estimate, tuple(manifest["warnings"]), manifest["block"], uncertainty)
