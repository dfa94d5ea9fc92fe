"""Run the stages of a flow at the same time, and count the time that each one works."""

import contextvars
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")

_END: Any = object()


@contextmanager
def ahead(items: Iterator[Item], depth: int) -> Iterator[Iterator[Item]]:
    """A thread keeps up to `depth` items ready. Leaving waits for the one that it is making."""
    if not depth:
        yield items
        return
    thread, context = ThreadPoolExecutor(1, "relay"), contextvars.copy_context()
    pending: deque[Any] = deque()

    def take() -> Item:
        while len(pending) <= depth:
            pending.append(thread.submit(lambda: context.run(lambda: next(items, _END))))
        item: Item = pending.popleft().result()
        return item

    def ready() -> Iterator[Item]:
        while (item := take()) is not _END:
            yield item

    try:
        yield ready()
    finally:
        thread.shutdown(cancel_futures=True)
        pending.clear()


class Clock:
    """Seconds by stage. A stage's waits for the one before it are left out."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(("decode", "filter", "encode"), 0.0)

    @contextmanager
    def timing(self, stage: str, sign: int = 1) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] += sign * (time.perf_counter() - start)

    def working(self, stage: str, items: Iterator[Item], sign: int = 1) -> Iterator[Item]:
        while True:
            with self.timing(stage, sign):
                item = next(items, _END)
            if item is _END:
                return
            yield item

    def waiting(self, stage: str, items: Iterator[Item]) -> Iterator[Item]:
        return self.working(stage, items, -1)
