"""Kernels for `arrays/scaling.py`."""

import numpy as np

from unsalt.backends.arrays.scaling import LOAD_LIMIT, Scale
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.lanes import aligned
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array
from unsalt.tiles import Tile


class Scaling(Threaded):
    def load(self, planes: Array, mask: Array, tile: Tile, scale: Scale) -> Array:
        image = aligned(planes[tile.outer].shape, scale.table.dtype)
        _, rows, columns = tile.outer
        _load(image, frozen(planes), frozen(mask), rows.start, columns.start, scale.table)
        return image

    def store(
        self, out: Array, estimate: Array, planes: Array, mask: Array, tile: Tile, scale: Scale
    ) -> None:
        _, rows, columns = tile.core
        core = (rows.start, rows.stop, columns.start, columns.stop)
        halo = (tile.inner[1].start, tile.inner[2].start)
        inputs = frozen(estimate), frozen(planes), frozen(mask)
        _store(out, *inputs, core, halo, scale.table, planes.dtype.kind != "f")


@exact
def _load(image: Array, planes: Array, mask: Array, top: int, left: int, table: Array) -> None:
    real = image.dtype.type
    limit, zero = real(LOAD_LIMIT), real(0)
    count, height, width = image.shape
    for n in range(count):
        gain, bias = table[n, 0], table[n, 1]
        for y in range(height):
            raw, hidden, row = planes[n, top + y, left:], mask[n, top + y, left:], image[n, y]
            for x in range(width):
                value = min(max(real(raw[x]) * gain - bias, -limit), limit)
                row[x] = zero if hidden[x] else value


@exact
def _store(
    out: Array,
    estimate: Array,
    planes: Array,
    mask: Array,
    core: tuple[int, int, int, int],
    halo: tuple[int, int],
    table: Array,
    whole: bool,
) -> None:
    top, bottom, left, right = core
    real, pixel = estimate.dtype.type, out.dtype.type
    for n in range(len(out)):
        loss = real(1) / table[n, 0]
        bias, low, high, tolerance = table[n, 1], table[n, 2], table[n, 3], table[n, 4]
        for y in range(top, bottom):
            raw, hidden, row = planes[n, y, left:], mask[n, y, left:], out[n, y, left:]
            guess = estimate[n, y - top + halo[0], halo[1] :]
            for x in range(right - left):
                own, value = raw[x], min(max((guess[x] + bias) * loss, low), high)
                changed = hidden[x] & ~(abs(value - real(own)) < tolerance)
                repaired = pixel(np.int32(np.rint(value))) if whole else pixel(value)
                row[x] = repaired if changed else own
