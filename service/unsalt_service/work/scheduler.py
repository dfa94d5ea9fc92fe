"""Hand tasks to worker threads, within a budget of memory. Only the event loop calls this."""

import asyncio
import contextvars
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from unsalt_service import files
from unsalt_service.problems import Problem, TimedOut, TooLarge
from unsalt_service.settings import Settings
from unsalt_service.work.order import Inputs, Order

# A task is small if it has no more samples than this; one of `best` counts as fifty.
SMALL, BEST_COST = 2**25, 50

# Working memory, beside the upload: copies of the pixels, masks and codes, and the tiles.
COPIES, BYTES_PER_SAMPLE, TILE_BYTES_PER_SAMPLE, MOST_TILE_SAMPLES = 5, 8, 200, 2**22


@dataclass(frozen=True)
class Demand:
    memory: int
    small: bool

    @classmethod
    def of(cls, inputs: Inputs, order: Order, settings: Settings) -> "Demand":
        """Check the headers against the limits."""
        sizes = [files.inspect(inputs.file, settings, order.channel_axis)]
        for name, data in (("mask", inputs.mask), ("protect", inputs.protect)):
            try:
                sizes += [] if data is None else [files.inspect(data, settings, order.channel_axis)]
            except Problem as problem:
                problem.args = (f"{name}: {problem}",)
                raise
        slow = order.options.method == "best" and order.want == "image"
        samples = sum(size.samples for size in sizes)
        memory = COPIES * sum(size.nbytes for size in sizes) + BYTES_PER_SAMPLE * samples
        memory += slow * TILE_BYTES_PER_SAMPLE * min(samples, MOST_TILE_SAMPLES)
        if memory > settings.max_work_memory_bytes:
            raise TooLarge(
                "the bytes of memory needed",
                memory,
                "max_work_memory_bytes",
                settings.max_work_memory_bytes,
            )
        return cls(memory, samples * (BEST_COST if slow else 1) <= SMALL)


class Stopped(Exception):
    """Raised inside work that nobody wants any more."""


@dataclass(eq=False)
class Task:
    """`work` is given its task, and should call `check` between steps."""

    work: Callable[["Task"], Any]
    demand: Demand
    device: int = 0
    waited: float = 0.0
    result: asyncio.Future[Any] = field(default_factory=asyncio.Future)
    ended: asyncio.Future[None] = field(default_factory=asyncio.Future)  # its thread is free again
    stop: threading.Event = field(default_factory=threading.Event)
    context: contextvars.Context = field(default_factory=contextvars.copy_context)
    created: float = field(default_factory=time.perf_counter)

    def check(self, done: float = 0.0) -> None:
        if self.stop.is_set():
            raise Stopped


@dataclass(frozen=True)
class Lane:
    device: int
    express: bool  # kept for small tasks, so that they never wait for a long one to end


class Scheduler:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._free: list[Lane] = []
        self._threads = ThreadPoolExecutor(1)
        self.waiting: list[Task] = []
        self.running: set[Task] = set()

    @property
    def memory(self) -> int:
        return sum(task.demand.memory for task in self.running)

    def open(self, devices: int) -> None:
        """Tasks wait until this is called."""
        kinds = [False] * self._settings.workers + [True]
        self._free = [Lane(device, express) for express in kinds for device in range(devices)]
        self._threads = ThreadPoolExecutor(len(self._free), thread_name_prefix="lane")
        self._dispatch()

    def submit(self, work: Callable[[Task], Any], demand: Demand) -> Task:
        task = Task(work, demand)
        self.waiting.append(task)
        self._dispatch()
        return task

    def abandon(self, task: Task) -> None:
        """Drop a waiting task, or stop a running one at its next check."""
        task.stop.set()
        task.result.cancel()
        if task in self.waiting:
            self.waiting.remove(task)
            task.ended.set_result(None)
            self._dispatch()

    async def close(self) -> None:
        for task in (*self.waiting, *self.running):
            self.abandon(task)
        await asyncio.gather(*(task.ended for task in self.running))
        self._threads.shutdown()

    def _dispatch(self) -> None:
        """In order of arrival, except that small tasks may pass on an express lane."""
        blocked = False
        for task in list(self.waiting):
            lanes = [
                lane for lane in self._free if (task.demand.small if lane.express else not blocked)
            ]
            if lanes and self.memory + task.demand.memory <= self._settings.max_work_memory_bytes:
                load = [other.device for other in self.running]
                self._start(
                    task, min(lanes, key=lambda lane: (load.count(lane.device), lane.express))
                )
            else:
                blocked = True

    def _start(self, task: Task, lane: Lane) -> None:
        self.waiting.remove(task)
        self._free.remove(lane)
        self.running.add(task)
        task.device, task.waited = lane.device, time.perf_counter() - task.created

        def finish(done: asyncio.Future[Any]) -> None:
            self.running.remove(task)
            self._free.append(lane)
            error = done.exception()
            if not task.result.done():
                task.result.set_exception(error) if error else task.result.set_result(done.result())
            task.ended.set_result(None)
            self._dispatch()

        loop = asyncio.get_running_loop()
        loop.run_in_executor(self._threads, task.context.run, task.work, task).add_done_callback(
            finish
        )


def timed_out(setting: str, seconds: float) -> TimedOut:
    variable = f"UNSALT_{setting.upper()}"
    return TimedOut(
        f"the work took more than {seconds:g} seconds ({variable})", limit=seconds, setting=variable
    )
