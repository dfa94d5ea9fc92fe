"""The kernel for `Judging.screen`. A block and its halo are filtered as one flat row."""

import numpy as np

from unsalt.backends.arrays.judging import BROAD, SCREEN_HALO, SPREAD, TOWERING, USUAL, Evidence
from unsalt.backends.arrays.stencils import reflected
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.judging import read
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array
from unsalt.tiles import Tile

ROWS, COLUMNS = 64, 256  # of a block: its five buffers stay in the second-level cache


class Screening(Threaded):
    def screen(self, out: Array, evidence: Evidence, floors: np.ndarray, tile: Tile) -> None:
        _, down, across = tile.core
        mirrors = tuple(reflected(length, SCREEN_HALO) for length in out.shape[1:])
        scaling = np.array([evidence.gain, evidence.bias], evidence.edges.dtype)
        size = (min(ROWS, out.shape[1]) + 2 * SCREEN_HALO) * (COLUMNS + 2 * SCREEN_HALO)
        room, core = (
            np.empty((5, size), np.float32),
            (down.start, down.stop, across.start, across.stop),
        )
        for heights, plane, floor in zip(out, frozen(evidence.planes), floors, strict=True):
            _screen(heights, plane, scaling, tuple(floor), core, mirrors, room)


@exact
def _screen(
    out: Array,
    plane: Array,
    scaling: Array,
    floors: Array,
    core: tuple[int, int, int, int],
    mirrors: Array,
    room: Array,
) -> None:
    """Each filter writes at the corner of its window, so its result moves up and to the left."""
    image, narrow, residual, spread, spare = room[0], room[1], room[2], room[3], room[4]
    for top in range(core[0], core[1], ROWS):
        for left in range(core[2], core[3], COLUMNS):
            height, width = min(ROWS, core[1] - top), min(COLUMNS, core[3] - left)
            stride = width + 2 * SCREEN_HALO
            size, diagonal = (height + 2 * SCREEN_HALO) * stride, stride + 1
            for y in range(height + 2 * SCREEN_HALO):
                row = image[y * stride : (y + 1) * stride]
                _load(row, plane[mirrors[0][top + y]], left, mirrors[1][left:], scaling)
            _median(narrow, image[:size], 1, stride, spare)
            _gap(residual[: size - 2 * diagonal], image[diagonal:], narrow)
            _median(spread, residual[: size - 2 * diagonal], 2, stride, spare)
            _median(narrow, narrow[: size - 2 * diagonal], 2, stride, spare)
            _add(spare[: size - 6 * diagonal - 6 * stride], spread, 3 * stride)
            _add(spread[: size - 12 * diagonal], spare, 3)
            for y in range(height):
                at = y * stride
                own = image[at + 6 * diagonal :], residual[at + 5 * diagonal :]
                target = out[top + y, left : left + width]
                _tower(spare[:width], image[at:], stride)
                _rate(spare[:width], *own, narrow[at + 3 * diagonal :], spread[at:], floors)
                _code(
                    target, spare.view(np.int32), spread[at:], own[0], narrow[at + 3 * diagonal :]
                )


@exact
def _load(row: Array, raw: Array, left: int, mirror: Array, scaling: Array) -> None:
    gain, bias = scaling[0], scaling[1]
    inside, pixels = row[SCREEN_HALO:], raw[left:]
    for x in range(len(row) - 2 * SCREEN_HALO):
        inside[x] = read(pixels[x], gain, bias)
    for x in range(SCREEN_HALO):
        far = len(row) - 1 - x
        row[x], row[far] = read(raw[mirror[x]], gain, bias), read(raw[mirror[far]], gain, bias)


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
        low, high = a if a < b else b, a if a > b else b
        high = high if high < c else c
        out[x] = low if low > high else high


@exact
def _add(out: Array, first: Array, step: int) -> None:
    second, third = first[step:], first[2 * step :]
    for x in range(len(out)):
        out[x] = first[x] + second[x] + third[x]


@exact
def _gap(out: Array, a: Array, b: Array) -> None:
    for x in range(len(out)):
        out[x] = abs(a[x] - b[x])


@exact
def _tower(out: Array, corner: Array, stride: int) -> None:
    above, left, below = corner[6:], corner[6 * stride :], corner[12 * stride + 6 :]
    for x in range(len(out)):
        around = max(max(above[x], below[x]), max(left[x], left[x + 12]))
        out[x] = (left[x + 6] - around) * np.float32(TOWERING)


@exact
def _rate(
    out: Array,
    image: Array,
    residual: Array,
    wide: Array,
    spread: Array,
    floors: Array,
) -> None:
    added, lowest, highest = floors
    for x in range(len(out)):
        height = max(residual[x], abs(image[x] - wide[x]) * np.float32(BROAD), out[x])
        out[x] = height / max(min(spread[x] * np.float32(SPREAD) + added, highest), lowest)


@exact
def _code(out: Array, bits: Array, spread: Array, image: Array, wide: Array) -> None:
    for x in range(len(out)):
        excess = np.int32(bits[x] - 0x3F800000)
        usual = np.int32((bits[x] > 0) | (spread[x] > 0)) * np.int32(USUAL)
        steps = np.int32(
            min(np.float32(excess) * np.float32(2.0**-20) + np.float32(2), np.float32(127))
        )
        out[x] = np.int32(steps + steps + (image[x] > wide[x])) if excess > 0 else usual
