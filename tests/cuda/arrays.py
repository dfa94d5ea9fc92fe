"""A device array for the stand-in: NumPy inside, but as strict as CuPy, and it keeps accounts."""

import operator
import threading
from contextlib import nullcontext
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np


@dataclass
class Ledger:
    launches: list = field(default_factory=list)
    uploads: list = field(default_factory=list)  # bytes
    downloads: list = field(default_factory=list)  # bytes
    waits: int = 0
    events: list = field(default_factory=list)  # launches and waits, in order
    places: set = field(default_factory=set)  # the (device, thread, stream) of each launch
    awaited: set = field(default_factory=set)  # the (thread, stream) pairs where one waited for one
    trimmed: int = 0  # how often the pinned pool was freed
    fault: object = None  # called before each launch, so that a test can raise there
    largest: float = float("inf")  # a bigger allocation runs out of memory

    def clear(self):
        self.__init__()

    def launch(self, name):
        if self.fault:
            self.fault()
        self.launches.append(name)
        self.events.append(name)
        self.places.add((current.device, threading.get_ident(), current.stream))

    def wait(self):
        self.waits += 1
        self.events.append("wait")


class _Current(threading.local):
    device = 0
    stream = "null"


class OutOfMemoryError(MemoryError):
    pass


class Device:
    attributes = MappingProxyType({"MultiProcessorCount": 4})

    def __init__(self, device=None):
        self.id = current.device if device is None else device

    def __enter__(self):
        self._before, current.device = current.device, self.id

    def __exit__(self, *_):
        current.device = self._before


ledger, current = Ledger(), _Current()


class ndarray:
    __array_ufunc__ = None  # NumPy must not treat it as its own
    __hash__ = None

    def __init__(self, host):
        self.host, self._device = np.asarray(host), current.device
        if not self.host.dtype.isnative:
            raise ValueError("CuPy does not support big-endian arrays")
        if self.host.base is None and self.host.nbytes > ledger.largest:
            raise OutOfMemoryError(f"out of memory allocating {self.host.nbytes} bytes")

    shape = property(lambda self: self.host.shape)
    dtype = property(lambda self: self.host.dtype)
    ndim = property(lambda self: self.host.ndim)
    size = property(lambda self: self.host.size)
    real = property(lambda self: ndarray(self.host.real))
    imag = property(lambda self: ndarray(self.host.imag))
    device = property(lambda self: Device(self._device))

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __len__(self):
        return len(self.host)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __bool__(self):
        ledger.wait()
        return bool(self.host)

    def __getitem__(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        with nullcontext() if any(isinstance(part, ndarray) for part in parts) else self.device:
            return ndarray(self.host[self._index(key)])  # a view stays on its device

    def __setitem__(self, key, value):
        ledger.launch("copy")
        self.host[self._index(key)] = unwrap(value)

    def _index(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        arrays = [part for part in parts if isinstance(part, ndarray)]
        if arrays:
            ledger.launch("gather")
        if any(array.dtype == bool for array in arrays):
            ledger.wait()  # the size of the result has to be read back
        return unwrap(key)


def unwrap(value):
    if isinstance(value, ndarray):
        if value._device != current.device:
            raise ValueError(f"an array of device {value._device} used on device {current.device}")
        return value.host
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, tuple | list):
        return type(value)(unwrap(item) for item in value)
    return value


FLUSHING = {"lt", "le", "gt", "ge", "eq", "ne", "add", "sub", "mul", "truediv", "isin"}


def _flushed(value):
    """CuPy's own kernels also read a subnormal float32 as zero."""
    if getattr(value, "dtype", None) != np.float32:
        return value
    return np.where(abs(value) < np.finfo(np.float32).smallest_normal, 0, value)


def lift(function, name):
    """Make a NumPy function take device arrays only. It is a launch, unless it returns a view."""

    def on_device(*arguments, **keywords):
        hosts = unwrap(arguments)
        if name in FLUSHING:
            hosts = tuple(map(_flushed, hosts))
        with np.errstate(all="ignore"):
            result = function(*hosts, **{key: unwrap(item) for key, item in keywords.items()})
        if not (
            hosts and isinstance(hosts[0], np.ndarray) and np.may_share_memory(result, hosts[0])
        ):
            ledger.launch(name)
        return ndarray(result)

    return on_device


METHODS = [
    "all",
    "any",
    "astype",
    "clip",
    "copy",
    "max",
    "mean",
    "min",
    "ravel",
    "reshape",
    "round",
    "sum",
    "swapaxes",
    "take",
    "transpose",
    "view",
]
for _name in METHODS:
    setattr(ndarray, _name, lift(getattr(np.ndarray, _name), _name))
for _name in ["abs", "neg", "invert", "lt", "le", "gt", "ge", "eq", "ne"]:
    setattr(ndarray, f"__{_name}__", lift(getattr(operator, _name), _name))
for _name in [
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "and",
    "or",
    "xor",
    "rshift",
]:
    _apply = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", lift(_apply, _name))
    setattr(ndarray, f"__r{_name}__", lift(lambda a, b, apply=_apply: apply(b, a), _name))


def _transpose(self, *axes):
    with self.device:
        return ndarray(self.host.transpose(*axes))


ndarray.transpose = _transpose


def _in_place(apply):
    def on_device(self, other):
        ledger.launch(apply.__name__)
        apply(unwrap(self), unwrap(other))
        return self

    return on_device


for _name in ["ior", "iand", "iadd", "isub", "imul"]:
    setattr(ndarray, f"__{_name}__", _in_place(getattr(operator, _name)))
