"""The limits that Linux's control groups put on this process, as Slurm, systemd and Docker do.

A process is in one group of a tree, and is bound by the limits of all the groups above it too.
Version 1 has a tree for each controller, and version 2 has one for all.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_limit() -> float:
    """Give the bytes of memory that this process may use, or infinity."""
    names = ("memory.max", "memory.limit_in_bytes")
    limits = (_numbers(group / name) for group in _groups("memory") for name in names)
    return min((limit[0] for limit in limits if limit), default=math.inf)


def cpu_quota() -> float:
    """Give the number of cores' worth of time that this process may use, or infinity."""
    quotas = (
        _numbers(group / "cpu.max")
        or _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for group in _groups("cpu")
    )
    return min((quota[0] / quota[1] for quota in quotas if len(quota) == 2), default=math.inf)


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _numbers(path: Path) -> list[int]:
    """Read a limit's numbers, or none if the file is absent or says "max" or -1, for no limit."""
    words = " ".join(_lines(path)).split()
    return list(map(int, words)) if all(word.isdecimal() and int(word) for word in words) else []


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of those above it, in either version."""
    own = {}
    for line in _lines(_PROCESS / "cgroup"):
        with suppress(ValueError):
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(_PROCESS / "mountinfo"):
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        kind, options = system[0], system[-1].split(",")
        if kind not in own or (kind == "cgroup" and controller not in options):
            continue
        # A container may have only a branch of the tree mounted, with `root` at its top.
        root, top = map(_unescaped, mount[3:5])
        inside = own[kind].is_relative_to(root) and ".." not in own[kind].parts
        branch = own[kind].relative_to(root) if inside else PurePosixPath()
        yield from (Path(top, group) for group in (branch, *branch.parents))


def _unescaped(path: str) -> str:
    """Undo the octal escapes of spaces and backslashes in the list of mounts."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)
