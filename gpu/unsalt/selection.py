"""Choose a back end. A GPU is trusted only once it has agreed with the reference."""

import logging
import threading
from itertools import chain, islice

import numpy as np

from unsalt.backends import open_cpu, open_cuda
from unsalt.backends.arrays import Backend
from unsalt.errors import BackendError
from unsalt.exercises import exercises
from unsalt.filtering import Task, filter_batch
from unsalt.frames import Block
from unsalt.layout import Layout
from unsalt.options import BackendName
from unsalt.tiles import Progress

log = logging.getLogger("unsalt")

PREFERENCE: tuple[BackendName, ...] = ("cuda", "cpu", "numpy")

_lock = threading.RLock()
_opened: dict[str, Backend | str] = {}  # each back end, or why it cannot run


def select(name: BackendName, device: int | None = None) -> Backend:
    """The named back end, or for `auto` the first that works. Raises `BackendError`.

    CUDA is tried on first use, on `device` or else the current one.
    """
    with _lock:
        if name not in _opened:
            _opened[name] = _first_working(device) if name == "auto" else _open(name, device)
        backend = _opened[name]
    if isinstance(backend, str):
        raise BackendError(f"the {name} back end cannot run: {backend}")
    return backend


def _first_working(device: int | None) -> Backend:
    for name in PREFERENCE[:-1]:
        try:
            return select(name, device)
        except BackendError as error:
            log.info("falling back, as %s", error)
    return select(PREFERENCE[-1])


def _open(name: BackendName, device: int | None) -> Backend | str:
    try:
        if name != "cuda":
            return open_cpu() if name == "cpu" else Backend()
        backend = open_cuda()
        with backend.session(np.empty(0), device):
            _check(backend)
        return backend
    except BackendError as error:
        return str(error)
    except Exception as error:  # drivers and compilers fail in many ways, and each is a reason
        return f"{type(error).__name__}: {error}"


def _check(backend: Backend) -> None:
    """Run every detector and method on a small image, against the `numpy` back end."""
    in_bytes, in_floats = exercises(np.dtype(np.uint8)), exercises(np.dtype(np.float32))
    for image, mask, options in chain(in_bytes, islice(in_floats, 1)):
        layout = Layout.of(image.shape, "auto")
        block = Block.read(layout, layout.whole, image, mask, None)
        ours, reference = block.with_outputs(True, True), block.with_outputs(True, True)
        for each, into in ((backend, ours), (Backend(), reference)):
            filter_batch(each, list(into.frames()), 0, Task(options), Progress())
        if not np.array_equal(ours.flagged, reference.flagged):
            raise BackendError(f"its self-check gave a wrong mask with detector={options.detector}")
        level = 1 / 255 if image.dtype.kind == "f" else 1
        if not abs(np.subtract(ours.restored, reference.restored, dtype=float)).max() <= level:
            raise BackendError(f"its self-check gave wrong pixels with method={options.method}")
