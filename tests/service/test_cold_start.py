"""With no kernel in the cache, `numpy` answers, and whatever has to wait says so."""

import json
import logging
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

import unsalt
from tests.service.harness import (
    COMMAND,
    NOISY,
    PNG,
    Unready,
    decoded,
    encoded,
    eventually,
    in_thread,
    metric,
    refusal,
)
from tests.service.samples import npy
from unsalt_service.settings import Settings
from unsalt_service.work import compiler
from unsalt_service.work.demand import Demand
from unsalt_service.work.order import Inputs, Order


@pytest.fixture
def cold(tmp_path, monkeypatch):
    monkeypatch.setenv(compiler.CACHE, str(tmp_path / "kernels"))
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("ending", "status"), [("terminate", 0), ("kill", -9)])
def test_a_server_answers_while_it_compiles_and_takes_the_compiler_along(
    cold, tmp_path, ending, status
):
    with Unready(tmp_path) as server:
        response = server.client.post("/denoise", content=PNG)
        assert response.headers["x-unsalt-backend"] == "numpy"
        assert np.array_equal(decoded(response.content), unsalt.denoise(NOISY, backend="numpy"))
        assert "warming up" in refusal(server.client.get("/readyz"), 503)
        (child,) = psutil.Process(server.process.pid).children()
        if ending == "terminate":
            eventually(lambda: list(tmp_path.glob("kernels/*/*.nbc")))
        getattr(server.process, ending)()
        assert server.process.wait(60) == status
        eventually(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE, 10)
        assert "Traceback" not in server.log.read_text()


@pytest.mark.parametrize("fails", [False, True])
def test_work_that_numpy_may_not_take_waits_for_the_kernels(tmp_path, monkeypatch, fails):
    compiled = threading.Event()

    def warm_up(*_, **__):
        if not compiled.is_set():
            logging.getLogger("unsalt.compiler").debug("compiling")
        return "cpu", 1

    class Child:
        stop = compiled.set

        def wait(self):
            compiled.wait(60)
            if fails:
                raise ChildProcessError

    monkeypatch.setattr(unsalt, "warm_up", warm_up)
    monkeypatch.setattr(compiler, "Child", Child)
    large = encoded(np.tile(NOISY, (8, 8)))
    room = Demand.of(Inputs(large), Order(), Settings()).on_numpy - 1
    with (
        ThreadPoolExecutor(2) as pool,
        in_thread(tmp_path, wait=False, max_work_memory_bytes=room) as client,
    ):
        held = [
            pool.submit(client.post, "/denoise?backend=cpu", content=PNG),
            pool.submit(client.post, "/denoise", content=large),
        ]
        eventually(lambda: metric(client, "unsalt_tasks_waiting") == 2)
        assert client.post("/detect", content=PNG).json()["backend"] == "numpy"
        assert (metric(client, "unsalt_tasks_waiting"), client.get("/readyz").status_code) == (
            2,
            503,
        )
        compiled.set()
        assert [each.result().headers["x-unsalt-backend"] for each in held] == ["cpu", "cpu"]
        assert client.get("/readyz").json()["backend"] == "cpu"


def test_the_command_takes_numpy_for_small_work(cold):
    Path("a.png").write_bytes(PNG)
    command = [*COMMAND, "denoise", "a.png", "-o", "b.png", "--report"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (json.loads(done.stdout)["backend"], done.stderr) == ("numpy", "")
    assert not list(Path().glob("kernels/*/*.nbc"))


def test_the_command_says_so_when_large_work_must_wait(cold):
    Path("a.npy").write_bytes(npy(np.tile(NOISY, (64, 64))))
    with subprocess.Popen([*COMMAND, "detect", "a.npy"], stderr=subprocess.PIPE) as command:
        said = command.stderr.readline()
        command.kill()
    assert said.startswith(b"unsalt: compiling the kernels")


def test_a_cache_is_lent_where_none_can_be_written(tmp_path):
    """A file in a folder's place stops even root."""
    (tmp_path / "__pycache__").touch()
    code = f"""if True:
        import os, unsalt
        from unsalt_service.work import compiler
        unsalt.__file__ = {str(tmp_path / "__init__.py")!r}
        compiler.provide_cache()
        print(os.environ[compiler.CACHE], os.path.isdir(os.environ[compiler.CACHE]))
    """
    barred = dict.fromkeys([compiler.CACHE, "XDG_CACHE_HOME"], str(tmp_path / "__pycache__"))
    said = subprocess.check_output([sys.executable, "-c", code], env=os.environ | barred, text=True)
    lent, existed = said.split()
    assert (existed, Path(lent).exists()) == ("True", False)
