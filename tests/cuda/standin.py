"""A strict stand-in for CuPy, with its known traps. It has only the names that unsalt uses."""

import sys
import threading
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace
from unittest import mock

import numpy as np
import scipy.ndimage

from tests.cuda import arrays
from tests.cuda.arrays import current, ledger, lift, ndarray, unwrap
from tests.cuda.emulator import RawModule

DEVICES = 2
FUNCTIONS = [
    "arange",
    "ascontiguousarray",
    "broadcast_to",
    "concatenate",
    "full",
    "isfinite",
    "isin",
    "isnan",
    "maximum",
    "minimum",
    "pad",
    "sort",
    "sqrt",
    "stack",
    "where",
    "zeros",
    "zeros_like",
]


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA status {status}")
        self.status = status


class CUDADriverError(CUDARuntimeError):
    pass


def asarray(a, dtype=None, order=None):
    if isinstance(a, ndarray):
        return a
    ledger.uploads.append(np.asarray(a).nbytes)
    return ndarray(np.array(a, dtype, order=order or "K"))


def asnumpy(a):
    ledger.wait()
    ledger.downloads.append(a.host.nbytes)
    return unwrap(a).copy()


def empty(shape, dtype=float):
    """Fresh device memory holds rubbish."""
    array = ndarray(np.empty(shape, dtype))
    array.host.reshape(-1).view(np.uint8)[:] = 1 if array.dtype == bool else 0xFF
    return array


def convolve(input, weights, output=None, mode="reflect"):
    """Accumulates in the weights' type, and truncates to the input's."""
    ledger.launch("convolve")
    weights = unwrap(weights)
    total = scipy.ndimage.convolve(
        unwrap(input).astype(np.result_type(input.dtype, weights.dtype)), weights, mode=mode
    )
    return ndarray(total.astype(input.dtype))


def distance_transform_edt(image, /, return_distances=True, return_indices=False):
    """Pads to a square, gives int16 indices, and on a tie may take the row below."""
    mask = unwrap(image)
    assert (mask.ndim, return_distances, return_indices) == (2, False, True)
    assert not mask.all(), "with no clean pixel, CuPy returns nonsense"
    ndarray(np.empty((max(mask.shape), max(mask.shape), 10), np.uint8))
    ledger.launch("distance_transform_edt")
    rows, columns = scipy.ndimage.distance_transform_edt(mask, None, False, True)
    opposite = 2 * np.arange(len(mask))[:, None] - rows
    tied = (
        (opposite > rows) & (opposite < len(mask)) & ~mask[opposite.clip(0, len(mask) - 1), columns]
    )
    return ndarray(np.array([np.where(tied, opposite, rows), columns], np.int16))


def _waiting(function):
    def on_device(array, **options):
        ledger.wait()  # for the size of the result
        return lift(function, function.__name__)(array, **options)

    return on_device


def _trim_pinned():
    ledger.trimmed += 1


class _PerThreadStream:
    def wait_event(self, event):
        ledger.awaited.add((threading.get_ident(), event))

    def __enter__(self):
        current.stream = "per-thread"

    def __exit__(self, *_):
        current.stream = "null"


def _module(name, **members):
    module = ModuleType(name)
    vars(module).update(members)
    return module


def modules():
    cuda = SimpleNamespace(
        Device=arrays.Device,
        Stream=SimpleNamespace(ptds=_PerThreadStream()),
        driver=SimpleNamespace(CUDADriverError=CUDADriverError),
        get_current_stream=lambda: SimpleNamespace(record=lambda: current.stream),
        runtime=SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            getDevice=lambda: current.device,
            getDeviceCount=lambda: DEVICES,
        ),
    )
    cupy = _module(
        "cupy",
        **{name: lift(getattr(np, name), name) for name in FUNCTIONS},
        RawModule=RawModule,
        asarray=asarray,
        asnumpy=asnumpy,
        cuda=cuda,
        empty=empty,
        empty_like=lambda prototype: empty(prototype.shape, prototype.dtype),
        get_default_memory_pool=lambda: SimpleNamespace(free_all_blocks=lambda: None),
        get_default_pinned_memory_pool=lambda: SimpleNamespace(free_all_blocks=_trim_pinned),
        flatnonzero=_waiting(np.flatnonzero),
        bincount=_waiting(np.bincount),
        unique=_waiting(np.unique),
        ndarray=ndarray,
    )
    ndimage = _module(
        "cupyx.scipy.ndimage", convolve=convolve, distance_transform_edt=distance_transform_edt
    )
    scipy_ = _module("cupyx.scipy", ndimage=ndimage)
    return {
        module.__name__: module
        for module in (cupy, _module("cupyx", scipy=scipy_), scipy_, ndimage)
    }


_kept = {}  # the stand-in, the back end's modules as imported against it, and the opened back end


@contextmanager
def installed(auto=False):
    """Make `backend="cuda"`, and if asked `backend="auto"`, run on the stand-in."""
    from unsalt import selection

    names = ("cupy", "cupyx", "cupyx.scipy", "cupyx.scipy.ndimage")
    names += ("unsalt.backends.cuda", "unsalt.backends.cuda.runtime")
    before = {name: sys.modules.pop(name) for name in names if name in sys.modules}
    sys.modules.update(_kept.get("modules") or modules())
    try:
        with mock.patch.dict(selection._opened):
            selection._opened.pop("cuda", None)
            selection._opened["cuda"] = _kept["backend"] = _kept.get("backend") or selection.select(
                "cuda"
            )
            selection._opened["auto"] = selection.select("cuda" if auto else "cpu")
            _kept["modules"] = {name: sys.modules[name] for name in names}
            ledger.clear()
            yield sys.modules["cupy"]
    finally:
        ledger.clear()
        for name in names:
            sys.modules.pop(name, None)
        sys.modules.update(before)
