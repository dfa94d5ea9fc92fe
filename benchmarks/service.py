"""What the server and the command add to the engine: `python -m benchmarks.service [NAME...]`."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from unittest.mock import patch

import imagecodecs

import unsalt
from benchmarks.common import noisy_lena, race, run_sections, table
from tests.service.harness import COMMAND, HOST, Server, Unready
from unsalt_service.work.compiler import CACHE
from unsalt_service.work.order import Inputs, Order
from unsalt_service.work.task import perform

DENOISE = [*COMMAND, "denoise", "noisy.png", "-o", "clean.png", "--overwrite"]
STARTS = 5


def noisy_png(folder: Path) -> bytes:
    (folder / "noisy.png").write_bytes(png := bytes(imagecodecs.png_encode(noisy_lena())))
    return png


def overheads() -> str:
    with tempfile.TemporaryDirectory() as name:
        png = noisy_png(folder := Path(name))
        with (
            Server(folder, backend="cpu") as server,
            closing(HTTPConnection(HOST, server.port)) as connection,
        ):

            def plainly() -> None:
                connection.request("POST", "/denoise", png)
                response = connection.getresponse()
                response.read()
                assert response.status == 200

            with_httpx, plain, direct = race(
                lambda: server.client.post("/denoise", content=png).raise_for_status(),
                plainly,
                partial(perform, Inputs(png), Order(unsalt.Options(backend="cpu"))),
                rounds=21,
            )
        run = partial(subprocess.run, cwd=folder, check=True)
        importing = [sys.executable, "-c", "import numba, scipy.ndimage"]
        command, imports = race(partial(run, DENOISE), partial(run, importing), rounds=15)
    pairs = {
        "An HTTP round trip with httpx, against decode, denoise and encode": (with_httpx, direct),
        "The same with `http.client`": (plain, direct),
        "`unsalt denoise`, against importing Numba and `scipy.ndimage`": (command, imports),
    }
    rows = [(label, f"{1e3 * a:.1f}", f"{1e3 * b:.1f}", a / b) for label, (a, b) in pairs.items()]
    return table(("", "Ours, ms", "Baseline, ms", "Ratio"), rows)


def cold_start() -> str:
    rows = []
    for label, first_answer in (("`unsalt serve`", _served), ("`unsalt denoise`", _commanded)):
        cold, warm = [], []
        for _ in range(STARTS):
            with tempfile.TemporaryDirectory() as name:
                noisy_png(folder := Path(name))
                warm.append(first_answer(folder))
                with patch.dict(os.environ, {CACHE: str(folder / "kernels")}):
                    cold.append(first_answer(folder))
        slow, quick = (median(seconds for seconds, _ in runs) for runs in (cold, warm))
        cells = (f"{slow:.2f}, on `{cold[0][1]}`", f"{quick:.2f}, on `{warm[0][1]}`")
        rows.append((label, *cells, slow / quick))
    return table(("", "Cold, s", "Warm, s", "Ratio"), rows)


def _served(folder: Path) -> tuple[float, str]:
    """Seconds until the first answer, and the back end that gave it."""
    start = time.perf_counter()
    with Unready(folder) as server:
        response = server.client.post("/denoise", content=(folder / "noisy.png").read_bytes())
        return time.perf_counter() - start, response.raise_for_status().headers["x-unsalt-backend"]


def _commanded(folder: Path) -> tuple[float, str]:
    start = time.perf_counter()
    report = subprocess.check_output([*DENOISE, "--report"], cwd=folder)
    return time.perf_counter() - start, json.loads(report)["backend"]


if __name__ == "__main__":
    unsalt.warm_up("cpu")
    run_sections("benchmarks.md", [overheads, cold_start])
