"""The errors and warnings that the library raises on purpose."""

import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """Input that cannot be used. The message names the culprit and the way out."""


class GsmixWarning(UserWarning):
    """Something that a reader of the results should know."""


def warn(message: str) -> None:
    """Issue a `GsmixWarning` that points at the user's line, however deep the caller is."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GsmixWarning, stacklevel=level)
