"""Spread independent items over helper threads and the calling one."""

import os
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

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
        self._helpers = ThreadPoolExecutor(max(self.size - 1, 1), thread_name_prefix="unsalt")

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

        # A cancelled call stays queued until a helper is free. It must not keep the arrays alive.
        call = weakref.ref(drain)
        wanted = min(self.size, len(items)) - 1
        helpers = [self._helpers.submit(copy_context().run, _help, call) for _ in range(wanted)]
        drain()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        if failures:
            del failures[1:]
            raise failures.pop()  # left in the list, it would hold its own frames in a cycle
        return [results[index] for index in range(len(items))]


def _help(call: Callable[[], Callable[[], None] | None]) -> None:
    if drain := call():
        drain()
