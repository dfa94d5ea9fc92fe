"""Kernels for `arrays/lending.py`."""

import numpy as np

from unsalt.backends.arrays.lending import BLOCK, STEP, block_counts, blocks_of
from unsalt.backends.cpu.compiling import fused, inlined
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array


class Lending(Threaded):
    def slope_products(self, guides: Array, own: Array) -> Array:
        out = np.empty((5, *block_counts(own.shape)), np.float32)
        _slope_products(out, frozen(guides[0]), frozen(guides[1]), frozen(own))
        return out

    def add_detail(self, plane: Array, guide: Array, seen: Array, weights: Array) -> None:
        rows, columns = map(blocks_of, plane.shape, weights.shape)
        _add_detail(plane, frozen(guide), frozen(seen), weights.take(columns, axis=1), rows)


@fused
def _slope_products(out: Array, first: Array, second: Array, own: Array) -> None:
    bottom, right = own.shape[0] - 1, own.shape[1] - 1
    for row in range(out.shape[1]):
        for column in range(out.shape[2]):
            pp = qq = pq = pt = qt = np.float32(0)
            for k in range(8):  # four sites, and from each down and to the right
                y, x = row * BLOCK + k // 4 * STEP, column * BLOCK + k // 2 % 2 * STEP
                to_y, to_x = y + k % 2 * STEP, x + (1 - k % 2) * STEP
                ends = min(y, bottom), min(x, right), min(to_y, bottom), min(to_x, right)
                p, q, t = _slope(first, ends), _slope(second, ends), _slope(own, ends)
                pp, qq, pq, pt, qt = pp + p * p, qq + q * q, pq + p * q, pt + p * t, qt + q * t
            for n, total in enumerate((pp, qq, pq, pt, qt)):
                out[n, row, column] = total


@inlined
def _slope(plane: Array, ends: tuple[int, int, int, int]) -> np.float32:
    y, x, to_y, to_x = ends
    return np.float32(plane[np.uint64(to_y), np.uint64(to_x)] - plane[np.uint64(y), np.uint64(x)])


@fused
def _add_detail(plane: Array, guide: Array, seen: Array, weights: Array, rows: Array) -> None:
    for y in range(len(plane)):
        _add_row(plane[y], guide[y], seen[y], weights[rows[y]])


@fused
def _add_row(row: Array, guide: Array, seen: Array, weights: Array) -> None:
    for x in range(len(row)):
        row[x] += (guide[x] - seen[x]) * weights[x]
