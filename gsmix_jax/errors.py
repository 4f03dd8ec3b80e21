"""The errors and warnings that the library raises on purpose."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path

import numpy as np

OFF_THE_SPHERE = (
    "; for sites on the sphere, choose a model that depends on distance alone, such as a mixture "
    "or BrownResnick with an isotropic correlation, or project them with sphere=False (--plane)"
)
_PACKAGE = str(Path(__file__).parent)
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """An error for input that cannot be used. Its message names the fault and the remedy."""


class GsmixWarning(UserWarning):
    """A warning of something that a reader of the results should know."""


def warn(message: str) -> None:
    """Issue a `GsmixWarning` that points at the user's line, however deep the caller is."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GsmixWarning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's messages to `warn` in a list, in place of issuing them."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def require_key(key: object) -> None:
    """Refuse a number or None where a JAX random key is needed."""
    if isinstance(key, Real | None):
        raise InputError(f"key must be a JAX random key, such as jax.random.key(0), not {key!r}")


def require_count(count: object, name: str, least: int = 1) -> None:
    """Refuse anything but a whole number of `least` or more. The error calls it `name`."""
    if not isinstance(count, Integral) or int(count) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {count!r}")


def require_plane(dimension: int, user: str) -> None:
    """Refuse sites that are not in a plane. Those on the sphere have 3 coordinates."""
    if dimension != 2:
        advice = OFF_THE_SPHERE * (dimension == 3)
        raise InputError(
            f"{user} needs sites in a plane, with 2 coordinates, not {dimension}{advice}"
        )


def checked_seed(seed: object) -> np.int32:
    """Check a seed, and make it a NumPy number, which is traced and so causes no recompilation."""
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**31:
        raise InputError(f"seed must be a whole number from 0 to 2**31 - 1, not {seed!r}")
    return np.int32(int(seed))
