"""What a command shows on standard error while it works."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from unsalt_service.text import printable

# Is told how many files are done, how far all have come, and which one is awaited.
Show = Callable[[int, float, str], None]


def say(text: str) -> None:
    print(printable(f"unsalt: {text}"), file=sys.stderr)


@contextmanager
def progress_bar(total: int) -> Iterator[Show]:
    """Only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeRemainingColumn,
    )

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns, console=Console(stderr=True), redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task("", total=total)

        def show(done: int, completed: float, name: str) -> None:
            count = f"{done:,}/{total:,} " * (total > 1)
            bar.update(task, completed=completed, description=count + printable(name))

        yield show
