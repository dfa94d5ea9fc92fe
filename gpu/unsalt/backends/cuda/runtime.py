"""Devices, streams, errors, and the compiling and launching of kernels."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from importlib.resources import files
from typing import Any

import cupy
import cupyx.scipy.ndimage
import numpy as np

from unsalt.backends.arrays import (
    counting,
    features,
    filling,
    judging,
    kriging,
    lending,
    scaling,
    spectra,
)
from unsalt.backends.base import Device, Item, Result
from unsalt.backends.threads import Team
from unsalt.errors import DeviceLostError
from unsalt.layout import Array, on_device

THREADS = 256
PIXEL_BLOCK = (32, 8)
OUTPUTS = 16  # of a layer, for each thread
WINDOW_THREADS = 64  # a block of them transforms two large windows, or four small ones
BLOCKS_EACH = 8  # for a multiprocessor, of a kernel that loops over its items: as many as fit
KEPT_PINNED = 2**25  # after a larger frame, the host's pinned staging blocks are given back
OUT_OF_MEMORY = 2  # as a status of the driver or the runtime

# After one of these CUDA statuses, every later call in the process fails too.
POISONOUS = frozenset({214, 226, 700, 702, 710, *range(714, 720), 721, 810, 911, 999})

_SHARED = {
    counting: ("LEVELS",),
    features: (
        "UNSEEN",
        "KNOWN",
        "INNER",
        "NEAR",
        "BRIEF",
        "MEDIUM",
        "WHOLE",
        "PARTNER",
        "TABULATED",
        "FACTS",
    ),
    filling: ("CELL", "REACH", "FLAT"),
    judging: ("LIMIT", "BROAD", "TOWERING", "SPREAD", "FAINT", "MEDIAN", "USUAL", "DIPPED"),
    kriging: ("SAMPLES", "ROUNDNESS", "NUGGET", "ISOTROPY"),
    lending: ("PITCH", "BLOCK", "SUMS", "GREY", "LEAST_DOUBT", "MORE_DOUBT", "EXPLAINED", "BLANK"),
    spectra: ("QUIET",),
    scaling: ("LOAD_LIMIT",),
}

_lanes = Team(2)  # while one lane's batch is copied, the other's is computed


class Gpu(Device):
    name = "cuda"
    xp = cupy
    lanes = 4

    def __init__(self, side: int = 4096) -> None:
        """`side` is that of a tile. A smaller one needs less memory, and more launches."""
        self.tile, self.batch = (side, side), side * side // 2
        self.chunk = side * side // 256

    @property
    def ndimage(self) -> Any:
        return cupyx.scipy.ndimage

    def count(self) -> int:
        return int(cupy.cuda.runtime.getDeviceCount())

    def attempts(self) -> Iterator[Any]:
        for side in (self.tile[0], self.tile[0] // 4):
            yield type(self)(side)
            with _watching():
                cupy.get_default_memory_pool().free_all_blocks()
                cupy.get_default_pinned_memory_pool().free_all_blocks()

    def upload(self, array: Array) -> Array:
        return cupy.asarray(array, order="C")

    def download(self, array: Array) -> np.ndarray:
        return np.asarray(cupy.asnumpy(array))

    def fetch(self, frames: list[Array]) -> Array:
        """Colour travels interleaved, as it lies in memory, and is split on the device."""
        if any(map(on_device, frames)):
            frames = [frame if on_device(frame) else self.fetch([frame]) for frame in frames]
            return (
                cupy.concatenate(frames) if len(frames) > 1 else cupy.ascontiguousarray(frames[0])
            )
        if not _interleaved(frames[0]):
            return self.upload(super().fetch(frames))
        pixels = self.upload(super().fetch([frame.transpose(1, 2, 0) for frame in frames]))
        channels, height, width = frames[0].shape
        planes = pixels.reshape(-1, height, width, channels).transpose(0, 3, 1, 2)
        return cupy.ascontiguousarray(planes).reshape(-1, height, width)

    def deliver(self, frames: list[Array], planes: Array) -> None:
        if not on_device(frames[0]):
            if _interleaved(frames[0]):
                planes = cupy.ascontiguousarray(
                    planes.reshape(-1, *frames[0].shape).transpose(0, 2, 3, 1)
                )
                frames = [frame.transpose(1, 2, 0) for frame in frames]
            planes = self.download(planes)
        super().deliver(frames, planes)

    @contextmanager
    def session(self, frame: Array, device: int | None) -> Iterator[None]:
        with _watching(), cupy.cuda.Device(device):
            try:
                yield
            finally:
                if frame.size * frame.dtype.itemsize > KEPT_PINNED:
                    cupy.get_default_pinned_memory_pool().free_all_blocks()

    def watching(self) -> AbstractContextManager[None]:
        return _watching()

    def map_batches(
        self, work: Callable[[Item], Result], batches: Sequence[Item], image: Array
    ) -> list[Result]:
        if on_device(image):  # stay on the caller's stream, behind whatever made the image
            return [work(batch) for batch in batches]
        device, ready = cupy.cuda.runtime.getDevice(), cupy.cuda.get_current_stream().record()

        def in_lane(batch: Item) -> Result:
            with cupy.cuda.Device(device), cupy.cuda.Stream.ptds:  # both belong to a thread
                cupy.cuda.Stream.ptds.wait_event(ready)  # the caller may still be making a mask
                return work(batch)

        return _lanes.map(in_lane, batches)


def _interleaved(frame: np.ndarray) -> bool:
    return len(frame) > 1 and abs(frame.strides[0]) < abs(frame.strides[2])


@contextmanager
def _watching() -> Iterator[None]:
    try:
        yield
    except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
        if error.status in POISONOUS:
            raise DeviceLostError(
                f"the GPU is lost until this process restarts: {error}"
            ) from error
        if error.status == OUT_OF_MEMORY:  # the driver's own allocations bypass OutOfMemoryError
            raise MemoryError(str(error)) from error
        raise


def source(file: str) -> str:
    folder = files(__package__) / "kernels"
    return (folder / "common.cuh").read_text() + (folder / f"{file}.cu").read_text()


def flags(dtype: np.dtype) -> tuple[str, ...]:
    """Multiplications and additions stay unfused, so that masks match the other back ends'."""
    shared = (
        f"-D{name}={getattr(module, name)!r}" for module in _SHARED for name in _SHARED[module]
    )
    return (
        "--fmad=false",
        f"-DPIXEL={dtype.kind}{dtype.itemsize}",
        f"-DTHREADS={THREADS}",
        f"-DWINDOW_THREADS={WINDOW_THREADS}",
        f"-DBLOCK_COLUMNS={PIXEL_BLOCK[0]}",
        f"-DBLOCK_ROWS={PIXEL_BLOCK[1]}",
        f"-DOUTPUTS={OUTPUTS}",
        *shared,
    )


