"""Kernels for `census`. A grid of cells, with an empty rim, counts the clean pixels in each."""

import numpy as np

from unsalt.backends.arrays.filling import CELL, extremes
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array


class Census(Threaded):
    def census(self, planes: Array, mask: Array) -> np.ndarray:
        count, height, width = planes.shape
        across, down = -(-width // CELL), -(-height // CELL)
        given = frozen(planes), frozen(mask), extremes(planes.dtype)
        cells, out = np.zeros((count, down + 2, across + 2), np.uint8), np.empty((count, 4))

        def take(band: tuple[int, int]) -> np.ndarray:
            ends, clean = np.empty((count, 2, width), planes.dtype), np.empty(across * CELL, "u1")
            _count(ends, cells, *given, band, clean)
            return ends

        parts = self.map(take, self.bands(down, planes.size))
        _sum_up(out, np.concatenate(parts, axis=2), cells, height * width)
        return out


@exact
def _count(
    ends: Array, cells: Array, planes: Array, mask: Array, limits: Array, band: Array, clean: Array
) -> None:
    """Fill some rows of cells, and find the range of each column in them."""
    for n in range(len(planes)):
        low, high = ends[n, 0], ends[n, 1]
        low[:], high[:] = limits[1], limits[0]
        for down in range(band[0], band[1]):
            clean[:] = 0
            for y in range(down * CELL, min(down * CELL + CELL, planes.shape[1])):
                _add_row(low, high, clean, planes[n, y], mask[n, y])
            row = cells[n, down + 1, 1:]
            for x in range(len(clean) // CELL):
                total = np.uint8(0)
                for k in range(CELL):
                    total += clean[CELL * x + k]
                row[x] = total


@exact
def _add_row(low: Array, high: Array, clean: Array, row: Array, hidden: Array) -> None:
    for x in range(len(row)):
        value, least, most = row[x], low[x], high[x]
        low[x] = min(least, least if hidden[x] else value)
        high[x] = max(most, most if hidden[x] else value)
        clean[x] += np.uint8(not hidden[x])


@exact
def _sum_up(out: Array, ends: Array, cells: Array, area: int) -> None:
    for n, grid in enumerate(cells):
        low, high, masked, deep = ends[n, 0, 0], ends[n, 1, 0], area, 0
        for x in range(ends.shape[2]):
            low, high = min(low, ends[n, 0, x]), max(high, ends[n, 1, x])
        for y in range(len(grid) - 2):
            a, b, c, clean, empty = grid[y], grid[y + 1], grid[y + 2], np.int32(0), np.int32(0)
            for x in range(len(a) - 2):
                left, right = a[x] | b[x] | c[x], a[x + 2] | b[x + 2] | c[x + 2]
                around = left | a[x + 1] | b[x + 1] | c[x + 1] | right
                clean, empty = np.int32(clean + b[x + 1]), np.int32(empty + (around == 0))
            masked, deep = masked - clean, deep + empty  # type: ignore[assignment]
        out[n, 0], out[n, 1], out[n, 2], out[n, 3] = low, high, masked, deep
