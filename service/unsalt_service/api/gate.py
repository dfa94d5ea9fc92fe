"""What every request passes: an id, the key check, admission, error handling and the access log."""

import hashlib
import hmac
import re
import secrets
import time
from contextlib import ExitStack, suppress

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from unsalt_service import garbage
from unsalt_service.api.admission import Pace
from unsalt_service.api.openapi import PROBLEM_TYPE
from unsalt_service.api.service import Service
from unsalt_service.logs import log, request_id
from unsalt_service.problems import Problem, TooSlow, Unauthorized, explain

CLIENT_LEFT = 499  # nginx's status for it; it is logged, and never sent
PIECE = 2**18  # an answer is sent in pieces, so that a slow reader is noticed

# Everything else takes or returns an image, so a new route is guarded unless it is listed here.
OPEN = re.compile(r"/|/(livez|readyz|metrics|docs|openapi\.json)|/(page|static-offline-docs)/.+")
GUARDED = re.compile(r"/(denoise|detect|preview|noise|review|jobs)|/jobs/[0-9a-f]+(/result)?")
QUIET = ("/livez", "/readyz", "/metrics")


def problem_response(problem: Problem) -> JSONResponse:
    return JSONResponse(problem.document(), problem.status, problem.headers, PROBLEM_TYPE)


class Gate:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service
        self._keys = [_digest(key.get_secret_value().encode()) for key in service.settings.api_keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        root = self._service.settings.root_path or scope.get("root_path", "")
        path = _within(root, scope["path"])
        scope.update(root_path=root, path=root + path)  # as ASGI has them
        headers, start = Headers(scope=scope), time.perf_counter()
        given = headers.get("x-request-id", "")
        request_id.set(
            given if re.fullmatch(r"[\w.-]{1,64}", given, re.ASCII) else secrets.token_hex(8)
        )
        reply = _Reply(send, self._service)
        with ExitStack() as held:
            try:
                if not OPEN.fullmatch(path):
                    self._authenticate(headers)
                    if scope["method"] == "POST":
                        scope.setdefault("state", {})["slot"] = held.enter_context(
                            self._service.admission.slot()
                        )
                await self._app(scope, receive, reply)
            except ClientDisconnect as error:
                garbage.forget(error)
            except Exception as error:
                problem = explain(error)
                if problem is None:
                    log.exception("the request failed")
                    problem = Problem(f"an internal error; its request id is {request_id.get()}")
                garbage.forget(error)
                if reply.status == CLIENT_LEFT:  # nothing has been sent yet
                    with suppress(TooSlow):
                        await problem_response(problem)(scope, receive, reply)
        if slot := scope.get("state", {}).get("slot"):
            garbage.trim(slot.held)
        self._account(scope, path, reply.status, time.perf_counter() - start)
        return None

    def _authenticate(self, headers: Headers) -> None:
        """Digests have one length, and all are compared, so the time taken says nothing."""
        scheme, _, token = headers.get("authorization", "").partition(" ")
        given = headers.get("x-api-key") or (token.strip() if scheme.lower() == "bearer" else "")
        digest = _digest(given.encode("latin-1"))
        if self._keys and not sum(hmac.compare_digest(digest, key) for key in self._keys):
            raise Unauthorized(
                "the API key is wrong"
                if given
                else "an API key is needed: send `Authorization: Bearer KEY`"
            )

    def _account(self, scope: Scope, path: str, status: int, seconds: float) -> None:
        """By the route's pattern: a path is the sender's text, and a job's id is a secret."""
        route = getattr(scope.get("route"), "path", None)
        route = route or (path if path in ("/denoise", "/detect", "/jobs") else "other")
        self._service.metrics.requests.labels(route, status).inc()
        fields = {
            "method": scope["method"],
            "route": route,
            "status": status,
            "ms": round(1e3 * seconds, 1),
        }
        (log.debug if route in QUIET else log.info)("request", extra={"fields": fields})


class _Reply:
    def __init__(self, send: Send, service: Service) -> None:
        self._send, self._settings, self._sent = send, service.settings, 0
        self.status = CLIENT_LEFT

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status, self._pace = message["status"], Pace(self._settings)
            headers = MutableHeaders(scope=message)
            headers.update({"X-Request-ID": request_id.get(), "X-Content-Type-Options": "nosniff"})
        if message["type"] != "http.response.body":
            return await self._send(message)
        body = message.get("body", b"")
        for start in range(0, len(body) or 1, PIECE):
            more = message.get("more_body", False) or start + PIECE < len(body)
            piece = {**message, "body": body[start : start + PIECE], "more_body": more}
            await self._pace.keep(self._send(piece), self._sent)
            self._sent += len(piece["body"])
        return None


def _within(root: str, path: str) -> str:
    """The path below the root, whether or not a proxy has taken that off. It may be a route's name.

    A trailing slash is dropped, and not redirected, which curl would take for a success.
    """
    path = path.rstrip("/") or "/"
    if f"{path}/".startswith(f"{root}/") and not (OPEN.fullmatch(path) or GUARDED.fullmatch(path)):
        return path.removeprefix(root) or "/"
    return path


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()
