"""Kernels for `arrays/filling.py`."""

from functools import lru_cache

import numpy as np

from unsalt.backends.arrays.filling import FLAT, REACH, Recipe
from unsalt.backends.cpu.compiling import exact, fused, inlined
from unsalt.backends.cpu.lanes import WIDTH, aligned
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array

FAR = 15  # stands for any distance beyond REACH; its square fits a byte
STRIDE = 64  # pixels: a multiple of what one turn of a vectorised loop does
WAYS = 64  # a key is a squared distance times this, twice a column within reach, and 1 if below


class Filling(Threaded):
    def nearest(self, image: Array, mask: Array) -> tuple[Array, Array]:
        squared = np.empty(image.shape, np.uint8)
        image, lines = np.ascontiguousarray(image), _lines(image.shape[2])
        for n in range(len(image)):
            _nearest(image[n], frozen(mask[n]), squared[n], image[n].reshape(-1), lines)
        return image, squared

    def average(self, image: Array, squared: Array, schedule: np.ndarray) -> Array:
        old = padded_rows((schedule.shape[1], 2), image.shape[2], image.dtype)
        deepest = np.zeros(image.shape[1] + 1, np.uint8)
        for n in range(len(image)):
            _average(image[n], squared[n], frozen(schedule[n]), old, deepest)
        return image

    def interpolate(self, image: Array, mask: Array, recipe: Recipe) -> Array:
        """In one kernel, so that threads need not queue for the GIL between the steps."""
        (_, height, width), real, (start, sweeps, weights) = image.shape, image.dtype, recipe
        rings = padded_rows((2 * len(start) + 3 * len(sweeps),), width, real)
        room = (
            np.empty((height, width), np.uint8),
            _lines(width),
            np.zeros(height + 1, np.uint8),
            rings[: 2 * len(start)].reshape(len(start), 2, -1),
            rings[2 * len(start) :].reshape(len(sweeps), 3, -1),
            np.zeros((2 * len(sweeps), width), real),
        )
        settings = frozen(start), sweeps, np.array(weights, real)
        for plane, hidden in zip(image, frozen(mask), strict=True):
            _interpolate(plane, plane.reshape(-1), hidden, *settings, room)
        return image


