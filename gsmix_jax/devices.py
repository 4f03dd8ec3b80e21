"""Choosing the devices to work on: one, all of a machine's, or those of several processes."""

import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np
import psutil
from jax.sharding import Mesh

from gsmix_jax import cgroups, launchers
from gsmix_jax.errors import InputError, require_count

AXIS = "devices"
_LOOPBACK = ("localhost:", "127.0.0.1:", "[::1]:")

_chosen: int | None = None
_single_device: ContextVar[bool] = ContextVar("single_device", default=False)


def core_count() -> int:
    """Count the CPU cores that this process may use, or those that its quota of time is worth."""
    cores = os.cpu_count() or 1
    with suppress(AttributeError):  # macOS does not tell.
        cores = len(psutil.Process().cpu_affinity() or [0])
    return math.ceil(min(cores, cgroups.cpu_quota()))


def current_device() -> Any:
    """Return the device that JAX computes on by default."""
    chosen = getattr(jax.config, "jax_default_device", None)
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def factorisations_at_once(fitting: int) -> int:
    """Tell how many matrices to factorise in one batch, if so many fit in memory.

    On a CPU it is one, as batched LAPACK calls can deadlock XLA's thread pool.
    """
    return 1 if current_device().platform == "cpu" else max(fitting, 1)


def use_devices(count: int | None = None) -> int:
    """Choose the number of devices over which later work is sharded.

    Without this call the library uses every device that JAX shows, and a whole CPU is one device.
    If the call comes before any other work, it turns each CPU core into a device.

    Args:
        count: The number of devices, or None for all of them.

    Returns:
        The number of devices that will be used.

    Raises:
        InputError: If JAX has fewer devices than `count`.

    Examples:
        >>> gx.use_devices(1)
        1
        >>> count = gx.use_devices()  # Go back to all of them.
    """
    global _chosen
    if count is not None:
        require_count(count, "the number of devices")
    configured = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if not configured and getattr(jax.config, "jax_num_cpu_devices", -1) < 0:
        with suppress(RuntimeError):  # JAX has started, and its devices are settled.
            jax.config.update("jax_num_cpu_devices", min(count or core_count(), core_count()))
    found, kind = jax.device_count(), jax.default_backend()
    if count is not None and count > found:
        advice = (
            f"; a CPU has one for each of its {core_count()} cores, if asked before any other work"
        )
        raise InputError(
            f"{count} devices were asked for, and JAX has {found} ({kind})"
            + advice * (kind == "cpu")
        )
    if jax.process_count() > 1 and count not in (None, found):
        raise InputError(f"several processes must use all of their {found} devices, not {count}")
    _chosen = count
    return count or found


def current_mesh() -> Mesh | None:
    """Return the mesh of the chosen devices, or None if there is only one."""
    devices = [] if _single_device.get() else jax.devices()[:_chosen]
    return Mesh(np.array(devices), (AXIS,)) if len(devices) > 1 else None


@contextmanager
def one_device(wanted: bool = True) -> Iterator[None]:
    """Keep the enclosed work on one device, as when it is itself one of several parallel tasks."""
    token = _single_device.set(wanted or _single_device.get())
    try:
        yield
    finally:
        _single_device.reset(token)


def _give_up(coordinator: str | None, timeout: float) -> None:
    """End the program with a message.

    JAX would wait in compiled code and then abort, so no exception could reach the caller.
    """
    print(
        f"error: the processes did not all join {coordinator or 'their coordinator'} within "
        f"{timeout:g} s; check that each was started, has its own number and can reach that "
        "address, or allow a longer timeout",
        file=sys.stderr,
        flush=True,
    )
    os._exit(2)


def join_processes(timeout: float = 120) -> int:
    """Join the other processes of a distributed launch, if there are any.

    Call it before any other work. It recognises Slurm and Open MPI. Elsewhere, set
    `GSMIX_COORDINATOR` to the host:port of process 0, `GSMIX_PROCESSES` to the number of processes,
    and `GSMIX_PROCESS` to each one's own index. Under a launcher, the first may be set alone.

    Args:
        timeout: The seconds to wait. If some processes have not joined by then, the program ends
            with status 2.

    Returns:
        The index of this process, which is 0 if it is alone.

    Examples:
        >>> gx.join_processes()
        0
    """
    if jax.distributed.is_initialized():
        return jax.process_index()
    if (launch := launchers.find_launch()) is None:
        return 0
    coordinator, number = launch.coordinator, launch.process
    watch = threading.Timer(timeout, _give_up, (coordinator, timeout))
    watch.start()
    try:
        jax.distributed.initialize(
            *launch,
            cluster_detection_method=None if number is None else "deactivate",
            initialization_timeout=int(timeout) + 30,
            coordinator_bind_address=coordinator
            if str(coordinator).startswith(_LOOPBACK)
            else None,
        )
    except RuntimeError as error:
        raise InputError(f"cannot join the other processes: {error}") from None
    except ValueError as error:
        raise InputError(
            f"cannot tell how the processes were launched ({str(error).rstrip('.')}); "
            f"{launchers.ADVICE}, GSMIX_PROCESSES to their count, and GSMIX_PROCESS to each one's "
            "number from 0"
        ) from None
    finally:
        watch.cancel()
    return number if number is not None else jax.process_index()
