"""Spread independent items over helper threads and the calling one."""

import os
import threading
import weakref
from collections.abc import Callable, Sequence
from contextvars import Context, copy_context
from queue import SimpleQueue
from typing import Any, TypeVar

Call = tuple[threading.Lock, Context, Callable[[], Any]]
Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Team:
    """The caller works too, and never waits for a helper to become free.

    So calls may nest, and a small call is not held up by a large one that has all the helpers.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._hire()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._hire)  # threads do not survive a fork

    def _hire(self) -> None:
        """A pool's futures would cost a tenth of a small image's time."""
        self._calls: SimpleQueue[Call] = SimpleQueue()
        self._unstarted = iter(range(max(self.size - 1, 1)))

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        results: dict[int, Result] = {}
        failures: list[BaseException] = []
        pending = iter(range(len(items)))

        def drain() -> None:
            try:
                while not failures and (index := next(pending, None)) is not None:
                    results[index] = work(items[index])
            except BaseException as failure:
                failures.append(failure)

        claims = [threading.Lock() for _ in range(min(self.size, len(items)) - 1)]
        for claim in claims:
            if next(self._unstarted, None) is not None:
                threading.Thread(None, _help, "unsalt", (self._calls,), daemon=True).start()
            # A call stays queued until a helper is free. It must not keep the arrays alive.
            self._calls.put((claim, copy_context(), weakref.ref(drain)))
        drain()
        for claim in claims:  # wait for a helper that has begun, and shut out one that has not
            claim.acquire()
        if failures:
            del failures[1:]
            raise failures.pop()  # left in the list, it would hold its own frames in a cycle
        return [results[index] for index in range(len(items))]


def _help(calls: "SimpleQueue[Call]") -> None:
    while True:
        _answer(*calls.get())


def _answer(claim: threading.Lock, context: Context, call: Callable[[], Any]) -> None:
    if claim.acquire(blocking=False):
        try:
            context.run(call())
        finally:
            claim.release()
