"""Kernels for `screen` and `presume`. A block and its halo are filtered as one flat row.

Integers are filtered as they are, many to a vector. The gain is a power of two, so the limits can
be scaled in their place, and the result is the same.
"""

import numpy as np

from unsalt.backends.arrays.judging import (
    ACCUSED,
    BROAD,
    DIPPED,
    FAINT,
    FLAT,
    LIKELY,
    SCREEN_HALO,
    SPREAD,
    TOWERING,
    Evidence,
)
from unsalt.backends.arrays.stencils import reflected
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.filling import copy_row, greater, lesser
from unsalt.backends.cpu.gathering import read
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array
from unsalt.tiles import Tile

ROWS, ROW_BYTES = 64, 768  # of a block: its buffers stay in the second-level cache


class Screening(Threaded):
    def screen(self, out: Array, evidence: Evidence, floors: np.ndarray, tile: Tile) -> None:
        planes, (_, down, across) = frozen(evidence.planes), tile.core
        whole, core = planes.dtype.kind != "f", (down.start, down.stop, across.start, across.stop)
        values = planes.dtype if whole else np.dtype(np.float32)
        gaps = np.dtype(f"u{values.itemsize}") if whole else values
        sums = np.uint16 if values == np.uint8 else np.float32
        mirrors = tuple(reflected(length, SCREEN_HALO) for length in out.shape[1:])
        scaling = np.array([evidence.gain, evidence.bias], evidence.edges.dtype)
        width = across.stop - across.start
        columns = -(-width // -(-width * values.itemsize // ROW_BYTES))
        size = (min(ROWS, out.shape[1]) + 2 * SCREEN_HALO) * (columns + 2 * SCREEN_HALO)
        room = (
            *(np.empty((count, size), kind) for count, kind in ((3, values), (3, gaps), (2, sums))),
            np.empty(size, np.uint8),
        )
        limits = floors / np.float32(evidence.gain) if whole else floors
        for heights, plane, floor in zip(out, planes, limits, strict=True):
            _screen(heights, plane, scaling, tuple(floor), core, columns, mirrors, room)

    def presume(self, heights: Array, odds: Array, usual: Array, flat: Array) -> None:
        _presume(*(each.reshape(-1) for each in (heights, odds, usual, flat)))


@exact
def _presume(heights: Array, odds: Array, usual: Array, flat: Array) -> None:
    for x in range(len(heights)):
        height, one, other = heights[x], flat[x], usual[x]
        odds[x] = prior = one if height == FLAT else other
        heights[x] = max(height, np.uint8(ACCUSED)) if prior >= LIKELY else height


@exact
def _screen(
    out: Array,
    plane: Array,
    scaling: Array,
    floors: Array,
    core: tuple[int, int, int, int],
    columns: int,
    mirrors: Array,
    room: Array,
) -> None:
    """Each filter writes at the corner of its window, so its result moves up and to the left."""
    values, gaps, sums, codes = room
    image, narrow, spare, residual, typical = values[0], values[1], values[2], gaps[0], gaps[1]
    for top in range(core[0], core[1], ROWS):
        for left in range(core[2], core[3], columns):
            height, width = min(ROWS, core[1] - top), min(columns, core[3] - left)
            stride = width + 2 * SCREEN_HALO
            size, diagonal = (height + 2 * SCREEN_HALO) * stride, stride + 1
            for y in range(height + 2 * SCREEN_HALO):
                row = image[y * stride : (y + 1) * stride]
                _load(row, plane[mirrors[0][top + y]], left, mirrors[1][left:], scaling)
            _median(narrow, image[:size], 1, stride, spare)
            _gap(residual[: size - 2 * diagonal], image[diagonal:], narrow)
            _median(typical, residual[: size - 2 * diagonal], 2, stride, gaps[2])
            _median(narrow, narrow[: size - 2 * diagonal], 2, stride, spare)
            _add(sums[0, : size - 6 * diagonal - 6 * stride], typical, 3 * stride)
            size -= 12 * diagonal
            _add(sums[1, :size], sums[0], 3)
            _highest(spare[:size], image, stride)
            own = image[6 * diagonal :], residual[5 * diagonal :], narrow[3 * diagonal :]
            _code(codes[:size], *own, spare, sums[1], floors)
            for y in range(height):
                copy_row(out[top + y, left:], codes[y * stride :], width)


@exact
def _load(row: Array, raw: Array, left: int, mirror: Array, scaling: Array) -> None:
    inside, pixels, gain, bias = row[SCREEN_HALO:], raw[left:], scaling[0], scaling[1]
    for x in range(len(row) - 2 * SCREEN_HALO):
        _put(inside, x, pixels[x], gain, bias)
    for x in range(SCREEN_HALO):
        far = len(row) - 1 - x
        _put(row, x, raw[mirror[x]], gain, bias)
        _put(row, far, raw[mirror[far]], gain, bias)


@exact
def _put(row: Array, x: int, value: Array, gain: Array, bias: Array) -> None:
    if isinstance(value, (np.float32, np.float64)):
        row[x] = read(value, gain, bias)
    else:
        row[x] = value


@exact
def _median(out: Array, image: Array, spacing: int, stride: int, spare: Array) -> None:
    size = len(image) - 2 * spacing * stride
    _middle(spare[:size], image, spacing * stride)
    _middle(out[: size - 2 * spacing], spare, spacing)


@exact
def _middle(out: Array, first: Array, step: int) -> None:
    second, third = first[step:], first[2 * step :]
    for x in range(len(out)):
        a, b, c = first[x], second[x], third[x]
        out[x] = greater(lesser(a, b), lesser(greater(a, b), c))


@exact
def _add(out: Array, first: Array, step: int) -> None:
    second, third, wide = first[step:], first[2 * step :], out.dtype.type
    for x in range(len(out)):
        out[x] = wide(first[x]) + wide(second[x]) + wide(third[x])


@exact
def _gap(out: Array, first: Array, second: Array) -> None:
    for x in range(len(out)):
        a, b = first[x], second[x]
        out[x] = greater(a, b) - lesser(a, b)


@exact
def _highest(out: Array, corner: Array, stride: int) -> None:
    above, beside, below = corner[6:], corner[6 * stride :], corner[12 * stride + 6 :]
    for x in range(len(out)):
        out[x] = greater(greater(above[x], below[x]), greater(beside[x], beside[x + 12]))


@exact
def _code(
    out: Array, image: Array, residual: Array, wide: Array, far: Array, sums: Array, floors: Array
) -> None:
    (added, lowest, highest), real, whole = floors, np.float32, np.int32
    for x in range(len(out)):
        own, spread, height = real(image[x]), real(sums[x]), real(residual[x])
        excess, tower = own - real(wide[x]), (own - real(far[x])) * real(TOWERING)
        height = greater(greater(height, abs(excess) * real(BROAD)), tower)
        threshold = spread * real(SPREAD) + added
        threshold = greater(lesser(threshold, highest), lowest)
        ratio, bright = height / threshold, whole(excess > real(0))
        rise = real(whole(real(ratio).view(whole) - 0x3F800000)) * real(2.0**-20) + real(3)
        steps = whole(lesser(rise, real(127)))
        usual = whole(whole(ratio > real(0)) + whole(ratio + spread > real(0)))
        usual = whole(DIPPED + bright) if abs(excess) > threshold * real(FAINT) else usual
        out[x] = whole(steps + steps + bright) if ratio > real(1) else usual
