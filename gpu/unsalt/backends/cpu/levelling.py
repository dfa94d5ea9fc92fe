"""Find the levels of pixels. A byte is its own, and 16 bits are looked up. Floats are searched."""

from functools import lru_cache

import numpy as np

from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.runtime import frozen
from unsalt.layout import Array


def rulers(dtype: np.dtype, edges: np.ndarray) -> Array:
    """What `find_levels` needs, for each row of `edges`."""
    return _tables(dtype, edges.astype(float).tobytes()) if dtype.itemsize == 2 else frozen(edges)


@lru_cache(8)
def _tables(dtype: np.dtype, edges: bytes) -> Array:
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max + 1
    starts = np.ceil(np.frombuffer(edges).reshape(-1, LEVELS)[:, 1:]).clip(low, high).astype(int)
    levels = np.arange(LEVELS, dtype=np.uint8)
    tables = [levels.repeat(widths) for widths in np.diff(starts, prepend=low, append=high)]
    return frozen(np.roll(tables, low, axis=1))  # a negative value is read as unsigned


@exact
def find_levels(levels: Array, row: Array, ruler: Array) -> None:
    if row.itemsize == 1:
        for x in range(len(row)):
            levels[x] = row[x]
    elif row.itemsize == 2:
        for x in range(len(row)):
            levels[x] = ruler[np.uint16(row[x])]
    else:
        levels[:] = 0
        for half in (128, 64, 32, 16, 8, 4, 2, 1):  # in step, so that no pixel waits for itself
            upper = ruler[half:]
            for x in range(len(row)):
                levels[x] += half * (not row[x] < upper[levels[x]])
