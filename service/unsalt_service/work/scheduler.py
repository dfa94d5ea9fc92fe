"""Hand tasks to worker threads, within a budget of memory. Only the event loop calls this."""

import asyncio
import contextvars
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

from unsalt_service import garbage
from unsalt_service.problems import TimedOut, explain, variable
from unsalt_service.settings import Settings
from unsalt_service.storage import MOST_HELD_BYTES
from unsalt_service.work.demand import Demand

USUAL_OVERESTIMATE = 4  # a demand covers the worst case, and trimming after each task costs a sixth


class Stopped(Exception):
    """Raised inside work that nobody wants any more."""


@dataclass(eq=False)
class Task:
    """`work` is given its task, and should call `check` between steps."""

    work: Callable[["Task"], Any]
    demand: Demand
    device: int = 0
    waited: float = 0.0
    stands_in: bool = False  # it has to run on `numpy`, as the kernels are being compiled
    result: asyncio.Future[Any] = field(default_factory=asyncio.Future)
    ended: asyncio.Future[None] = field(default_factory=asyncio.Future)  # its thread is free again
    stop: threading.Event = field(default_factory=threading.Event)
    context: contextvars.Context = field(default_factory=contextvars.copy_context)
    created: float = field(default_factory=time.perf_counter)

    def check(self, done: float = 0.0) -> None:
        if self.stop.is_set():
            raise Stopped

    def run(self) -> Any:
        try:
            return self.context.run(self.work, self)
        except Exception as error:
            if self.stop.is_set() or explain(error):  # otherwise its traceback is yet to be logged
                garbage.forget(error)
            raise
        finally:
            garbage.trim(self.demand.memory // USUAL_OVERESTIMATE)


@dataclass(frozen=True)
class Lane:
    device: int
    express: bool  # kept for small tasks, so that they never wait for a long one to end
    thread: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1, "lane"))


class Scheduler:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._free: list[Lane] = []
        self._opened = self._cold = False
        self.waiting: list[Task] = []
        self.running: set[Task] = set()
        self._answering: set[Task] = set()  # ended, but their answers are still being sent

    @property
    def memory(self) -> int:
        answers = sum(min(task.demand.answer, MOST_HELD_BYTES) for task in self._answering)
        return answers + sum(task.demand.memory for task in self.running)

    def open(self, devices: int, *, cold: bool = False) -> None:
        """Tasks wait until this is called. While it is `cold`, only those run that `numpy` can."""
        self._cold = cold
        if not self._opened:
            self._opened, kinds = True, [False] * self._settings.workers + [True]
            self._free = [Lane(device, express) for express in kinds for device in range(devices)]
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

    def release(self, task: Task) -> None:
        """A task whose demand names an answer keeps the memory for it until this is called."""
        self._answering.discard(task)
        self._dispatch()

    async def close(self) -> None:
        for task in (*self.waiting, *self.running):
            self.abandon(task)
        await asyncio.gather(*(task.ended for task in self.running))
        for lane in self._free:
            lane.thread.shutdown()

    def _dispatch(self) -> None:
        """In order of arrival, except that small tasks may pass on an express lane."""
        blocked, most = False, self._settings.max_work_memory_bytes
        for task in list(self.waiting):
            memory = task.demand.on_numpy if self._cold else task.demand.memory
            if memory is None or (self._cold and memory > most):
                continue
            lanes = [
                lane for lane in self._free if (task.demand.small if lane.express else not blocked)
            ]
            if lanes and self.memory + memory <= most:
                task.demand, task.stands_in = replace(task.demand, memory=memory), self._cold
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
            self._free.insert(0, lane)  # its thread and its memory are the warmest
            error = done.exception()
            if not task.result.done():
                self._answering |= {task} if task.demand.answer else set()
                task.result.set_exception(error) if error else task.result.set_result(done.result())
            task.ended.set_result(None)
            self._dispatch()

        loop = asyncio.get_running_loop()
        loop.run_in_executor(lane.thread, task.run).add_done_callback(finish)


def timed_out(setting: str, seconds: float) -> TimedOut:
    name = variable(setting)
    return TimedOut(
        f"the work took more than {seconds:g} seconds ({name})", limit=seconds, setting=name
    )
