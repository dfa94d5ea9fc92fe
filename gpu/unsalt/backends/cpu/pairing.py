"""Kernels for the histogram of pairs in `arrays/counting.py`."""

import numpy as np

from unsalt.backends.arrays.counting import GROUP, LEVELS
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.levelling import find_levels, rulers
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array


class Pairing(Threaded):
    def pairs(self, planes: Array, mask: Array, edges: np.ndarray, step: int) -> np.ndarray:
        counts = np.zeros((len(planes), LEVELS**2 + 1), np.int32)  # the last is for masked pairs
        room = np.empty((2, planes.shape[2]), np.uint8), np.empty(planes.shape[2], np.uint32)
        for each in zip(
            counts, frozen(planes), frozen(mask), rulers(planes.dtype, edges), strict=True
        ):
            _pairs(*each, step, *room)
        return counts[:, :-1].reshape(-1, LEVELS, LEVELS)

    def both_ways(self, one_way: np.ndarray) -> np.ndarray:
        pairs = np.empty((LEVELS, LEVELS), np.float32)
        _both_ways(pairs, one_way)
        return pairs

    def pool(
        self, pairs: np.ndarray, trusted: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> np.ndarray:
        sums = np.zeros((LEVELS // GROUP + 1, LEVELS), np.float32)
        _pool(sums, pairs, trusted, first.astype(np.int32), last.astype(np.int32))
        return sums

    def rates(self, pairs: np.ndarray, mass: np.ndarray) -> np.ndarray:
        out, sums = np.empty((3, LEVELS)), np.zeros((LEVELS // GROUP + 1, LEVELS), np.float32)
        _rates(out, pairs, mass, sums, np.empty(LEVELS + 1), np.empty((2, LEVELS), np.int32))
        return out


@exact
def _pairs(
    counts: Array, plane: Array, mask: Array, ruler: Array, step: int, lines: Array, codes: Array
) -> None:
    here, below = lines[0], lines[1]
    for y in range(0, len(plane), step):
        find_levels(here, plane[y], ruler)
        _count(counts, codes[1:], here, here[1:], mask[y], mask[y, 1:])
        if y + 1 < len(plane):
            find_levels(below, plane[y + 1], ruler)
            _count(counts, codes, here, below, mask[y], mask[y + 1])


@exact
def _count(counts: Array, codes: Array, a: Array, b: Array, hid_a: Array, hid_b: Array) -> None:
    for x in range(len(codes)):
        code = np.uint32(a[x] * LEVELS + b[x])
        codes[x] = np.uint32(LEVELS**2) if hid_a[x] | hid_b[x] else code
    for code in codes:
        counts[code] += 1


@exact
def _both_ways(pairs: Array, one_way: Array) -> None:
    """In narrow strips, or every step down a column would miss the cache."""
    for left in range(0, LEVELS, 8):
        for a in range(LEVELS):
            for b in range(np.uint64(left), np.uint64(left + 8)):
                pairs[a, b] = one_way[a, b] + one_way[b, a]


@exact
def _pool(sums: Array, pairs: Array, trusted: Array, first: Array, last: Array) -> None:
    for level in range(LEVELS):
        if trusted[level]:
            _pool_row(sums[level // GROUP], sums[-1], pairs[level], np.int32(level), first, last)


@exact
def _pool_row(
    group: Array, near: Array, row: Array, level: np.int32, first: Array, last: Array
) -> None:
    for x in range(LEVELS):
        group[x] += row[x]
        near[x] += row[x] * np.float32((first[x] <= level) & (level < last[x]))


@exact
def _rates(out: Array, pairs: Array, mass: Array, sums: Array, below: Array, ends: Array) -> None:
    first, last, below[0] = ends[0], ends[1], 0
    for x in range(LEVELS):
        below[x + 1] = below[x] + mass[x]
    low = high = 0
    for x in range(LEVELS):
        half = (below[-1] - mass[x]) / 2
        start = min(max(below[x] - half / 2, 0), half)
        low = _under(below, start + 0.125, low)  # all are multiples of a quarter
        high = _under(below, start + half + mass[x], high)
        first[x], last[x] = min(low, x), max(high, x + 1)
    _pool(sums, pairs, mass, first, last)
    for x in range(LEVELS):
        count, bound, fewest, among = -np.float64(sums[-1, x]), np.inf, 0.0, 1.0
        for group in range(LEVELS // GROUP):
            size = max(below[GROUP * (group + 1)] - below[GROUP * group], 1e-9)
            own = np.float64(sums[group, x])
            count, limit = count + own, (own + 4.5 * np.sqrt(own) + 10) / size
            bound, fewest, among = (limit, own, size) if limit < bound else (bound, fewest, among)
        total = max(below[-1] - below[last[x]] + below[first[x]], 1)
        out[0, x], out[1, x] = count / total, np.sqrt(1.5 * count + 5) / total
        out[2, x] = (fewest + 1.5 * np.sqrt(fewest) + 1) / among if bound < out[0, x] else out[0, x]


@exact
def _under(below: Array, mark: float, guess: int) -> int:
    """How many levels have their middle under the mark."""
    while guess > 0 and below[guess - 1] + below[guess] >= 2 * mark:
        guess -= 1
    while guess < LEVELS and below[guess] + below[guess + 1] < 2 * mark:
        guess += 1
    return guess
