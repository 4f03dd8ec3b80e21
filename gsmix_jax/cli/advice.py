"""Fits the flags in a message to the command that prints it.

A message of the library gives its advice in Python, with the flag in brackets, and cannot know
which command it will reach. Here a flag that the running command lacks gets the name of a command
that has it, so that `(--points)` becomes `(gsmix fit --points)`. A message may name the command
itself, as it must where two commands give one flag different meanings.
"""

import re
from collections.abc import Collection, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, replace

from gsmix_jax.cli.families import SCALES

FLAG = re.compile(
    r"(?<![^\s(])(?:gsmix (?P<command>[a-z]+) )?(?P<flag>--[a-z][a-z-]*)(?=(?: (?P<value>[\w-]+))?)"
)
_FITTING = ("fit", "posterior")
_OF_MARGINS = ("--family", "--vary", "--resolution")


@dataclass(frozen=True)
class Wording:
    """How one command words the flags in its messages.

    Attributes:
        command: The command's name.
        flags: The flags of every command, by its name.
        origin: The command that made the saved result which this one reads.
    """

    command: str
    flags: Mapping[str, Collection[str]]
    origin: str = "fit"

    def __call__(self, message: str) -> str:
        """Reword a message. Doing so twice changes nothing more."""
        return FLAG.sub(self._reword, message)

    def _reword(self, found: re.Match[str]) -> str:
        owner, flag = found["command"], found["flag"]
        if owner is None and flag == "--family" and self.command in _FITTING:
            return "--margins"
        if owner is None:
            owner = self._owner(flag, found["value"])
        return flag if owner == self.command else f"gsmix {owner} {flag}"

    def _owner(self, flag: str, value: str | None) -> str:
        """Name the nearest command with this flag. An unknown one is part of the user's text."""
        if flag == "--margins" and value in SCALES and self.command not in _FITTING:
            return self.origin  # The other commands take a file there.
        others = ("margins",) if flag in _OF_MARGINS else (self.origin, "fit", *self.flags)
        owners = (name for name in (self.command, *others) if flag in self.flags[name])
        return next(owners, self.command)


_wording: ContextVar[Wording | None] = ContextVar("wording", default=None)


def start_command(command: str, flags: Mapping[str, Collection[str]]) -> None:
    """Word all further messages for this command, given the flags of every command."""
    _wording.set(Wording(command, flags))


def read_result_of(origin: str) -> None:
    """Let advice on fitting again name the command that made the saved result."""
    if wording := _wording.get():
        _wording.set(replace(wording, origin=origin))


def reworded(message: str) -> str:
    """Fit a message's flags to the running command."""
    return wording(message) if (wording := _wording.get()) else message
