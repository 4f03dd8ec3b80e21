"""Clocks, peak memory, and tables whose rows each come from a new process."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from typing import Any


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    time.sleep(0.3)  # The threads of the other library spin for a while after its last call.
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, so that its first call compiles and its peak memory is its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def print_header(columns: list[str]) -> None:
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def print_table(columns: list[str], row: Callable[..., str], cases: list[tuple]) -> None:
    print_header(columns)
    for case in cases:
        print(apart(row, *case), flush=True)
