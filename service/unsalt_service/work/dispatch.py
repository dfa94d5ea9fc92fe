"""See to it, from inside the server, that every stored job gets run and in the end removed."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from types import ModuleType
from typing import Any

from unsalt_service import garbage
from unsalt_service.logs import log
from unsalt_service.problems import Problem
from unsalt_service.settings import BadSetting, Settings
from unsalt_service.storage import Scratch
from unsalt_service.work import jobs
from unsalt_service.work.demand import Demand
from unsalt_service.work.engine import Engine
from unsalt_service.work.scheduler import Scheduler, Task
from unsalt_service.work.store import Job, State, Store
from unsalt_service.work.task import Result


class Dispatcher:
    """Sweeps the job folder on a timer. Subclasses say where the jobs run."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.store = settings, Store(settings)
        self.counts: Counter[str] = Counter()  # by state, as of the last sweep

    async def announce(self, job: Job) -> None:
        """A new job has been stored."""
        raise NotImplementedError

    async def recover(self, unfinished: list[tuple[Job, State]]) -> None:
        """Start again any of these that nobody is going to run."""
        raise NotImplementedError

    async def close(self) -> None:
        pass

    async def watch(self) -> None:
        while True:
            try:
                stored = await asyncio.to_thread(self.store.sweep)
                self.counts = Counter(state.state for _, state in stored)
                await self.recover([(job, state) for job, state in stored if not state.finished])
            except Exception as error:  # the disk or the broker may come back
                log.warning("sweeping the jobs failed: %s", error)
            await asyncio.sleep(self.settings.job_sweep_seconds)


class Local(Dispatcher):
    """Runs one job at a time on each device, through the same scheduler as requests."""

    def __init__(
        self,
        settings: Settings,
        engine: Engine,
        scheduler: Scheduler,
        record: Callable[[Result], None],
    ) -> None:
        super().__init__(settings)
        self._engine, self._scheduler, self._record = engine, scheduler, record
        self._waiting: dict[str, Job] = {}
        self._running: dict[str, asyncio.Task[None]] = {}
        self._closing = False

    async def announce(self, job: Job) -> None:
        await self.recover([(job, State())])

    async def recover(self, unfinished: list[tuple[Job, State]]) -> None:
        self._waiting |= {job.id: job for job, _ in unfinished if job.id not in self._running}
        self._advance()

    async def close(self) -> None:
        """Give running jobs time to end. What is left is on disk, and resumes at the next start."""
        self._closing = True
        if self._running:
            await asyncio.wait(self._running.values(), timeout=self.settings.shutdown_seconds)

    def _advance(self) -> None:
        while (
            self._waiting
            and not self._closing
            and len(self._running) < max(self._engine.devices, 1)
        ):
            job = self._waiting.pop(next(iter(self._waiting)))
            self._running[job.id] = asyncio.create_task(self._run(job))

    async def _run(self, job: Job) -> None:
        try:
            needed = await self._schedule(lambda _: self._memory(job), 0, small=True)
            result = await self._schedule(
                lambda task: jobs.run(job, self._engine, self.settings, task.device, task.check),
                needed,
                small=False,
            )
            if result:
                self._record(result)
        except Exception as error:  # it stays in the folder, so the next sweep tries again
            log.warning("a job could not be run: %s", error)
            garbage.forget(error)
        finally:
            del self._running[job.id]
            self._advance()

    def _schedule(self, work: Callable[[Task], Any], memory: int, *, small: bool) -> Awaitable[Any]:
        """A job that was accepted under wider limits still runs, with all the memory to itself."""
        memory = min(memory, self.settings.max_work_memory_bytes)
        return self._scheduler.submit(work, Demand(memory, small)).result

    def _memory(self, job: Job) -> int:
        with suppress(Problem), Scratch() as scratch:
            limits = self.settings.for_jobs()
            return Demand.of(job.inputs(scratch), job.order(), self.settings, limits=limits).memory
        return self.settings.max_work_memory_bytes


class Remote(Dispatcher):
    """Sends references to Celery workers. A message that gets lost is simply sent again."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._broker = cluster_module().Broker(settings)

    async def announce(self, job: Job) -> None:
        try:
            await asyncio.to_thread(self._broker.send, job.id)
        except Exception as error:
            log.warning("the broker is unreachable, so the job waits for a sweep: %s", error)

    async def recover(self, unfinished: list[tuple[Job, State]]) -> None:
        await asyncio.to_thread(self._resend, unfinished)

    def _resend(self, unfinished: list[tuple[Job, State]]) -> None:
        """While the broker still has messages, any of them may be the one that a job waits for."""
        if unfinished and self._broker.is_empty():
            for job, state in unfinished:
                if state.state == "queued" or jobs.is_stalled(job, state):
                    self._broker.send(job.id)


def cluster_module() -> ModuleType:
    try:
        from unsalt_service.work import cluster
    except ImportError:
        raise BadSetting(
            "broker_url", "Celery is not installed; install unsalt with the extra `cluster`"
        ) from None
    return cluster
