"""The parts of a running server, and the way of one request through them."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from typing import Any, get_args

from starlette.requests import ClientDisconnect, Request

from unsalt_service.api import uploads
from unsalt_service.api.admission import BODY, Admission
from unsalt_service.api.metrics import Metrics
from unsalt_service.files.limits import Limits, require
from unsalt_service.settings import Settings
from unsalt_service.storage import Scratch
from unsalt_service.work.demand import Demand
from unsalt_service.work.dispatch import Dispatcher, Local, Remote
from unsalt_service.work.engine import Engine
from unsalt_service.work.order import Inputs, Order
from unsalt_service.work.scheduler import Scheduler, Task, timed_out
from unsalt_service.work.store import Stage, require_room
from unsalt_service.work.task import Result

MOST_EXAMINED = 4  # at once, since no budget covers the reading of headers


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.engine, self.metrics = settings, Engine(settings), Metrics()
        self.admission, self.scheduler = Admission(settings), Scheduler(settings)
        self._examining = asyncio.Semaphore(MOST_EXAMINED)
        self.engine.require_backend()
        self.jobs: Dispatcher = (
            Remote(settings)
            if settings.broker_url
            else Local(settings, self.engine, self.scheduler, self.metrics.record)
        )
        watch = self.metrics.watch
        watch("queue_depth", "Requests that hold a place.", lambda: len(self.admission.slots))
        watch("tasks_waiting", "Tasks that wait for a worker.", lambda: len(self.scheduler.waiting))
        watch("tasks_running", "Tasks on a worker.", lambda: len(self.scheduler.running))
        watch("work_memory_bytes", "Memory set aside for them.", lambda: self.scheduler.memory)
        for state in get_args(Stage):
            self.metrics.jobs.labels(state).set_function(partial(self._count_jobs, state))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Requests are taken at once, and wait in the queue while the kernels are loaded."""
        loop = asyncio.get_running_loop()

        def soon(step: Callable[[], None]) -> None:
            with suppress(RuntimeError):  # the server has stopped in the meantime
                loop.call_soon_threadsafe(step)

        def warm_up() -> None:
            self.engine.warm_up(lambda: soon(partial(self.scheduler.open, 1, cold=True)))
            if self.engine.devices:
                soon(self._open)

        threading.Thread(target=warm_up, name="warm-up", daemon=True).start()
        watcher = asyncio.create_task(self.jobs.watch())
        yield
        self.engine.close()
        watcher.cancel()
        await self.jobs.close()
        await self.scheduler.close()

    async def receive(
        self, request: Request, order: Order | None = None, extra: int = 0, job: bool = False
    ) -> tuple[Inputs, Demand]:
        """Read a request's files, and check their headers against the limits."""
        limits = self.settings.for_jobs() if job else self.settings
        inputs = await self._upload(request, limits)
        async with self._examining:
            demand = await asyncio.to_thread(
                Demand.of, inputs, order or Order(), self.settings, extra, limits
            )
        return inputs, demand

    async def compute(self, request: Request, work: Callable[[Task], Any], demand: Demand) -> Any:
        """Queue the work, and give it up if the client leaves or the time runs out."""
        task = self.scheduler.submit(work, demand)
        request.state.slot.work = task.ended
        request.state.slot.leaving.callback(self.scheduler.release, task)
        departure = asyncio.ensure_future(request.receive())  # after the body, only that can come
        try:
            done, _ = await asyncio.wait(
                [task.result, departure],
                timeout=self.settings.timeout_seconds,
                return_when=asyncio.FIRST_COMPLETED,
            )
        finally:
            departure.cancel()
            self.scheduler.abandon(task)
        if task.result in done:
            return task.result.result()
        raise (
            ClientDisconnect
            if done
            else timed_out("timeout_seconds", self.settings.timeout_seconds)
        )

    async def perform(self, request: Request, order: Order) -> Result:
        inputs, demand = await self.receive(request, order)
        work = partial(self.carry_out, inputs, order, scratch=request.state.slot.scratch)
        result: Result = await self.compute(request, work, demand)
        return result

    def carry_out(self, inputs: Inputs, order: Order, task: Task, scratch: Scratch) -> Result:
        """On the task's own thread."""
        order = order.on("numpy") if task.stands_in else order
        result = self.engine.perform(inputs, order, task.check, task.device, scratch)
        result.seconds = {"queue": task.waited, **result.seconds}
        self.metrics.record(result)
        return result

    async def _upload(self, request: Request, limits: Limits) -> Inputs:
        slot, stated = request.state.slot, int(request.headers.get("content-length") or 0)
        require(limits, "max_body_bytes", BODY, stated)
        if large := not self.admission.hold(slot, stated):
            await asyncio.to_thread(require_room, self.settings.job_folder, stated)
        slot.held, size = 0, 0  # a body counts as it comes
        upload = uploads.Upload(request.headers.get("content-type", ""), slot.scratch)
        with closing(upload):
            async for piece in self.admission.body(request, limits):
                size += len(piece)
                if large := large or not self.admission.hold(slot, size):
                    await asyncio.to_thread(upload.write, piece, True)
                else:
                    upload.write(piece, False)
            return upload.finish()

    def _open(self) -> None:
        self.metrics.backend.labels(self.engine.backend).set(self.engine.devices)
        self.scheduler.open(self.engine.devices)

    def _count_jobs(self, state: str) -> int:
        return self.jobs.counts[state]


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service
