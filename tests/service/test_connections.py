"""A connection that does nothing useful is closed, and an early answer still arrives."""

import shutil
import socket
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager

import httpx
import numpy as np
import psutil
import pytest

from tests.service.harness import (
    COMMAND,
    HOST,
    PNG,
    Server,
    eventually,
    in_thread,
    metric,
    raw_post,
    status_of,
)
from tests.service.samples import npy
from tests.support import require

IDLERS = {
    "nothing": b"",
    "half a head": b"GET /livez HTTP/1.1\r\nHo",
    "half a second head": b"GET /livez HTTP/1.1\r\n\r\nGET /li",
    "a byte after a 413": b"POST /denoise HTTP/1.1\r\nContent-Length: 99999999999\r\n\r\nx",
    "a body that is not asked for": b"GET /livez HTTP/1.1\r\nContent-Length: 9\r\n\r\nx",
}


@contextmanager
def connected(port, sent=b""):
    with socket.create_connection((HOST, port), timeout=20) as connection:
        connection.sendall(sent)
        yield connection


def is_open(connection):
    """Whether the server, which runs in this process, still has its end."""
    return any(
        each.raddr == connection.getsockname() for each in psutil.Process().net_connections()
    )


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("jobs"), idle_seconds=0.3) as client:
        yield client


@pytest.mark.parametrize("name", IDLERS)
def test_a_trickle_of_bytes_keeps_no_connection_open(impatient, name):
    with connected(impatient.port, IDLERS[name]) as connection:

        def is_reset():
            try:
                connection.sendall(b"x" if IDLERS[name] else b"\r\n")
            except ConnectionError:
                return True

        eventually(is_reset, 20)


def test_silence_keeps_none_open(impatient):
    with connected(impatient.port) as connection:
        assert connection.recv(1) == b""


def test_a_client_that_never_reads_its_answer_is_cut_off(impatient):
    body = npy(np.zeros((2000, 2000)))
    with raw_post(impatient.port, "/denoise", len(body), body) as connection:
        connection.recv(1)
        assert is_open(connection)
        eventually(lambda: not is_open(connection), 20)


def test_a_head_without_end_is_refused(server):
    with connected(server.port, b"GET /livez HTTP/1.1\r\nX: " + b"x" * 2**16) as connection:
        assert status_of(connection) == 400


def test_a_connection_serves_one_request_after_another(server):
    with connected(server.port) as connection:
        for _ in range(2):
            connection.sendall(
                b"POST /detect HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % len(PNG) + PNG
            )
            assert status_of(connection) == 200


def test_idle_connections_cannot_use_up_the_files(tmp_path):
    """The time-out is far off, so they have to make way. The setting of others must not matter."""
    limit = [
        require(shutil.which("prlimit"), "prlimit"),
        "--nofile=256",
        "env",
        "WEB_CONCURRENCY=2",
    ]
    with (
        Server(tmp_path, [*limit, *COMMAND], idle_seconds=600, backend="numpy") as server,
        ExitStack() as held,
    ):
        for sent in [*IDLERS.values()] * 4:
            for _ in range(20):
                held.enter_context(connected(server.port, sent))
            assert server.client.get("/livez").is_success
        with httpx.Client(base_url=server.url, trust_env=False, timeout=20) as fresh:
            assert fresh.get("/livez").is_success
            assert fresh.post("/denoise", content=PNG).is_success
        assert "Too many open files" not in server.log.read_text()


def test_an_early_answer_reaches_a_client_that_sends_everything_first(tmp_path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def status(path="/denoise", key="secret", body=bytes(20_000_000)):
        request = urllib.request.Request(f"{client.base_url}{path}", body, {"X-API-Key": key})
        with pytest.raises(urllib.error.HTTPError) as caught:
            opener.open(request, timeout=20)
        with caught.value as answer:
            assert b'"detail"' in answer.read()
            return answer.status

    with in_thread(tmp_path, api_keys="secret", max_body_bytes=10**6, queue_depth=1) as client:
        assert status() == status(body=iter([bytes(10**6)] * 20)) == 413
        assert (status(key="wrong"), status("/denoise?x=1"), status("/nowhere")) == (401, 422, 404)
        with raw_post(client.port, "/denoise", 10**9, headers="X-API-Key: secret\r\n") as refused:
            assert status_of(refused) == 413  # it lingers, but without its place in the queue
            with raw_post(client.port, "/denoise", 9, headers="X-API-Key: secret\r\n"):
                eventually(lambda: metric(client, "unsalt_queue_depth") == 1)
                assert status() == 429