def padded_rows(count: tuple[int, ...], width: int, dtype: np.dtype) -> Array:
    """Row buffers with a margin of one on either side. After that, each is aligned."""
    return aligned((*count, -(-(width + 2) // WIDTH) * WIDTH), dtype, 1)


def _lines(width: int) -> tuple[Array, ...]:
    """The room that `_nearest` needs."""
    best, keys = np.empty(width, np.uint16), np.empty(width + 2 * REACH, np.uint16)
    return np.empty(width, np.uint8), best, keys, _offsets(width)


@lru_cache(16)
def _offsets(width: int) -> Array:
    """For each key, how far its pixel lies in memory."""
    drop, across, below = np.ogrid[:FAR, -REACH : REACH + 1, :2]
    offsets = np.zeros((FAR**2 + REACH**2 + 1) * WAYS, np.int32)
    keys = (drop**2 + across**2) * WAYS + 2 * (across + REACH) + below
    offsets[keys] = (2 * below - 1) * drop * width + across
    return frozen(offsets)


@exact
def _interpolate(
    image: Array, flat: Array, mask: Array, start: Array, sweeps: Array, weights: Array, room: Array
) -> None:
    squared, lines, deepest, old, curvature, velocities = room
    _nearest(image, mask, squared, flat, lines)
    _average(image, squared, start, old, deepest)
    _relax(image, mask, sweeps, curvature, velocities)
    _steer(image, mask, weights, curvature[0])


@exact
def _nearest(image: Array, mask: Array, squared: Array, flat: Array, lines: Array) -> None:
    """Find the nearest clean pixel in each column, then the best column within reach."""
    (height, width), (steps, best, keys, offsets) = image.shape, lines
    steps[:] = FAR
    for y in range(height - 1, -1, -1):
        _from_below(squared[y], mask[y], steps)
    steps[:], keys[:] = FAR, FAR * FAR * WAYS
    for y in range(height):
        row, distance = image[y], squared[y]
        _from_above(keys[REACH:], best, distance, steps)
        for offset in range(1, REACH + 1):
            if _try_columns(best, keys, offset) < (offset + 1) ** 2 * WAYS:
                break
        for x in range(width):
            distance[x] = best[x] // np.uint16(WAYS)
        for x in range(width):
            row[x] = flat[np.uint64(y * width + x + offsets[best[x]])]


@exact
def _from_below(distance: Array, hidden: Array, steps: Array) -> None:
    for x in range(len(distance)):
        step = lesser(np.uint8(steps[x] + np.uint8(1)), np.uint8(FAR))
        distance[x] = steps[x] = step if hidden[x] else np.uint8(0)


@exact
def _from_above(keys: Array, best: Array, below: Array, steps: Array) -> None:
    byte, short = np.uint8, np.uint16
    for x in range(len(below)):
        step, drop = lesser(byte(steps[x] + byte(1)), byte(FAR)), below[x]
        steps[x] = step = step if drop else byte(0)
        gap = short(lesser(step, drop))
        keys[x] = key = short(gap * gap * short(WAYS) + short(drop < step))
        best[x] = key + short(2 * REACH)


@exact
def _try_columns(best: Array, keys: Array, offset: int) -> np.uint16:
    """Returns the greatest key that is left."""
    left, right, short = keys[REACH - offset :], keys[REACH + offset :], np.uint16
    middle, worst = offset * offset * WAYS + 2 * REACH, short(0)
    before, after = short(middle - 2 * offset), short(middle + 2 * offset)
    for x in range(len(best)):
        best[x] = key = lesser(best[x], lesser(short(left[x] + before), short(right[x] + after)))
        worst = greater(worst, key)
    return worst


@exact
def _average(image: Array, squared: Array, schedule: Array, old: Array, deepest: Array) -> None:
    """All steps cross the image together, each a row behind the last, to stay in the cache."""
    height, width = image.shape
    for y in range(height):
        most = np.uint8(0)
        for x in range(width):
            most = max(most, squared[y, x])
        deepest[y] = most
    for front in range(height + len(schedule)):
        for k in range(max(front - height + 1, 0), min(front + 1, len(schedule))):
            y, least = front - k, schedule[k]
            row, here = image[y], old[k, y % 2]
            if max(deepest[y], deepest[y + 1]) >= least:
                pad(here, row)
            if deepest[y] >= least:
                up = old[k, (y - 1) % 2, 1:] if y else here[1:]
                down = image[y + 1] if y + 1 < height else here[1:]
                _mean(row, up, here, down, squared[y], np.int32(least) - 1)


@exact
def _mean(row: Array, up: Array, here: Array, down: Array, squared: Array, most: Array) -> None:
    quarter = row.dtype.type(0.25)
    for x in range(len(row)):
        mean, own = ((up[x] + down[x]) + (here[x] + here[x + 2])) * quarter, here[x + 1]
        row[x] = mean if np.int32(squared[x]) > np.int32(most) else own


@exact
def copy_row(target: Array, source: Array, length: int) -> None:
    for x in range(length):
        target[x] = source[x]


@exact
def pad(target: Array, row: Array) -> None:
    copy_row(target[1:], row, len(row))
    target[0], target[len(row) + 1] = row[0], row[-1]


@fused
def _relax(image: Array, mask: Array, sweeps: Array, curvature: Array, velocities: Array) -> None:
    """All sweeps cross the image together, each two rows behind the last."""
    height, real = len(image), image.dtype.type
    for front in range(height + len(velocities)):
        for k in range(len(sweeps)):
            y, ring = front - 2 * k - 1, curvature[k]
            if 0 <= y + 1 < height:
                _curve(
                    ring[(y + 1) % 3], image[max(y, 0)], image[y + 1], image[min(y + 2, height - 1)]
                )
            if 0 <= y < height:
                around = ring[max(y - 1, 0) % 3], ring[y % 3], ring[min(y + 1, height - 1) % 3]
                weights = real(sweeps[k, 0]), real(sweeps[k, 1] if k else 0)
                _descend(image[y], velocities[y % len(velocities)], mask[y], around, weights)


@fused
def _curve(out: Array, up: Array, row: Array, down: Array) -> None:
    """The last pixels are done as one more whole stride, which is quicker than one by one."""
    four, last = row.dtype.type(4), len(row) - 1
    tail = max(last - 1 - STRIDE, 0)
    for start, count in ((0, (last - 1) // STRIDE * STRIDE), (tail, last - 1 - tail)):
        _laplacian(out[start + 2 :], up[start + 1 :], row[start:], down[start + 1 :], count)
    for x in (0, last):
        beside = row[max(x - 1, 0)] + row[min(x + 1, last)]
        out[x + 1] = four * row[x] - ((up[x] + down[x]) + beside)
    out[0], out[last + 2] = out[1], out[last + 1]


@fused
def _laplacian(out: Array, up: Array, row: Array, down: Array, count: int) -> None:
    for x in range(count):
        out[x] = row.dtype.type(4) * row[x + 1] - ((up[x] + down[x]) + (row[x] + row[x + 2]))


@fused
def _descend(row: Array, velocity: Array, hidden: Array, curvature: Array, weights: Array) -> None:
    (up, here, down), (step, momentum) = curvature, weights
    for x in range(len(row)):
        around = (up[x + 1] + down[x + 1]) + (here[x] + here[x + 2])
        change = momentum * velocity[x] - step * (row.dtype.type(4) * here[x + 1] - around)
        velocity[x] = change = change if hidden[x] else row.dtype.type(0)
        row[x] += change


@fused
def _steer(image: Array, mask: Array, weights: Array, old: Array) -> None:
    pad(old[0], image[0])
    pad(old[2], image[0])
    for y in range(len(image)):
        pad(old[(y + 1) % 3], image[min(y + 1, len(image) - 1)])
        _steer_row(image[y], mask[y], old[(y + 2) % 3], old[y % 3], old[(y + 1) % 3], weights)


@fused
def _steer_row(
    out: Array, hidden: Array, top: Array, row: Array, low: Array, weights: Array
) -> None:
    along, across, caution = weights[0], weights[1], weights[2]
    for x in range(len(out)):
        above, below = (top[x], top[x + 1], top[x + 2]), (low[x], low[x + 1], low[x + 2])
        own = row[x + 1]
        value = steered(above, (row[x], own, row[x + 2]), below, along, across, caution)
        out[x] = value if hidden[x] else own


@inlined
def steered(
    top: Array, row: Array, low: Array, along: Array, across: Array, caution: Array
) -> Array:
    """The new middle of three rows of three."""
    (a, up, b), (left, own, right), (c, down, d) = top, row, low
    real = type(own)
    two = real(2)
    dx, dy = two * (right - left) + (b - a) + (d - c), two * (down - up) + (c - a) + (d - b)
    xx, yy, xy = left + right - two * own, up + down - two * own, ((a - b) + (d - c)) * real(0.25)
    slope, tangent = dx * dx + dy * dy, xx * dy * dy - two * xy * dx * dy + yy * dx * dx
    size = slope + caution * (xx * xx + two * xy * xy + yy * yy) + real(FLAT)
    value = own + (along * tangent - across * ((xx + yy) * slope - tangent)) / size
    value = greater(value, lesser(lesser(up, down), lesser(left, right)))
    return lesser(value, greater(greater(up, down), greater(left, right)))


@inlined
def lesser(a: Array, b: Array) -> Array:
    return a if a < b else b


@inlined
def greater(a: Array, b: Array) -> Array:
    """One instruction, unlike `max`, which minds NaN."""
    return a if a > b else b


@fused
def add(total: Array, source: Array, weight: np.floating, length: int) -> None:
    for x in range(length):
        total[x] += weight * source[x]
