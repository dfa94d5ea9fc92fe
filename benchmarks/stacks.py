"""Peak memory and time on long stacks: `python -m benchmarks.stacks [GIGABYTES...]`.

It needs twice the largest size in the folder for temporary files, which TMPDIR names.
"""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import cycle, islice
from pathlib import Path

import h5py
import numpy as np
import psutil
import tifffile
from astropy.io import fits

import unsalt
from benchmarks.common import hardware, publish, table
from tests.service.harness import COMMAND, Server, eventually

SIDE, DENSITY, DISTINCT = 2048, 0.5, 7
FRAME_BYTES = 2 * SIDE**2
PIECE = 2**20


def frames(count: int) -> Iterator[np.ndarray]:
    """A still scene with photon noise, and salt and pepper. Only distant frames repeat."""
    generator, (y, x) = np.random.default_rng(0), np.indices((SIDE, SIDE))
    scene = 2000 * (1 + 0.5 * np.sin(x / 90) * np.cos(y / 70))
    clean = (generator.poisson(scene).astype(np.uint16) for _ in range(DISTINCT))
    return islice(cycle(unsalt.add_noise(each, DENSITY, seed=generator) for each in clean), count)


def write_tiff(path: Path, count: int) -> None:
    shape = count, SIDE, SIDE
    tifffile.imwrite(
        path, frames(count), shape=shape, dtype="u2", photometric="minisblack", bigtiff=True
    )


def write_hdf5(path: Path, count: int) -> None:
    with h5py.File(path, "w") as file:
        data = file.create_dataset(
            "exchange/data", (count, SIDE, SIDE), "u2", chunks=(1, SIDE, SIDE)
        )
        for number, frame in enumerate(frames(count)):
            data[number] = frame


def write_fits(path: Path, count: int) -> None:
    header = fits.PrimaryHDU(np.zeros((1, SIDE, SIDE), np.uint16)).header
    header["NAXIS3"] = count
    with fits.StreamingHDU(path, header) as unit:
        for frame in frames(count):
            unit.write((frame ^ 0x8000).view(np.int16))


@contextmanager
def watched(pid: int) -> Iterator[list[int]]:
    """Totals of the peak resident sizes of a process and its living children, in bytes."""
    totals, ended, parent = [0], threading.Event(), psutil.Process(pid)

    def watch() -> None:
        while not ended.wait(0.05):
            with suppress(psutil.Error, OSError):  # one has just ended
                family = [parent, *parent.children()]
                texts = "".join(Path(f"/proc/{each.pid}/status").read_text() for each in family)
                totals.append(1024 * sum(map(int, re.findall(r"VmHWM:\s*(\d+)", texts))))

    (thread := threading.Thread(target=watch)).start()
    try:
        yield totals
    finally:
        ended.set()
        thread.join()


def by_command(path: Path) -> tuple[int, float]:
    start, command = time.perf_counter(), [*COMMAND, "denoise", path, "-o", path.with_stem("clean")]
    with subprocess.Popen(command) as process, watched(process.pid) as totals:
        if process.wait():
            sys.exit("unsalt denoise failed")
        seconds = time.perf_counter() - start
    return max(totals), seconds


def by_job(path: Path) -> tuple[int, float]:
    """From the upload's first byte to the result's last, with the server's own peak."""
    with (
        Server(path.parent) as server,
        path.open("rb") as file,
        watched(server.process.pid) as totals,
    ):
        client, start = server.client, time.perf_counter()
        posted = client.post("/jobs", content=iter(lambda: file.read(PIECE), b""), timeout=None)
        job = posted.raise_for_status().headers["location"]
        size = file.tell()
        os.truncate(path, 0)  # makes room for the result
        eventually(lambda: time.sleep(0.2) or client.get(job).json()["expires"], 6 * 3600)
        with client.stream("GET", f"{job}/result") as response:
            received = sum(map(len, response.raise_for_status().iter_raw()))
        if received < 0.99 * size:
            sys.exit("the job's result is too short")
        return max(totals), time.perf_counter() - start


WAYS: dict[str, tuple[str, Callable, Callable]] = {
    "TIFF": ("stack.tif", write_tiff, by_command),
    "HDF5": ("stack.h5", write_hdf5, by_command),
    "FITS": ("stack.fits", write_fits, by_command),
    "TIFF, as a job": ("stack.tif", write_tiff, by_job),
}


def measure(way: str, count: int) -> tuple[int, float]:
    name, write, run = WAYS[way]
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, name), count)
        peak, seconds = run(path)
    print(f"{way}, {count} frames: {peak / 1e6:.0f} MB, {seconds:.1f} s", flush=True)
    return peak, seconds


def main() -> None:
    sizes = [float(size) for size in sys.argv[1:]] or [1, 10]
    least = max(round(sizes[0] * 1e9 / FRAME_BYTES), 1)
    counts = [round(least * size / sizes[0]) for size in sizes]
    measure("TIFF", 5)  # compiles the kernels, if that is yet to be done
    rows = []
    for way in WAYS:
        peaks, seconds = zip(*(measure(way, count) for count in counts), strict=True)
        times = [f"{each:.0f} s" for each in seconds] + [f"{seconds[-1] / seconds[0]:.1f}"]
        rows.append([way, *(f"{peak / 1e6:.0f} MB" for peak in peaks), *times])
    header = [f"{what} at {size:g} GB" for what in ("Peak", "Time") for size in sizes]
    text = table(["File", *header, "Ratio of the times"], rows)
    publish("stacks.md", "stacks", f"{text}\n\nOn {hardware()}.")


if __name__ == "__main__":
    main()
