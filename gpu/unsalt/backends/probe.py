"""Find out whether CUDA really works here, by running it."""

import ctypes
import importlib.util
import sys

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.errors import BackendError
from unsalt.noise import add_noise
from unsalt.options import Options

DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"


def working_cuda(device: int | None) -> Backend:
    """The CUDA back end, once it has agreed with the reference. Else raises, with the reason."""
    if "cupy" not in sys.modules:  # importing it takes a second, so look for the driver first
        try:
            ctypes.CDLL(DRIVER)
        except OSError:
            raise BackendError(f"there is no NVIDIA driver ({DRIVER} was not found)") from None
        if importlib.util.find_spec("cupy") is None:
            raise BackendError("CuPy is not installed; install unsalt with the extra `gpu`")
    from unsalt.backends.cuda import CudaBackend

    backend = CudaBackend()
    with backend.session(np.empty(0), device):
        self_check(backend)
    return backend


def self_check(backend: Backend) -> None:
    """Run every detector and method on a small image, against the `numpy` back end."""
    from unsalt.filtering import Task, filter_batch
    from unsalt.frames import Frame
    from unsalt.tiles import Progress

    y, x = np.mgrid[:45, :70]
    picture = (120 + 60 * np.sin(x / 7) * np.cos(y / 9) + 30 * (x > y)).astype(np.uint8)
    salted = add_noise(picture, 0.6, seed=1)
    cases = [
        (salted, Options(method="fast")),
        (salted, Options(method="aim", detector="entropy")),
        (salted / np.float32(255), Options()),  # a device that flushes to zero may lose the pepper
        (add_noise(picture, 0.2, values=range(256), seed=2), Options(method="best")),
        (
            add_noise(picture * np.float32(2), 0.002, values=[900], seed=3),
            Options(detector="outliers"),
        ),
    ]
    for image, options in cases:
        ours, reference = (
            Frame(
                image[None],
                restored=np.empty_like(image[None]),
                flagged=np.zeros((1, *image.shape), bool),
            )
            for _ in range(2)
        )
        for device, frame in ((backend, ours), (Backend(), reference)):
            filter_batch(device, [frame], 0, Task(options), Progress())
        if not np.array_equal(ours.flagged, reference.flagged):
            raise BackendError(f"its self-check gave a wrong mask with detector={options.detector}")
        level = 1 if image.max() > 1 else 1 / 255
        if not abs(np.subtract(ours.restored, reference.restored, dtype=float)).max() <= level:
            raise BackendError(f"its self-check gave wrong pixels with method={options.method}")
