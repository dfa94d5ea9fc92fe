"""Connections outside their requests: before a head has come, and after an early answer."""

import asyncio
import resource
from contextlib import suppress
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from unsalt_service.api.admission import Pace
from unsalt_service.problems import TooSlow
from unsalt_service.settings import Settings

MOST_CONNECTIONS = 4096
MOST_HEAD_BYTES = 2**16


class Connections:
    """Makes the protocol for each connection, and closes those that nobody has a use for."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self.most = min(files // 2, MOST_CONNECTIONS)
        self.backlog = self.most // 4  # this many are accepted at once, before any can be closed
        self._idle: dict[asyncio.Transport, asyncio.TimerHandle] = {}  # the longest idle first

    def __call__(self, **arguments: Any) -> asyncio.Protocol:
        return _Connection(self, **arguments)

    def close_after(self, transport: asyncio.Transport, seconds: float) -> None:
        """An orderly close would wait for ever for a client that does not read."""
        self.keep(transport)
        self._idle[transport] = asyncio.get_running_loop().call_later(seconds, transport.abort)

    def keep(self, transport: asyncio.Transport) -> None:
        if timer := self._idle.pop(transport, None):
            timer.cancel()

    def make_room(self) -> None:
        transport = next(iter(self._idle))
        self.keep(transport)
        transport.abort()


class _Connection(HttpToolsProtocol):
    """uvicorn times only the silence after an answer, and any byte stops that timer."""

    def __init__(self, pool: Connections, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._pool, self._requests, self._head_bytes = pool, 0, 0
        self._app: ASGIApp = self.app
        self.app: Any = self._answer

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._rest(self._pool.settings.idle_seconds)
        if len(self.connections) > self._pool.most:
            self._pool.make_room()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._pool.keep(self.transport)
        self.app = self._app  # breaks a cycle, which would keep the buffers until a collection

    def data_received(self, data: bytes) -> None:
        self._head_bytes += len(data)
        super().data_received(data)
        if self._head_bytes > MOST_HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response(f"The request's head is over {MOST_HEAD_BYTES:,} bytes.")

    def on_headers_complete(self) -> None:
        self._head_bytes = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        settings, exchange = self._pool.settings, _Exchange(scope, receive, send)
        self._requests += 1
        self._pool.keep(self.transport)
        try:
            await self._app(scope, exchange.receive, exchange.send)
            if exchange.early:
                self._rest(settings.timeout_seconds)
                await exchange.linger(Pace(settings))
        finally:
            self._requests -= 1
            if not self._requests:
                self._rest(settings.idle_seconds)

    def _rest(self, seconds: float) -> None:
        if self in self.connections:
            self._pool.close_after(self.transport, seconds)


class _Exchange:
    """Holds an answer open while the request's body is still coming.

    Closing a socket with unread bytes resets it, and a client that sends all before it reads, as
    urllib does, then never sees its answer.
    """

    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers, self._receive, self._send = Headers(scope=scope), receive, send
        self._unread = "transfer-encoding" in headers or int(headers.get("content-length", 0)) > 0
        self.early = False  # the whole answer has been sent, but for its end

    async def receive(self) -> Message:
        message = await self._receive()
        self._unread = message.get("more_body", False)
        return message

    async def send(self, message: Message) -> None:
        if self._unread and message["type"] == "http.response.start":
            MutableHeaders(scope=message)["Connection"] = "close"
        elif self._unread and not message.get("more_body"):
            self.early, message = True, {**message, "more_body": True}
        await self._send(message)

    async def linger(self, pace: Pace) -> None:
        """Read the rest of the body, and keep none of it."""
        moved = 0
        with suppress(TooSlow):
            while self._unread:
                moved += len((await pace.keep(self.receive(), moved)).get("body", b""))
        await self._send({"type": "http.response.body"})
