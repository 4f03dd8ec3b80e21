"""Process-wide settings, made once at import and without starting a backend."""

import glob
import importlib.util
import os

import jax


def _has_tpu() -> bool:
    """Look for a TPU by its library and device files: asking JAX would start a backend."""
    if importlib.util.find_spec("libtpu") is None:
        return False
    return bool(glob.glob("/dev/accel*") or glob.glob("/dev/vfio/[0-9]*"))


def configure() -> None:
    """Switch on double precision, unless the user has chosen or the machine lacks it."""
    if "JAX_ENABLE_X64" not in os.environ and not _has_tpu():
        jax.config.update("jax_enable_x64", True)
