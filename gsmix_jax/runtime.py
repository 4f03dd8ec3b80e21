"""Process-wide settings. None of them starts a backend."""

import glob
import importlib.util
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import jax
from threadpoolctl import ThreadpoolController

# Above this many sites, threads speed a factorisation by more than their spinning costs.
_THREADED_SITES = 1500
_lock, _limit, _holders = threading.Lock(), ExitStack(), 0


def _has_tpu() -> bool:
    """Look for a TPU by its library and device files: asking JAX would start a backend."""
    if importlib.util.find_spec("libtpu") is None:
        return False
    return bool(glob.glob("/dev/accel*") or glob.glob("/dev/vfio/[0-9]*"))


def configure() -> None:
    """Switch on double precision, unless the user has chosen or the machine lacks it."""
    if "JAX_ENABLE_X64" not in os.environ and not _has_tpu():
        jax.config.update("jax_enable_x64", True)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def quiet_blas(sites: int) -> Iterator[None]:
    """Keep BLAS to one thread for a while, if the matrices are small.

    JAX factorises through SciPy's BLAS, whose threads then spin on the cores that XLA wants for
    the matrix products. At 400 sites on two cores, that makes a fit half as long again.
    """
    global _holders
    with _lock:
        if _holders == 0 and sites <= _THREADED_SITES:
            _limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()
