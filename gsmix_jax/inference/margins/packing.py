"""A fit of margins as JSON and plain arrays."""

from typing import TYPE_CHECKING, Any

from gsmix_jax.data import packing
from gsmix_jax.inference.margins.assessment import Assessment, Spread
from gsmix_jax.inference.storage.archive import Arrays, under, within
from gsmix_jax.inference.storage.encoding import decode, encode

if TYPE_CHECKING:
    from gsmix_jax.inference.margins.result import MarginFit

FORMAT = "gsmix-margins"


def pack_assessment(found: Assessment) -> tuple[dict[str, Any], Arrays]:
    arrays = found.spread._asdict() | {"unreliable": found.unreliable}
    return {"boundary": found.boundary, "warnings": found.warnings}, arrays


def unpack_assessment(manifest: dict[str, Any], arrays: Arrays) -> Assessment:
    spread = Spread(*(arrays[name] for name in ("influence", "bias", "whitened", "loose")))
    return Assessment(spread, arrays["unreliable"], manifest["boundary"], manifest["warnings"])


def pack(fit: "MarginFit") -> tuple[dict[str, Any], Arrays]:
    (described, data), (manifest, arrays) = packing.pack(fit.data), pack_assessment(fit.assessment)
    manifest |= {
        "data": described,
        "model": encode(fit.model),
        "free": fit.free,
        "log_likelihood": fit.log_likelihood,
        "converged": fit.converged,
        "degrees_of_freedom": fit.degrees_of_freedom,
        "data_warnings": fit.data_warnings,
        "block": None if fit.block is None else int(fit.block),
    }
    return manifest, arrays | under("data", data) | {"smoothing": fit.smoothing}


def unpack(manifest: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """The fields of a `MarginFit`."""
    plain = ("log_likelihood", "converged", "degrees_of_freedom", "block")
    return {name: manifest[name] for name in plain} | {
        "model": decode(manifest["model"]),
        "data": packing.unpack(manifest["data"], within("data", arrays)),
        "free": tuple(manifest["free"]),
        "smoothing": arrays["smoothing"],
        "assessment": unpack_assessment(manifest, arrays),
        "data_warnings": tuple(manifest["data_warnings"]),
    }
