"""How the CPU kernels are compiled and cached.

Four rules keep them fast and safe:

- They release the GIL, and the caller spreads them over threads. Numba's `parallel=True` is not
  used, because its default thread pool aborts the process when two threads enter it at once.
- They allocate nothing, so Numba's reference counting is off and slicing out a row is free.
- A loop that writes one row of an array while reading another is a function of its own. Inside a
  nest, LLVM widens its overlap test to the whole array and then runs the scalar version.
- No index can be negative, which spares the wrap-around test. Row buffers have margins instead.
"""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from unsalt.backends.patience import Uncompiled, may_compile

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = sorted(
    path
    for folder in ("arrays", "cpu")
    for path in (Path(__file__).parents[1] / folder).glob("*.py")
)
_FINGERPRINT = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()


def exact(function: Function) -> Function:
    """Compile with IEEE arithmetic in the order written, to match the array code bit for bit."""
    return _compile(function, fastmath=False)


def fused(function: Function) -> Function:
    """Compile with leave to fuse a multiplication and an addition."""
    return _compile(function, fastmath={"contract"})


def inlined(function: Function) -> Function:
    """Like `fused`, for the body of a loop that must be vectorised."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def _compile(function: Function, **options: object) -> Function:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    kernel = numba.njit(**options)(function)
    with suppress(RuntimeError):  # with no writable folder, each process compiles for itself
        kernel._cache = _Cache(function)
    return cast(Function, kernel)


class _Cache(FunctionCache):  # type: ignore[misc]
    """What `cache=True` installs, with three changes."""

    def _index_key(self, *arguments: Any) -> Any:
        """Numba watches a kernel's own file only, but its constants and helpers are in others."""
        return super()._index_key(*arguments), _FINGERPRINT

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """On a full disk, the next process compiles again."""
        with suppress(OSError):
            super().save_overload(signature, compiled)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Do not load the compiler first. That takes a second, and these need no runtime."""
        with suppress(OSError):
            if (loaded := self._load_overload(signature, context)) is not None:
                return loaded
        if not may_compile.get():
            raise Uncompiled
        logging.getLogger("unsalt.compiler").debug("compiling %s", self._name)
        return None
