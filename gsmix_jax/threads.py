"""Worker threads that Ctrl-C stops too. Python itself interrupts only the main thread."""

import atexit
import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import TypeVar

from gsmix_jax.writing import abandon_files

Result = TypeVar("Result")

INTERRUPTED = 130  # The exit status after Ctrl-C.
# Seconds. A thread that waits with no timeout cannot be interrupted, if it is a worker itself.
_POLL = 0.1

_lock = threading.Lock()
_working: dict[int, object] = {}  # For each busy thread, the pool that it works for.


def in_threads(tasks: Iterable[Callable[[], Result]], threads: int) -> list[Result]:
    """Run tasks, `threads` at a time, and give their results in order.

    After Ctrl-C or a task's error, the exception reaches the caller at once, and no more tasks
    start. After Ctrl-C the running ones get a `KeyboardInterrupt`, as soon as the compiled call or
    the compilation that they are in returns. After an error they finish, as an interruption can
    leave a file open or a module half imported in a program that goes on.
    """
    with _started(tasks, threads) as futures:
        return _results(futures)


@contextmanager
def in_background(task: Callable[[], object]) -> Iterator[None]:
    """Run a task beside the enclosed work, and wait for it unless that work is interrupted."""
    with _started([task], 1) as futures:
        try:
            yield
        except Exception:
            wait(futures)
            raise
        _results(futures)


def _results(futures: list[Future[Result]]) -> list[Result]:
    """Wait for all the results, or for the first error."""
    waiting = set(futures)
    while waiting:
        done, waiting = wait(waiting, _POLL, FIRST_EXCEPTION)
        for future in sorted(done, key=futures.index):
            future.result()
    return [future.result() for future in futures]


@contextmanager
def _started(tasks: Iterable[Callable[[], Result]], threads: int) -> Iterator[list[Future[Result]]]:
    """Start tasks, and on leaving cancel those that wait. Ctrl-C interrupts the others too."""
    pool, stopped = ThreadPoolExecutor(threads), threading.Event()

    def run(task: Callable[[], Result]) -> Result:
        try:
            with _lock:
                if stopped.is_set():
                    raise KeyboardInterrupt
                _working[threading.get_ident()] = pool
            return task()
        finally:
            with _lock:
                _working.pop(threading.get_ident(), None)

    try:
        yield [pool.submit(run, task) for task in tasks]
    except KeyboardInterrupt:
        with _lock:
            stopped.set()
            for thread in [thread for thread, owner in _working.items() if owner is pool]:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt)
                )
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@atexit.register
def _leave_busy_threads() -> None:
    """End the program if a second Ctrl-C has cut short Python's wait for the workers.

    The interpreter would abort if it were taken down around a thread that is inside XLA.
    """
    if any(thread.ident in _working for thread in threading.enumerate()):
        abandon_files()
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(INTERRUPTED)
