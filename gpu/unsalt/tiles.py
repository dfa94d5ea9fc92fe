"""Cut planes into overlapping tiles, so that memory is bounded and work can stop part way."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from types import EllipsisType

import numpy as np

Window = tuple[EllipsisType, slice, slice]

# Tiles start at multiples of this, so that grids laid on a tile line up with its neighbours'.
ALIGNMENT = 16


@dataclass(frozen=True)
class Tile:
    """`core` is what the tile answers for and `outer` adds the halo that it reads.

    Both index the whole plane. `inner` finds the core in an array that was cut by `outer`.
    """

    core: Window
    outer: Window
    inner: Window

    def cells(self, side: int) -> Window:
        """The core, in a plane of square cells. Their side divides `ALIGNMENT`."""
        down, across = (slice(s.start // side, -(-s.stop // side)) for s in self.core[1:])
        return ..., down, across


def cut(shape: tuple[int, ...], size: tuple[int, int], halo: int) -> list[Tile]:
    """Cover the last two axes of `shape` with even tiles of about the area of `size`."""
    height, width = shape[-2:]
    area = size[0] * size[1]
    rows = _spans(height, max(size[0], area // max(width, 4 * ALIGNMENT)), halo)
    columns = _spans(width, max(size[1], area // max(height, 4 * ALIGNMENT)), halo)
    return [
        Tile(*((..., down, across) for down, across in zip(row, column, strict=True)))
        for row in rows
        for column in columns
    ]


def _spans(length: int, most: int, halo: int) -> list[tuple[slice, slice, slice]]:
    count = -(-length // most)
    starts = [length * index // count // ALIGNMENT * ALIGNMENT for index in range(count)]
    spans = []
    for start, stop in pairwise([*starts, length]):
        first, last = max(start - halo, 0), min(stop + halo, length)
        spans.append((slice(start, stop), slice(first, last), slice(start - first, stop - first)))
    return spans


@lru_cache(64)
def scattered(size: int, count: int) -> np.ndarray:
    """At most `count` indices below `size`, spread evenly but in step with no row or pattern.

    The array is shared, and must not be changed.
    """
    if size <= count:
        return np.arange(size)
    turns = np.arange(count) * 0.6180339887498949  # the golden ratio
    return np.asarray((np.arange(count) + (turns - np.floor(turns))) * (size / count), np.int64)


@dataclass(frozen=True)
class Progress:
    """One stretch of a call's progress. The listener may raise, which stops the work."""

    listener: Callable[[float], None] | None = None
    start: float = 0.0
    length: float = 1.0

    def __call__(self, done: float) -> None:
        if self.listener is not None:
            self.listener(self.start + self.length * done)

    def part(self, start: float, length: float) -> "Progress":
        return Progress(self.listener, self.start + self.length * start, self.length * length)
