"""Choose a back end. Numba and CuPy are imported only when theirs is first asked for."""

import logging
import threading

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.errors import BackendError
from unsalt.options import BackendName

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
        return _cuda(device) if name == "cuda" else _cpu() if name == "cpu" else Backend()
    except BackendError as error:
        return str(error)
    except Exception as error:  # drivers and compilers fail in many ways, and each is a reason
        return f"{type(error).__name__}: {error}"


def _cpu() -> Backend:
    from unsalt.backends.cpu import CpuBackend

    # Freeing one large block makes glibc keep smaller ones for reuse. Otherwise it hands each
    # tile's buffers back to the system, and the page faults cost more than the kernels do.
    np.empty(30 * 2**20, np.uint8)
    return CpuBackend()


def _cuda(device: int | None) -> Backend:
    from unsalt.backends.probe import working_cuda

    return working_cuda(device)
