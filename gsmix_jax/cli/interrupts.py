"""Ending a command at once on Ctrl-C, whatever its threads are doing."""

import os
import signal
import socket
import threading
from contextlib import suppress

from gsmix_jax.writing import abandon_files

_SHOW_CURSOR = b"\x1b[?25h"


def exit_on_interrupt() -> None:
    """From now on, let Ctrl-C or a scheduler's SIGTERM end the program, with no unfinished file.

    Python runs a signal's handler only between the main thread's instructions, and a compilation
    is one instruction. So a thread listens for the number that the signal writes to a socket.
    """
    # A signal that is ignored, as Ctrl-C is in a script's background job, stays ignored.
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    receiver, sender = socket.socketpair()
    sender.setblocking(False)

    def listen() -> None:
        while (number := receiver.recv(1)[0]) not in numbers:
            continue
        abandon_files()
        if os.isatty(2):
            with suppress(OSError):
                os.write(2, _SHOW_CURSOR + b"\n")  # A progress display hides it.
        os._exit(128 + number)

    threading.Thread(target=listen, daemon=True).start()
    signal.set_wakeup_fd(sender.detach())
    for number in numbers:
        signal.signal(number, lambda *_: None)
