"""`cupy.RawModule` for the CPU: the kernels' own text, compiled by g++ against `shim.h`."""

import atexit
import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

from tests.cuda.arrays import ledger, ndarray

SHIM = Path(__file__).with_name("shim.h")
GRID_LIMITS = (2**31 - 1, 65535, 65535)

COMPILER = """g++ -std=c++17 -O2 -march=native -ffp-contract=off -fno-math-errno -shared -fPIC
    -Wall -Werror -Wno-unknown-pragmas -Wno-maybe-uninitialized -fno-gnu-unique"""
COMPILER += " -U_FORTIFY_SOURCE -Wl,-Bsymbolic"  # jump between stacks; reuse libc's names

# The first process of a run owns the folder of builds, and those that it starts share it.
BUILDS = "EMULATED_KERNELS"
if BUILDS not in os.environ:
    _folder = tempfile.TemporaryDirectory(prefix="unsalt-kernels-")
    atexit.register(_folder.cleanup)
    os.environ[BUILDS] = _folder.name

_one_at_a_time = threading.Lock()  # the shim keeps its state in globals


def kernel_names(code):
    return re.findall(r"^KERNEL (\w+)", code, re.MULTILINE)


class RawModule:
    def __init__(self, code, *, options=()):
        self._code, self._options = code, options

    def get_function(self, name):
        with _one_at_a_time:
            return _Kernel(_build(self._code, self._options), name)


@cache
def _build(code, options):
    assert "--fmad=false" in options, "g++ is told not to fuse, so NVRTC must be too"
    text = code + "".join(f"\nEXPORT({name})" for name in kernel_names(code))
    path = Path(os.environ[BUILDS], hashlib.sha256(repr((text, options)).encode()).hexdigest())
    if not path.exists():
        draft = f"{path}.{os.getpid()}"
        command = [*COMPILER.split(), *(option for option in options if option.startswith("-D"))]
        command += ["-include", SHIM, "-x", "c++", "-", "-o", draft]
        built = subprocess.run(command, input=text, text=True, capture_output=True)
        assert built.returncode == 0, built.stderr
        os.replace(draft, path)
    return ctypes.CDLL(str(path))


class _Kernel:
    def __init__(self, library, name):
        self._name, self._launch = name, library[f"{name}_launch"]
        signature = ctypes.create_string_buffer(256)
        library[f"{name}_signature"](signature)
        self._signature = re.findall("...", signature.value.decode())

    def __call__(self, grid, block, arguments):
        grid, block = ((*shape, 1, 1)[:3] for shape in (grid, block))
        assert all(0 < n <= most for n, most in zip(grid, GRID_LIMITS, strict=True)), grid
        assert 0 < np.prod(block) <= 1024, block
        given = [_describe(argument) for argument in arguments]
        # Writing booleans through a pointer to bytes is sound; nothing else may differ.
        expected = self._signature
        matches = len(given) == len(expected) and all(
            a == b or (a, b) == ("*b1", "*u1") for a, b in zip(given, expected, strict=True)
        )
        assert matches, f"{self._name} takes {expected}, but was given {given}"
        cells = [
            np.array(a.host.ctypes.data, np.uint64) if isinstance(a, ndarray) else np.array(a)
            for a in arguments
        ]
        pointers = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
        ledger.launch(self._name)
        with _one_at_a_time:
            self._launch((ctypes.c_uint * 6)(*grid, *block), pointers)


def _describe(argument):
    if isinstance(argument, ndarray):
        assert argument.host.flags.c_contiguous, "a kernel sees memory, not strides"
        return f"*{argument.dtype.kind}{argument.dtype.itemsize}"
    assert not isinstance(argument, np.ndarray), "a host array was passed to a kernel"
    dtype = np.array(argument).dtype  # a Python int arrives as long long, and a float as double
    return f"={dtype.kind}{dtype.itemsize}"
