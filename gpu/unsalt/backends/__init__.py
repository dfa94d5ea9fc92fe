"""Open a back end. Numba and CuPy are imported only when theirs is first asked for."""

import ctypes
import importlib.util
import sys

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.errors import BackendError

DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"


def open_cpu() -> Backend:
    from unsalt.backends.cpu import CpuBackend

    # Freeing one large block makes glibc keep smaller ones for reuse. Otherwise it hands each
    # tile's buffers back to the system, and the page faults cost more than the kernels do.
    np.empty(30 * 2**20, np.uint8)
    return CpuBackend()


def open_cuda() -> Backend:
    if "cupy" not in sys.modules:  # importing it takes a second, so look for the driver first
        try:
            ctypes.CDLL(DRIVER)
        except OSError:
            raise BackendError(f"there is no NVIDIA driver ({DRIVER} was not found)") from None
        if importlib.util.find_spec("cupy") is None:
            raise BackendError("CuPy is not installed; install unsalt with the extra `gpu`")
    from unsalt.backends.cuda import CudaBackend

    return CudaBackend()
