"""Finding, from the environment, this process's place among those of a distributed launch."""

import os
import re
import socket
import zlib
from typing import NamedTuple

from gsmix_jax.errors import InputError

ADVICE = "set GSMIX_COORDINATOR to a host:port on the machine of process 0"
_FIRST_PORT, _PORTS = 61440, 4096  # The range in which JAX chooses one for other launchers.


class Launch(NamedTuple):
    """The arguments of `jax.distributed.initialize`. JAX detects those that are None."""

    coordinator: str | None = None
    processes: int | None = None
    process: int | None = None
    local_device: int | None = None


def find_launch() -> Launch | None:
    """Read the library's own variables, Open MPI's or Slurm's. None means a single process."""
    coordinator = os.environ.get("GSMIX_COORDINATOR")
    count, number = map(_whole_number, ("GSMIX_PROCESSES", "GSMIX_PROCESS"))
    # Open MPI comes first, as mpirun may itself run under Slurm.
    size = _whole_number("OMPI_COMM_WORLD_SIZE")
    if (count, number) == (None, None):
        if size is not None:
            return _open_mpi(coordinator, size) if size > 1 else None
        if (_whole_number("SLURM_STEP_NUM_TASKS") or 1) > 1:
            return Launch(coordinator and _checked(coordinator))
        if coordinator is None:
            return None
    if not _has_port(coordinator or "") or count is None or number not in range(count):
        raise InputError(
            "set GSMIX_COORDINATOR to a host:port, GSMIX_PROCESSES to a count, and GSMIX_PROCESS "
            f"to a number from 0 and below that; they are {coordinator!r}, {count} and {number}"
        )
    return Launch(coordinator, count, number)


def _open_mpi(coordinator: str | None, size: int) -> Launch:
    """Read Open MPI's variables. JAX finds the coordinator only up to its version 4."""
    rank, local = map(_whole_number, ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_LOCAL_RANK"))
    coordinator = coordinator or os.environ.get("JAX_COORDINATOR_ADDRESS")
    if coordinator is None and "OMPI_MCA_orte_hnp_uri" in os.environ:
        return Launch()
    # As in JAX, each process takes one GPU, unless the user has chosen them.
    local = None if "JAX_LOCAL_DEVICE_IDS" in os.environ else local
    return Launch(_checked(coordinator or _beside_mpirun(size, rank)), size, rank, local)


def _beside_mpirun(size: int, rank: int | None) -> str:
    """Choose an address from the job's name, which Open MPI 5 writes as prterun-host-pid@1."""
    job = os.environ.get("PMIX_NAMESPACE", "")
    port = _whole_number("JAX_COORDINATOR_PORT") or _FIRST_PORT + zlib.crc32(job.encode()) % _PORTS
    if _whole_number("OMPI_COMM_WORLD_LOCAL_SIZE") == size:
        return f"127.0.0.1:{port}"
    if not (found := re.fullmatch(r"(?:prterun|prte|mpirun|mpiexec)-(.+)-\d+@\d+", job)):
        raise InputError(f"Open MPI does not tell where process 0 is; {ADVICE}")
    host, own = found[1], os.environ.get("PMIX_HOSTNAME") or socket.gethostname()
    if rank == 0 and own.partition(".")[0] != host.partition(".")[0]:
        raise InputError(
            f"mpirun is on {host} and process 0 is on {own}, where the others cannot find it; "
            f"add -x GSMIX_COORDINATOR={own}:{port} to mpirun"
        )
    return f"{host}:{port}"


def _has_port(address: str) -> bool:
    return bool(found := re.fullmatch(r".+:([0-9]+)", address)) and 0 < int(found[1]) < 2**16


def _checked(coordinator: str) -> str:
    if not _has_port(coordinator):
        raise InputError(f"the coordinator {coordinator!r} is not a host:port; {ADVICE}")
    return coordinator


def _whole_number(name: str) -> int | None:
    try:
        return int(os.environ[name]) if name in os.environ else None
    except ValueError:
        raise InputError(f"{name} must be a whole number, not {os.environ[name]!r}") from None
