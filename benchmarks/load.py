"""Memory over 5,000 requests to a server on loopback: `python -m benchmarks.load`."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from skimage import data

import unsalt
from benchmarks.common import run_sections, table
from tests.service.harness import Server, encoded
from tests.service.samples import npy

ROUNDS, EACH, CLIENTS = 10, 500, 4
LARGE_EVERY, LARGE_BYTES = 50, 50_000_000


def load() -> str:
    camera = data.camera()[::2, ::2]
    grey = unsalt.add_noise(camera, 0.8, seed=0)
    bodies = [
        (encoded(grey), 200),
        (encoded(unsalt.add_noise(data.chelsea()[:150, :200], 0.3, seed=0)), 200),
        (encoded(grey * np.uint16(257), "TIFF"), 200),
        (encoded(unsalt.add_noise(camera[:99], 0.1, seed=0), "JPEG"), 200),
        (encoded(grey)[:999], 400),
    ]
    refused = [
        (bytes(LARGE_BYTES), 415),
        (b"P5 60000 60000 255 " + bytes(LARGE_BYTES), 413),
        (npy(np.zeros(LARGE_BYTES, np.uint8)), 422),
    ]
    rows = []
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:

        def post(number: int) -> None:
            turn, rest = divmod(number, LARGE_EVERY)
            body, status = bodies[number % len(bodies)] if rest else refused[turn % len(refused)]
            if (response := server.client.post("/denoise", content=body)).status_code != status:
                raise RuntimeError(response.text)

        with ThreadPoolExecutor(CLIENTS) as clients:
            for turn in range(1, ROUNDS + 1):
                start = time.perf_counter()
                list(clients.map(post, range(EACH)))
                resident = psutil.Process(server.process.pid).memory_info().rss
                rows.append(
                    (
                        turn * EACH,
                        f"{resident / 2**20:.1f}",
                        f"{EACH / (time.perf_counter() - start):.0f}",
                    )
                )
    columns = list(zip(*rows, strict=True))
    return table(
        ("After request", *map(str, columns[0])),
        [("Resident MB", *columns[1]), ("Requests a second", *columns[2])],
    )


if __name__ == "__main__":
    run_sections("benchmarks.md", [load])
