"""Let a request in or turn it away before its body is read, and hold it to the transfer limits."""

import asyncio
import io
import time
from collections.abc import Awaitable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from starlette.requests import ClientDisconnect, Request

from unsalt_service.problems import Busy, TooLarge, TooSlow
from unsalt_service.settings import Settings

Value = TypeVar("Value")


@dataclass(eq=False)
class Slot:
    """A place in the queue, from the first byte of a request to the last of its answer."""

    held: int = 0  # bytes of body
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
        slot = Slot()
        self.slots.add(slot)
        try:
            with slot.leaving:
                yield slot
        finally:
            if slot.work is None or slot.work.done():
                self.slots.remove(slot)
            else:
                slot.work.add_done_callback(lambda _: self.slots.remove(slot))

    async def read_body(self, request: Request, slot: Slot) -> bytes:
        """Bytes are counted as they come, whatever Content-Length says."""
        self._check(int(request.headers.get("content-length") or 0), slot)
        pace, body, more = Pace(self._settings), io.BytesIO(), True
        while more:
            message = await pace.keep(request.receive(), slot.held)
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunk = message.get("body", b"")
            self._check(slot.held + len(chunk), slot)
            slot.held, more = slot.held + body.write(chunk), message.get("more_body", False)
        return body.getvalue()  # which is no copy

    def _check(self, size: int, slot: Slot) -> None:
        for setting in ("max_body_bytes", "max_upload_memory_bytes"):
            if size > (limit := getattr(self._settings, setting)):
                raise TooLarge("the body's size in bytes", size, setting, limit)
        if size + sum(other.held for other in self.slots if other is not slot) > limit:
            raise Busy("too many uploads are held in memory", setting, limit)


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
                f"the transfer paused for {idle:g} seconds (UNSALT_IDLE_SECONDS), or fell below "
                f"{rate:,} bytes a second (UNSALT_MIN_BYTES_PER_SECOND)"
            ) from None