@cache
def _module(file: str, dtype: np.dtype) -> Any:
    return cupy.RawModule(code=source(file), options=flags(dtype))  # it compiles once per device


def per_pixel(kernel: str, dtype: np.dtype, shape: tuple[int, ...], *arguments: object) -> None:
    """Launch `file.name` with a thread for each pixel. Height and width are passed last."""
    *planes, height, width = shape
    grid = (-(-width // PIXEL_BLOCK[0]) * math.prod(planes), -(-height // PIXEL_BLOCK[1]))
    _launch(kernel, dtype, grid, PIXEL_BLOCK, (*arguments, height, width))


def looping(kernel: str, dtype: np.dtype, grid: tuple[int, int], *arguments: object) -> None:
    """Launch a kernel that loops, on `grid` = (blocks, planes)."""
    _launch(kernel, dtype, grid[::-1], (THREADS,), arguments)


def blocks_for(items: int) -> int:
    most = BLOCKS_EACH * _multiprocessors(cupy.cuda.runtime.getDevice())
    return max(min(items // (4 * THREADS), most), 1)


@cache
def _multiprocessors(device: int) -> int:
    return int(cupy.cuda.Device(device).attributes["MultiProcessorCount"])


def per_window(size: int, count: int, *arguments: object) -> None:
    grid = (-(-count * size // WINDOW_THREADS),)
    _launch(f"spectra.windows_{size}", np.dtype(np.float32), grid, (WINDOW_THREADS,), arguments)


def _launch(
    kernel: str,
    dtype: np.dtype,
    grid: tuple[int, ...],
    block: tuple[int, ...],
    arguments: Sequence[object],
) -> None:
    """CuPy checks no argument. Here a Python int becomes an `int`, and arrays become contiguous."""
    file, name = kernel.split(".")
    converted = (
        np.int32(a) if isinstance(a, int) else cupy.ascontiguousarray(a) if on_device(a) else a
        for a in arguments
    )
    _module(file, np.dtype(dtype)).get_function(name)(grid, block, tuple(converted))
