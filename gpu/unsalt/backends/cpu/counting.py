"""Kernels for `arrays/counting.py`."""

import numpy as np

from unsalt.backends.arrays.counting import ISOLATION, LEVELS
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array

FEW_CHANGES = 12  # a table with no more steps than this is applied by comparing with each
STRETCH = 128  # pixels tested at once for holding anything isolated


class Counting(Threaded):
    def lookup(self, plane: Array, edges: np.ndarray, table: np.ndarray) -> Array:
        out, plane, edges = np.empty(plane.shape, table.dtype), frozen(plane), frozen(edges)
        changes, table = (table[1:] != table[:-1]).nonzero()[0] + 1, frozen(table)

        def fill(rows: tuple[int, int]) -> None:
            band, levels = slice(*rows), np.empty(plane.shape[1], np.uint8)
            _lookup(out[band], plane[band], edges, table, changes, levels)

        self.map(fill, self.bands(len(plane), plane.nbytes))
        return out

    def pairs(self, planes: Array, mask: Array, edges: np.ndarray, step: int) -> np.ndarray:
        counts = np.zeros((len(planes), LEVELS, LEVELS), np.int32)
        lines = np.empty((2, planes.shape[2]), np.uint8)
        for n in range(len(planes)):
            _pairs(counts[n], frozen(planes[n]), frozen(mask[n]), frozen(edges[n]), step, lines)
        return counts

    def histogram(self, codes: Array, bins: int) -> np.ndarray:
        counts = np.zeros(bins + 1, np.int64)
        _histogram(counts, frozen(codes).reshape(-1))
        return counts[:bins]

    def isolated(
        self, plane: Array, mask: Array, edges: np.ndarray, floor: float, radius: int, step: int
    ) -> np.ndarray:
        height, width = (length - 2 * radius for length in plane.shape)
        if min(height, width) < 1:
            return np.zeros((4, LEVELS), np.int64)
        inputs = frozen(plane), frozen(mask), frozen(edges)

        def count(rows: tuple[int, int]) -> np.ndarray:
            counts = np.zeros((4, LEVELS), np.int64)
            span, limits = (
                np.empty((4, plane.shape[1]), plane.dtype),
                np.empty((2, width), edges.dtype),
            )
            lines = span, limits, np.empty(width, np.uint8)
            _isolated(counts, inputs, floor, radius, step, rows, lines)
            return counts

        return np.asarray(np.sum(self.map(count, self.bands(height, 4 * plane.size)), axis=0))


@exact
def _lookup(
    out: Array, plane: Array, edges: Array, table: Array, changes: Array, levels: Array
) -> None:
    for y in range(len(plane)):
        row, pixels = out[y], plane[y]
        if len(changes) <= FEW_CHANGES:
            row[:] = table[0]
            for level in changes:
                _raise(row, pixels, edges[level], table[level])
        else:
            _levels(levels, pixels, edges)
            for x in range(len(row)):
                row[x] = table[levels[x]]


@exact
def _raise(row: Array, pixels: Array, edge: Array, value: Array) -> None:
    for x in range(len(row)):
        own = row[x]
        row[x] = own if pixels[x] < edge else value


@exact
def _pairs(counts: Array, plane: Array, mask: Array, edges: Array, step: int, lines: Array) -> None:
    height, width = plane.shape
    here, below = lines[0], lines[1]
    for y in range(0, height, step):
        hidden = mask[y]
        _levels(here, plane[y], edges)
        for x in range(width - 1):
            counts[here[x], here[x + 1]] += not (hidden[x] | hidden[x + 1])
        if y + 1 < height:
            hidden_below = mask[y + 1]
            _levels(below, plane[y + 1], edges)
            for x in range(width):
                counts[here[x], below[x]] += not (hidden[x] | hidden_below[x])


@exact
def _histogram(counts: Array, codes: Array) -> None:
    for code in codes:
        counts[min(np.uint64(code), np.uint64(len(counts) - 1))] += 1


@exact
def _isolated(
    counts: Array,
    inputs: Array,
    floor: float,
    radius: int,
    step: int,
    rows: tuple[int, int],
    lines: Array,
) -> None:
    """Visit the neighbourhoods whose top row is from `rows[0]` up to `rows[1]`."""
    (plane, mask, edges), (span, limits, levels) = inputs, lines
    real, width, side = edges.dtype.type, len(levels), 2 * radius + 1
    low, high, above, below = span[0, :width], span[1, :width], limits[0], limits[1]
    for y in range(rows[0], rows[1]):
        centre = plane[y + radius, radius:]
        _surround(low, high, span[2], span[3], plane[y : y + side])
        for x in range(width):
            margin = real(ISOLATION) * (real(high[x]) - real(low[x])) + real(floor)
            above[x], below[x] = real(high[x]) + margin, real(low[x]) - margin
        for start in range(0, width, STRETCH):
            stop = min(start + STRETCH, width)
            if _any_outside(centre[start:stop], above[start:], below[start:]):
                for x in range(np.uint64(start), np.uint64(stop)):
                    dark = centre[x] < below[x]
                    if (dark or centre[x] > above[x]) and _is_open(mask, y, x, side):
                        counts[int(dark), _search(real(centre[x]), edges)] += 1
        if y % step == 0:
            for x in range(width):
                if _is_open(mask, y, np.uint64(x), side):
                    counts[2, _search(above[x], edges)] += 1
                    counts[3, _search(below[x], edges)] += 1


@exact
def _surround(low: Array, high: Array, column_low: Array, column_high: Array, rows: Array) -> None:
    """The range of each square without its centre: by columns first, then the middle row."""
    radius = len(rows) // 2
    _set(column_low, column_high, rows[0], rows[0])
    for dy in range(1, len(rows)):
        if dy != radius:
            _widen(column_low, column_high, rows[dy], rows[dy])
    _set(low, high, column_low[radius:], column_high[radius:])
    _widen(column_low, column_high, rows[radius], rows[radius])
    for dx in range(len(rows)):
        if dx != radius:
            _widen(low, high, column_low[dx:], column_high[dx:])


@exact
def _set(low: Array, high: Array, least: Array, most: Array) -> None:
    for x in range(len(low)):
        low[x], high[x] = least[x], most[x]


@exact
def _widen(low: Array, high: Array, least: Array, most: Array) -> None:
    for x in range(len(low)):
        low[x], high[x] = min(low[x], least[x]), max(high[x], most[x])


@exact
def _is_open(mask: Array, top: int, left: Array, side: int) -> bool:
    hidden = False
    for y in range(top, top + side):
        for x in range(left, left + np.uint64(side)):
            hidden |= mask[y, x]
    return not hidden


@exact
def _any_outside(values: Array, above: Array, below: Array) -> bool:
    found = False
    for x in range(len(values)):
        found |= (values[x] > above[x]) | (values[x] < below[x])
    return found


@exact
def _levels(levels: Array, row: Array, edges: Array) -> None:
    """Search a step at a time for the whole row, so that no pixel waits for its own last step."""
    if row.itemsize == 1:
        for x in range(len(row)):
            levels[x] = row[x]
        return
    levels[:] = 0
    for half in (128, 64, 32, 16, 8, 4, 2, 1):
        upper = edges[half:]
        for x in range(len(row)):
            levels[x] += half * (not row[x] < upper[levels[x]])


@exact
def _search(value: Array, edges: Array) -> Array:
    level, half = np.uint64(0), np.uint64(LEVELS // 2)
    for _ in range(8):
        level += half * np.uint64(not value < edges[level + half])
        half >>= np.uint64(1)
    return level
