"""`bootstrap`: a fit's uncertainty from fitting it again and again."""

from os import PathLike

from jax import Array

from gsmix_jax.errors import InputError, require_count, warn
from gsmix_jax.inference.progress import Progress
from gsmix_jax.inference.result import Fit
from gsmix_jax.inference.uncertainty.bootstrap import Bootstrap
from gsmix_jax.inference.uncertainty.replicates import run_bootstrap
from gsmix_jax.inference.uncertainty.schemes import Kind, Scheme


def bootstrap(
    fit: Fit,
    key: Array,
    replicates: int = 200,
    *,
    kind: Kind | None = None,
    block: int | None = None,
    batch: int | None = None,
    progress: Progress = True,
    checkpoint: str | PathLike[str] | None = None,
) -> Bootstrap:
    """Fit a model again, by the same method and with new ranks or margins, to records like its own.

    Args:
        fit: The result of `gx.fit`.
        key: A JAX random key, which decides every replicate.
        replicates: How many records to fit.
        kind: "parametric" simulates independent rows from the fit, with the same gaps. "fast" does
            too, and takes the steps of `TwoStep` once each. "rows" and "blocks" draw from the
            record, gaps and all. The default is "blocks", or "parametric" if the block is 1.
        block: How many consecutive rows are drawn together; by default the fit's block, which it
            chose from the record unless it was given one.
        batch: How many replicates are vectorised; by default 1 on a CPU, and many on an
            accelerator.
        progress: Whether to show a bar, or a function to call after each replicate.
        checkpoint: A file that keeps the replicates so far. The same call goes on from it.

    Returns:
        The replicates' estimates. `fit.with_bootstrap` makes them the source of a fit's errors.

    Examples:
        >>> fit = gx.fit(gx.mixture("student", gx.PoweredExponential()), gx.datasets.irish_wind())
        >>> replicates = gx.bootstrap(fit, jax.random.key(0), 3, block=30)
        >>> replicates.scheme.kind, replicates.failed
        ('blocks', 0)
    """
    if not isinstance(fit, Fit):
        raise InputError(f"a bootstrap needs the result of gx.fit, not a {type(fit).__name__}")
    require_count(replicates, "replicates")
    scheme = Scheme.of(fit.problem, fit.block, key, kind, block)
    found = run_bootstrap(
        fit.problem, fit.estimate, scheme, replicates, batch, progress, checkpoint
    )
    for note in found.warnings:
        warn(note)
    return found
