"""How the CPU kernels are fed, and spread over threads."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from unsalt.backends.base import Device, Item, Result
from unsalt.backends.threads import Team, usable_cores
from unsalt.layout import Array

# Handing work to another thread costs about as much as a light pass over this many pixels.
WORTH_SHARING = 2**20
TURN, MOST_TURNS = 2**23, 16  # a thread comes back for more after so many, and at most so often


class Threaded(Device):
    def __init__(self) -> None:
        self._team = Team(usable_cores())

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return self._team.map(work, items) if len(items) > 1 else [work(item) for item in items]

    def bands(self, length: int, cost: int, turns: int = MOST_TURNS) -> list[tuple[int, int]]:
        """Split `range(length)` among the threads, if `cost` light pixel passes repay it.

        Long work is split further, so that a slow thread holds nobody up.
        """
        threads = min(self._team.size, cost // WORTH_SHARING)
        if threads < 2 or length < 2:
            return [(0, length)]
        count = min(threads * min(cost // (threads * TURN) + 1, turns), length)
        return list(pairwise(length * index // count for index in range(count + 1)))


def frozen(array: Array) -> Array:
    """A contiguous, read-only view. Numba would compile again for each other kind of input."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view
