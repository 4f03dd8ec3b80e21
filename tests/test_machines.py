"""Launchers, control groups and accelerators, as mocks: nothing here opens a connection."""

import math
import os
from types import SimpleNamespace

import jax
import psutil
import pytest

import gsmix_jax as gx
from gsmix_jax import cgroups, devices, memory

GB = 10**9
JOB = "slurm/uid_1/job_7"
# For each: the process's groups, the mounts as (root, folder, type, options), and their files.
TREES = {
    "slurm, version 1": (
        f"4:memory:/{JOB}/step_0\n2:cpu,cpuacct:/{JOB}\n1:cpuset:/other\n0::/",
        [
            ("/", "memory", "cgroup", "rw,memory"),
            ("/", "cpu", "cgroup", "rw,cpu,cpuacct"),
            ("/", "unified", "cgroup2", "rw"),
        ],
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            f"memory/{JOB}/memory.limit_in_bytes": 2 * GB,
            f"memory/{JOB}/step_0/memory.limit_in_bytes": 3 * GB,
            "memory/slurm/uid_1/job_8/memory.limit_in_bytes": GB,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100_000,
            f"cpu/{JOB}/cpu.cfs_quota_us": 125_000,
            f"cpu/{JOB}/cpu.cfs_period_us": 50_000,
        },
    ),
    "systemd, version 2": (
        "0::/user.slice/run:1.scope",
        [("/", "all groups", "cgroup2", "rw,nsdelegate")],
        {
            "all groups/user.slice/memory.max": "max",
            "all groups/user.slice/cpu.max": "250000 100000",
            "all groups/user.slice/run:1.scope/memory.max": 2 * GB,
            "all groups/user.slice/run:1.scope/cpu.max": "max 100000",
        },
    ),
    "a container with its branch mounted": (
        "0::/docker/abc/inner",
        [("/docker/abc", "top", "cgroup2", "rw")],
        {"top/inner/memory.max": 2 * GB, "top/cpu.max": "250000 100000", "memory.max": GB},
    ),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """One with 64 cores and 100 GB, whose process is described in a folder of the test's."""
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=100 * GB))
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(memory, "machine_memory", memory.machine_memory.__wrapped__)
    return tmp_path


@pytest.mark.parametrize("tree", TREES)
def test_the_least_limit_of_the_groups_above_a_process_holds(machine, tree):
    groups, mounts, files = TREES[tree]
    lines = ["22 1 8:1 / / rw - ext4 /dev/sda1 rw"]
    for root, folder, kind, options in mounts:
        top = str(machine / folder).replace(" ", r"\040")
        lines.append(f"36 22 0:30 {root} {top} rw shared:9 - {kind} cgroup {options}")
    for name, text in (files | {"cgroup": groups, "mountinfo": "\n".join(lines)}).items():
        (machine / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / name).write_text(f"{text}\n")
    assert devices.core_count() == 3
    with pytest.raises(gx.InputError, match=r"3\.1 GB .* this job or container may use 2\.0 GB"):
        memory.require_memory(4000)


def test_without_control_groups_the_machine_is_the_limit(machine):
    assert (cgroups.memory_limit(), devices.core_count()) == (math.inf, 64)
    with pytest.raises(gx.InputError, match="this machine has 100 GB"):
        memory.require_memory(30_000)


def accelerator(monkeypatch, statistics):
    device = SimpleNamespace(platform="gpu", device_kind="T4", memory_stats=lambda: statistics)
    monkeypatch.setattr(jax, "local_devices", lambda **_: [device])


def test_an_accelerator_has_its_own_limit(machine, monkeypatch):
    accelerator(monkeypatch, {"bytes_limit": 12 * GB})
    with pytest.raises(gx.InputError, match=r"19 GB .* the T4 offers 12 GB.*JAX_PLATFORMS=cpu"):
        memory.require_memory(10_000)
    memory.require_memory(10_000, on_device=False)
    jax.config.update("jax_enable_x64", False)
    try:
        memory.require_memory(10_000)
    finally:
        jax.config.update("jax_enable_x64", True)
    accelerator(monkeypatch, None)
    memory.require_memory(10_000)


def test_only_a_cpu_factorises_one_matrix_at_a_time(monkeypatch):
    assert devices.factorisations_at_once(50) == 1
    accelerator(monkeypatch, None)
    assert devices.factorisations_at_once(50) == 50


@pytest.fixture
def join(monkeypatch):
    """Joins with only these variables, and gives the arguments that JAX would get."""

    def run(**environment):
        calls = []
        monkeypatch.setattr(os, "environ", environment)
        monkeypatch.setattr(jax.distributed, "initialize", lambda *a, **k: calls.append((*a, k)))
        gx.join_processes()
        return calls[0]

    return run


def open_mpi_5(rank, host, here=2, **more):
    sizes = {"SIZE": 4, "LOCAL_SIZE": here, "RANK": rank, "LOCAL_RANK": rank % here}
    names = {"PMIX_NAMESPACE": "prterun-gpu-01-4242@1", "PMIX_HOSTNAME": host}
    return {f"OMPI_COMM_WORLD_{name}": str(value) for name, value in sizes.items()} | names | more


def test_open_mpi_5_meets_beside_mpirun(join):
    first = join(**open_mpi_5(0, "gpu-01.example"))
    last = join(**open_mpi_5(3, "gpu-02", SLURM_STEP_NUM_TASKS="2"))
    assert first[0].startswith("gpu-01:")
    assert (first[1:4], last[:4]) == ((4, 0, 0), (first[0], 4, 3, 1))
    assert last[4]["cluster_detection_method"] == "deactivate"  # Slurm counts mpirun's daemons.
    address, *_, options = join(**open_mpi_5(1, "gpu-01", here=4))
    assert address.startswith("127.0.0.1:")
    assert options["coordinator_bind_address"] == address


def test_a_process_0_away_from_mpirun_says_what_to_set(join):
    with pytest.raises(gx.InputError, match=r"-x GSMIX_COORDINATOR=gpu-07:\d+ ") as caught:
        join(**open_mpi_5(0, "gpu-07"))
    name, address = str(caught.value).split()[-3].split("=")
    assert join(**open_mpi_5(0, "gpu-07", **{name: address}))[:3] == (address, 4, 0)


@pytest.mark.parametrize(
    "environment",
    [{"SLURM_STEP_NUM_TASKS": "2"}, {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_MCA_orte_hnp_uri": "1.0"}],
)
def test_jax_detects_other_launchers_and_its_failure_is_explained(join, monkeypatch, environment):
    def undetected(*_, **__):
        raise ValueError("coordinator_address should be defined.")

    *arguments, options = join(**environment)
    assert [*arguments, options["cluster_detection_method"]] == [None] * 5
    monkeypatch.setattr(jax.distributed, "initialize", undetected)
    with pytest.raises(gx.InputError, match=r"cannot tell how .* set GSMIX_COORDINATOR"):
        gx.join_processes()
