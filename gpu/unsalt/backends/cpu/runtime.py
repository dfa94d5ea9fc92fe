"""How the CPU kernels are compiled, fed and spread over threads.

Four rules keep them fast and safe:

- They release the GIL, and the caller spreads them over threads. Numba's `parallel=True` is not
  used, because its default thread pool aborts the process when two threads enter it at once.
- They allocate nothing, so Numba's reference counting is off and slicing out a row is free.
- A loop that writes one row of an array while reading another is a function of its own. Inside a
  nest, LLVM widens its overlap test to the whole array and then runs the scalar version.
- No index can be negative, which spares the wrap-around test. Row buffers have margins instead.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np

from unsalt.backends.base import Device, Item, Result
from unsalt.backends.threads import Team, usable_cores
from unsalt.layout import Array

Function = TypeVar("Function", bound=Callable[..., Any])

# Handing work to another thread costs about as much as a light pass over this many pixels.
WORTH_SHARING = 2**20


class Threaded(Device):
    def __init__(self) -> None:
        self._team = Team(usable_cores())

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return self._team.map(work, items)

    def bands(self, length: int, cost: int) -> list[tuple[int, int]]:
        """Split `range(length)` among the threads, if `cost` light pixel passes repay it."""
        count = max(min(self._team.size, length, cost // WORTH_SHARING), 1)
        return list(pairwise(length * index // count for index in range(count + 1)))


def frozen(array: Array) -> Array:
    """A contiguous, read-only view. Numba would compile again for each other kind of input."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def exact(function: Function) -> Function:
    """Compile with IEEE arithmetic in the order written, to match the array code bit for bit."""
    return _compile(function, fastmath=False)


def fused(function: Function) -> Function:
    """Compile with leave to fuse a multiplication and an addition."""
    return _compile(function, fastmath={"contract"})


def _compile(function: Function, **options: object) -> Function:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is no writable folder for the cache
        return cast(Function, numba.njit(**options)(function))
