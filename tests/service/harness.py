"""Real servers, workers and brokers on loopback."""

import http.client
import io
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, nullcontext, suppress
from unittest.mock import patch

import httpx
import numpy as np
import uvicorn
from PIL import Image

import unsalt
from tests.support import picture, require
from unsalt_service.api.app import create_app
from unsalt_service.api.server import options
from unsalt_service.settings import Settings

HOST = "127.0.0.1"
PLAIN = {"trust_env": False, "verify": False}  # no proxy, and no certificates to load for HTTP
COMMAND = [sys.executable, "-m", "unsalt_service"]


def encoded(pixels, format="PNG", **options):
    file = io.BytesIO()
    (pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)).save(
        file, format, **options
    )
    return file.getvalue()


def decoded(data):
    return np.array(Image.open(io.BytesIO(data)))


NOISY = unsalt.add_noise(picture(), 0.8, seed=0)
PNG = encoded(NOISY)


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=60):
    """Poll until the condition holds. The limit is only there to end a test that has hung."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if found := condition():
                return found
        time.sleep(0.02)
    raise AssertionError("the condition never held")


def refusal(response, status):
    """Check that this is a problem document, and return its detail."""
    assert response.status_code == status, response.text[:300]
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()["detail"]


class Process:
    def __init__(self, command, folder, settings=()):
        self.command, self.folder, self.log = command, folder, folder / f"{free_port()}.log"
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("UNSALT_")}
        for name, value in {"job_folder": folder / "jobs", **dict(settings)}.items():
            self.environment[f"UNSALT_{name.upper()}"] = str(value)

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, env=self.environment, cwd=self.folder, stdout=log, stderr=log
            )
        try:
            eventually(lambda: self.process.poll() is not None or self.is_ready(), 200)
            assert self.process.poll() is None, self.log.read_text()
        except BaseException:
            self.kill()
            raise
        return self

    def is_ready(self):
        return "ready" in self.log.read_text().lower()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.log.write_text("")

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Server(Process):
    def __init__(self, folder, command=COMMAND, **settings):
        self.port = free_port()
        super().__init__([*command, "serve", "--port", str(self.port)], folder, settings)
        self.url = f"http://{HOST}:{self.port}"
        self.client = httpx.Client(base_url=self.url, timeout=120, **PLAIN)

    def is_ready(self):
        assert self.client.get("/livez").is_success, self.log.read_text()
        return self.client.get("/readyz").is_success

    def __exit__(self, *_):
        self.client.close()
        self.kill()


class Unready(Server):
    """Does not wait for its kernels."""

    def is_ready(self):
        return self.client.get("/livez").is_success


def worker(folder, **settings):
    return Process([*COMMAND, "worker"], folder, settings)


def redis(folder):
    """It keeps nothing across a restart, which is the harder case."""
    program, port = require(shutil.which("redis-server"), "redis-server"), free_port()
    process = Process([program, "--bind", HOST, "--port", str(port), "--save", ""], folder)
    process.url = f"redis://{HOST}:{port}/0"
    return process


@contextmanager
def in_thread(folder, wait=True, warm_up=False, **settings):
    """A real server inside this process, for tests that hold or break its engine.

    This process has its kernels already. Only with `warm_up` does the server try them all again.
    """
    port = free_port()
    settings = Settings(job_folder=folder, host=HOST, port=port, **settings)
    app = create_app(settings)
    server = uvicorn.Server(uvicorn.Config(app, **options(settings)))
    thread = threading.Thread(target=server.run)
    try:
        with httpx.Client(base_url=f"http://{HOST}:{port}", timeout=60, **PLAIN) as client:
            with (
                nullcontext()
                if warm_up or not wait
                else patch("unsalt.warm_up", return_value=("cpu", 1))
            ):
                thread.start()
                eventually(lambda: client.get("/readyz" if wait else "/livez").is_success, 200)
            client.service, client.port = app.state.service, port
            yield client
    finally:
        server.should_exit = True
        thread.join()


@contextmanager
def raw_post(port, path, length, body=b"", headers=""):
    """A socket that has sent a request's head, and as much of its body as is given."""
    with socket.create_connection((HOST, port), timeout=60) as connection:
        head = f"POST {path} HTTP/1.1\r\nHost: test\r\nContent-Length: {length}\r\n{headers}\r\n"
        connection.sendall(head.encode() + body)
        yield connection


def status_of(connection):
    """Read a whole answer from a socket."""
    with http.client.HTTPResponse(connection) as response:
        response.begin()
        response.read()
        return response.status


def metric(client, name):
    lines = client.get("/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(name))
