"""Ctrl-C stops every thread, in the library and on the command line."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from gsmix_jax.analysis.whole.scoring import in_parallel
from gsmix_jax.threads import in_background, in_threads

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends signals")


def beside_sleep(tasks):
    with in_background(tasks[0]):
        time.sleep(10)


def nested(tasks):
    in_threads([lambda: in_threads(tasks, 1)], 1)


@pytest.mark.parametrize("run", [in_parallel, beside_sleep, nested])
def test_ctrl_c_stops_the_workers_and_starts_no_more(run):
    stopped, once, finished = threading.Event(), threading.Lock(), []

    def task():
        try:
            time.sleep(0.05)
            if once.acquire(blocking=False):
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            for _ in range(500):
                time.sleep(0.01)
            finished.append(True)
        finally:
            stopped.set()

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run([task] * 9)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert stopped.wait(2)
    assert not finished


def test_results_keep_their_order_and_an_error_does_not_wait_for_an_earlier_task():
    def slow(steps):
        for _ in range(steps):
            time.sleep(0.01)
        return steps

    assert in_threads([lambda: slow(5), lambda: slow(0)], 2) == [5, 0]
    start = time.monotonic()
    with pytest.raises(ZeroDivisionError):
        in_threads([lambda: slow(200), lambda: 1 / 0], 2)
    assert time.monotonic() - start < 1.5


def interrupted(arguments, cue, folder, signals=(signal.SIGINT,), wait=0.2):
    """Signals a new process after a line on standard error, and gives its status and the delay."""
    with subprocess.Popen(
        [sys.executable, "-c", f"{AS_IN_A_TERMINAL}\n{arguments[0]}", *arguments[1:]],
        cwd=folder,
        env=os.environ
        | {"JAX_ENABLE_COMPILATION_CACHE": "0", "XDG_CACHE_HOME": str(folder.parent)},
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            assert any(cue in line for line in process.stderr)
            for number in signals:
                time.sleep(wait)
                process.send_signal(number)
            start = time.monotonic()
            return process.wait(20), time.monotonic() - start
        finally:
            process.kill()


AS_IN_A_TERMINAL = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
# Like a compilation, this is one call that releases the interpreter's lock and ignores signals.
STUCK = """
import hashlib, os, sys
def stuck(*_):
    print("stuck", file=sys.stderr, flush=True)
    hashlib.pbkdf2_hmac("sha256", b"", b"", 10**9)
"""
WRITING = """
from gsmix_jax.cli.app import app, main
from gsmix_jax.writing import write_file
os.fsync = stuck
app.command("write")(lambda: write_file("half", b"written"))
main()
"""


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.study)]
)
def test_a_command_ends_at_once_inside_a_long_call_and_leaves_no_file(tmp_path, number):
    status, delay = interrupted([STUCK + WRITING, "write"], "stuck", tmp_path, [number])
    assert (status, list(tmp_path.iterdir())) == (128 + number, [])
    assert delay < 2


@pytest.mark.study
def test_gsmix_fit_ends_within_two_seconds_while_it_compiles(tmp_path):
    line = "fit --dataset irish-wind --model student --model bridge --method censored --out out"
    command = ["from gsmix_jax.cli import main; main()", *line.split()]
    status, delay = interrupted(command, "fitting", tmp_path, wait=3)
    assert (status, list((tmp_path / "out").iterdir())) == (130, [])
    assert delay < 2


@pytest.mark.study
def test_a_second_ctrl_c_ends_a_script_that_waits_for_a_worker(tmp_path):
    program = STUCK + "from gsmix_jax.threads import in_threads; in_threads([stuck], 1)"
    assert interrupted([program], "stuck", tmp_path, [signal.SIGINT] * 2, wait=0.5)[0] == 130
