"""Work through a command's files, several at once. They are written and reported in their order."""

import json
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

from unsalt_service.cli.paths import Source
from unsalt_service.cli.progress import Show, progress_bar, say
from unsalt_service.problems import explain
from unsalt_service.storage import Scratch
from unsalt_service.work import compiler
from unsalt_service.work.demand import CORES, Demand
from unsalt_service.work.order import Order

# Up to this many samples in all, `numpy` is done before their few kernels could be compiled.
NOT_WORTH_COMPILING = 2**24
MEMORY_SHARE = 0.5  # for the files in hand; one that needs more runs alone

Verdict = Literal["changed", "noisy", "clean", "skipped", "failed"]
Ending = tuple[Verdict, dict[str, Any]]  # and the members of its line of JSON
Progress = Callable[[float], None]


class Plan(NamedTuple):
    """`work` may run on any thread. What it returns is called in the file's turn, and writes."""

    work: Callable[[Progress], Callable[[], Ending]]
    memory: int = 0


class Stopped(Exception):
    """Ends the other threads' work when the command is interrupted."""


@dataclass
class _Turn:
    source: Source
    scratch: Scratch
    memory: int = 0
    done: float = 0.0
    result: Callable[[], Callable[[], Ending]] | None = None  # waits for the work
    error: Exception | None = None


def the_quicker_way(order: Order, demand: Demand, files: int) -> Order:
    """Whether to wait for kernels that are not in the cache, if all files are like this one."""
    small = demand.cost * files <= NOT_WORTH_COMPILING
    return replace(order, wait=not (small and order.options.backend == "auto"))


class Batch:
    def __init__(
        self,
        plan: Callable[[Source, Scratch], Plan],
        new_scratch: Callable[[], Scratch],
        reports_to: Literal["stdout", "stderr"] | None,
    ) -> None:
        self._plan, self._new_scratch, self._reports_to = plan, new_scratch, reports_to
        self._turns: deque[_Turn] = deque()
        self._show: Show = lambda *_: None
        self._stopped, self._announced, self._awaited = False, threading.Lock(), ""
        self.counts: Counter[Verdict] = Counter()

    def run(self, sources: list[Source], workers: int | None) -> None:
        """A bad file is named, and the rest go on."""
        workers = min(workers or CORES, len(sources))
        budget = _memory_budget() if workers > 1 else 0
        with ExitStack() as stack:
            stack.enter_context(_unwinding())
            stack.enter_context(compiler.listening(self._announce))
            self._show = stack.enter_context(progress_bar(len(sources)))
            pool = ThreadPoolExecutor(workers, "file") if workers > 1 else None
            stack.callback(self._abandon, pool)
            for source in sources:
                self._begin(source, pool, budget)
                if len(self._turns) > (workers if pool else 0):
                    self._end()
            while self._turns:
                self._end()

    def sum_up(self, *verdicts: Verdict) -> None:
        say(", ".join(f"{self.counts[verdict]:,} {verdict}" for verdict in verdicts))

    def _begin(self, source: Source, pool: ThreadPoolExecutor | None, budget: int) -> None:
        self._turns.append(turn := _Turn(source, self._new_scratch()))
        self._awaited = self._turns[0].source.relative.name
        try:
            work, turn.memory = self._plan(source, turn.scratch)
        except Exception as error:
            turn.error = error
            return
        while len(self._turns) > 1 and sum(each.memory for each in self._turns) > budget:
            self._end()
        call = partial(copy_context().run, work, partial(self._advance, turn))
        turn.result = pool.submit(call).result if pool else call

    def _end(self) -> None:
        turn = self._turns[0]
        name, self._awaited = turn.source.name, turn.source.relative.name
        try:
            if turn.result is None:
                raise turn.error or Stopped
            verdict, summary = turn.result()()
        except Exception as error:
            verdict, summary = "failed", {"error": _cause(error, name)}
            say(f"{name}: {summary['error']}")
        self._turns.popleft().scratch.close()
        for note in summary.get("notes", ()):
            say(f"{name}: note: {note}")
        if self._reports_to:
            line = json.dumps({"input": name, **summary})
            print(line, file=getattr(sys, self._reports_to), flush=True)
        self.counts[verdict] += 1
        self._advance(turn, 1.0)

    def _advance(self, turn: _Turn, done: float) -> None:
        if self._stopped:
            raise Stopped
        turn.done, ended = done, sum(list(self.counts.values()))
        self._show(ended, ended + sum(each.done for each in list(self._turns)), self._awaited)

    def _announce(self) -> None:
        if self._stopped:
            raise Stopped
        if self._announced.acquire(blocking=False):
            say("compiling the kernels for this work, which may take a minute; they are then kept")

    def _abandon(self, pool: ThreadPoolExecutor | None) -> None:
        self._stopped = True
        try:
            if pool:
                pool.shutdown(cancel_futures=True)
        finally:
            for turn in self._turns:
                turn.scratch.close()


def _cause(error: Exception, name: str) -> str:
    """Raises the error again if it is a fault of ours."""
    cause = error.strerror if isinstance(error, OSError) else explain(error)
    if cause is None:
        raise error
    where = getattr(error, "filename", None)
    return str(cause) if where in (None, name) else f"{cause}: {where}"


def _memory_budget() -> int:
    from unsalt_service.settings import memory  # slow to import, and one file has no need of it

    return int(MEMORY_SHARE * memory.available())


@contextmanager
def _unwinding() -> Iterator[None]:
    """SIGTERM, as a batch system sends it, must not leave a draft of many gigabytes behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
