"""Writing a file whole or not at all. Every file that the library writes goes through here."""

import os
import shutil
import stat
import threading
import uuid
from collections.abc import Iterable
from contextlib import suppress
from os import PathLike
from typing import cast

# Held while a file is unfinished. Whoever ends the program abruptly takes it first.
_unfinished = threading.RLock()
_partial_files: set[str] = set()


def write_file(path: str | PathLike[str], content: bytes | memoryview | Iterable[bytes]) -> None:
    """Write a file beside its place and then rename it, so that a failure leaves any old one.

    In other ways it is like `open`: a link is followed, a file keeps its permissions, a read-only
    file is refused, and a pipe or a device is written to. `~` is the home folder. The
    content may come in pieces, which are written as they are made.
    """
    whole = isinstance(content, bytes | bytearray | memoryview)
    pieces = cast(Iterable[bytes], [content] if whole else content)
    given = os.path.expanduser(path)
    try:
        if not _replace(given, pieces):
            with open(given, "wb") as file:
                file.writelines(pieces)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None


def _replace(path: str, pieces: Iterable[bytes]) -> bool:
    """Put a new file at a path, or return False if what is there can only be written into."""
    target = os.path.realpath(path)
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    folder = os.path.dirname(target)
    if old is not None:
        # The target of /dev/stdout may have no name.
        if not os.path.isfile(target):
            return False
        os.close(os.open(target, os.O_WRONLY))  # A rename would ignore that it is read-only.
    elif not os.path.basename(path):
        return False  # It names a folder.
    partial = os.path.join(folder, f".gsmix-{uuid.uuid4().hex}.partial")
    mode = 0o666 if old is None else 0o600
    try:
        with _unfinished:
            _partial_files.add(partial)
            try:
                file = open(partial, "xb", opener=lambda name, how: os.open(name, how, mode))  # noqa: SIM115
            except PermissionError:
                return False  # A file may be writable in a folder that is not.
        with file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        with _unfinished:
            if old is not None:
                _inherit(partial, old)
            try:
                os.replace(partial, target)
            except OSError:
                if old is None:
                    raise
                # It is mounted into a container, or is another user's.
                shutil.copyfile(partial, target)
        return True
    finally:
        with suppress(OSError):
            os.unlink(partial)
        _partial_files.discard(partial)


def _inherit(path: str, old: os.stat_result) -> None:
    """Give a file the group, owner and mode of the one that it replaces, as far as is allowed."""
    with suppress(OSError, AttributeError):  # Windows has no owners.
        os.chown(path, -1, old.st_gid)
        os.chown(path, old.st_uid, -1)
    with suppress(OSError):  # Some file systems have no modes.
        os.chmod(path, stat.S_IMODE(old.st_mode))


def abandon_files() -> None:
    """Delete the unfinished files and let no thread begin another, as the program is ending."""
    _unfinished.acquire(timeout=1)
    for partial in list(_partial_files):
        with suppress(OSError):
            os.unlink(partial)
