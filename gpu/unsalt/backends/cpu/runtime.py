"""How the CPU kernels are fed, and spread over threads."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from unsalt.backends.base import Device, Item, Result
from unsalt.backends.threads import Team, usable_cores
from unsalt.layout import Array

# Handing work to another thread costs about as much as a light pass over this many pixels.
WORTH_SHARING = 2**20


class Threaded(Device):
    def __init__(self) -> None:
        self._team = Team(usable_cores())

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return self._team.map(work, items) if len(items) > 1 else [work(item) for item in items]

    def bands(self, length: int, cost: int) -> list[tuple[int, int]]:
        """Split `range(length)` among the threads, if `cost` light pixel passes repay it."""
        count = max(min(self._team.size, length, cost // WORTH_SHARING), 1)
        return list(pairwise(length * index // count for index in range(count + 1)))


def frozen(array: Array) -> Array:
    """A contiguous, read-only view. Numba would compile again for each other kind of input."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view
