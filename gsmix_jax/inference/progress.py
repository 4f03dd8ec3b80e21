"""The progress of a long loop, for a terminal, a notebook or the caller's own function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import rich.progress
from rich.console import Console

Progress = bool | Callable[[], object]
Stages = bool | Callable[[str], None]


def progress_bars(wanted: bool, *columns: rich.progress.ProgressColumn) -> rich.progress.Progress:
    """Make progress bars that show on a terminal or in a notebook, and vanish at the end."""
    console = Console(stderr=True)
    shown = wanted and (
        bool(find_spec("ipywidgets")) if console.is_jupyter else console.is_terminal
    )
    columns = columns or (
        *rich.progress.Progress.get_default_columns(),
        rich.progress.MofNCompleteColumn(),
    )
    return rich.progress.Progress(*columns, console=console, disable=not shown, transient=True)


@contextmanager
def counting(
    progress: Progress, what: str, total: int, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each further number of items that are done."""
    if callable(progress):
        yield lambda count: [progress() for _ in range(count)]
        return
    with progress_bars(progress) as bars:
        task = bars.add_task(what, total=total, completed=done)
        yield lambda count: bars.advance(task, count)


@contextmanager
def stages(progress: Stages) -> Iterator[Callable[[str], None]]:
    """Yield a function to call with the name of each stage of a long task, as it begins."""
    if callable(progress):
        yield progress
        return
    columns = (
        rich.progress.SpinnerColumn(),
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.TimeElapsedColumn(),
    )
    with progress_bars(progress, *columns) as bars:
        task = bars.add_task("", total=None)
        yield lambda stage: bars.update(task, description=stage)
