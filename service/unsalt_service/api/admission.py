"""Let a request in or turn it away before its body is read, and hold it to the transfer limits."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from starlette.requests import ClientDisconnect, Request

from unsalt_service.files.limits import Limits, require
from unsalt_service.problems import Busy, TooSlow, variable
from unsalt_service.settings import Settings
from unsalt_service.storage import MOST_HELD_BYTES, Scratch

Value = TypeVar("Value")

BODY = "the body's size in bytes"


@dataclass(eq=False)
class Slot:
    """A place in the queue, from the first byte of a request to the last of its answer."""

    scratch: Scratch  # closed when both the answer and the work have ended
    held: int = 0  # bytes of body in memory
    work: asyncio.Future[None] | None = None  # keeps the place after the answer, until it ends
    leaving: ExitStack = field(default_factory=ExitStack)  # closed after the answer


class Admission:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.slots: set[Slot] = set()

    @contextmanager
    def slot(self) -> Iterator[Slot]:
        if len(self.slots) >= self._settings.queue_depth:
            raise Busy("the queue is full", "queue_depth", self._settings.queue_depth)
        slot = Slot(Scratch(self._settings.job_folder))
        self.slots.add(slot)
        try:
            with slot.leaving:
                yield slot
        finally:
            if slot.work is None or slot.work.done():
                self._release(slot)
            else:
                slot.work.add_done_callback(lambda _: self._release(slot))

    async def body(self, request: Request, limits: Limits) -> AsyncIterator[bytes]:
        """Bytes are counted as they come, whatever Content-Length says."""
        pace, size, more = Pace(self._settings), 0, True
        while more:
            message = await pace.keep(request.receive(), size)
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunk, more = message.get("body", b""), message.get("more_body", False)
            require(limits, "max_body_bytes", BODY, size := size + len(chunk))
            yield chunk

    def hold(self, slot: Slot, size: int) -> bool:
        """Says whether a body of this size stays in memory, and counts it if so."""
        setting, limit = self._settings.bound("max_upload_memory_bytes")
        slot.held = 0
        if size > min(MOST_HELD_BYTES, limit):
            return False
        if size + sum(other.held for other in self.slots) > limit:
            raise Busy("too many uploads are held in memory", setting, limit)
        slot.held = size
        return True

    def _release(self, slot: Slot) -> None:
        """Removing a large file takes too long for the event loop."""
        self.slots.remove(slot)
        if slot.scratch.is_used:
            asyncio.get_running_loop().run_in_executor(None, slot.scratch.close)


class Pace:
    """A transfer may neither stall nor, after the same grace, fall behind the least rate."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._start = settings, time.monotonic()

    async def keep(self, step: Awaitable[Value], moved: int) -> Value:
        idle, rate = self._settings.idle_seconds, self._settings.min_bytes_per_second
        credit = min(moved / rate - (time.monotonic() - self._start), 0)
        try:
            async with asyncio.timeout(idle + credit):
                return await step
        except TimeoutError:
            raise TooSlow(
                f"the transfer paused for {idle:g} seconds ({variable('idle_seconds')}), or fell "
                f"below {rate:,} bytes a second ({variable('min_bytes_per_second')})"
            ) from None
