"""Kernels for `arrays/filling.py`."""

import numpy as np

from unsalt.backends.arrays.filling import CELL, FLAT, REACH, Recipe, extremes
from unsalt.backends.cpu.compiling import exact, fused, inlined
from unsalt.backends.cpu.runtime import WORTH_SHARING, Threaded, frozen
from unsalt.layout import Array

FAR = 15  # stands for any distance beyond REACH; its square fits a byte


class Filling(Threaded):
    def nearest(self, image: Array, mask: Array) -> tuple[Array, Array]:
        squared = np.empty(image.shape, np.uint8)
        lines = np.zeros((5, image.shape[2] + 2 * REACH), image.dtype)
        for n in range(len(image)):
            _nearest(image[n], frozen(mask[n]), squared[n], lines)
        return image, squared

    def average(self, image: Array, squared: Array, schedule: np.ndarray) -> Array:
        old = np.empty((schedule.shape[1], 2, image.shape[2] + 2), image.dtype)
        deepest = np.zeros(image.shape[1] + 1, np.uint8)
        for n in range(len(image)):
            _average(image[n], squared[n], frozen(schedule[n]), old, deepest)
        return image

    def interpolate(self, image: Array, mask: Array, recipe: Recipe) -> Array:
        """In one kernel, so that threads need not queue for the GIL between the steps."""
        (_, height, width), real, (start, sweeps, weights) = image.shape, image.dtype, recipe
        room = (
            np.empty((height, width), np.uint8),
            np.zeros((5, width + 2 * REACH), real),
            np.zeros(height + 1, np.uint8),
            np.empty((len(start), 2, width + 2), real),
            np.empty((len(sweeps), 3, width + 2), real),
            np.zeros((2 * len(sweeps), width), real),
        )
        for plane, hidden in zip(image, frozen(mask), strict=True):
            _interpolate(plane, hidden, frozen(start), sweeps, np.array(weights, real), room)
        return image

    def census(self, planes: Array, mask: Array) -> np.ndarray:
        count, height, width = planes.shape
        across, down = -(-width // CELL), -(-height // CELL)
        bottom, top = extremes(planes.dtype)

        def take(n: int) -> tuple[float, ...]:
            low, high = np.full(width, top), np.full(width, bottom)
            room = np.zeros(across * CELL, np.uint8), np.zeros((down + 2, across + 2), np.uint8)
            tallies = _census(frozen(planes[n]), frozen(mask[n]), low, high, *room)
            return low.min(), high.max(), *tallies

        spread = self.map if height * width > WORTH_SHARING else map
        return np.array([*spread(take, range(count))], float)


@exact
def _interpolate(
    image: Array, mask: Array, start: Array, sweeps: Array, weights: Array, room: Array
) -> None:
    squared, lines, deepest, old, curvature, velocities = room
    _nearest(image, mask, squared, lines)
    _average(image, squared, start, old, deepest)
    _relax(image, mask, sweeps, curvature, velocities)
    _steer(image, mask, weights, curvature[0])


@exact
def _nearest(image: Array, mask: Array, squared: Array, lines: Array) -> None:
    """Find the nearest clean pixel in each column, then the best column within reach."""
    height, width = image.shape
    far = image.dtype.type(FAR)
    steps, carried, best, cost, value = lines[0], lines[1], lines[2], lines[3], lines[4]
    steps[:] = far
    for y in range(height - 1, -1, -1):
        _from_below(image[y], mask[y], squared[y], steps, carried)
    steps[:], cost[:] = far, far * far
    for y in range(height):
        row, distance = image[y], squared[y]
        _from_above(row, distance, steps, carried, best)
        copy_row(cost[REACH:], best, width)
        copy_row(value[REACH:], row, width)
        for offset in range(1, REACH + 1):
            if not _try_columns(row, best, cost, value, offset):
                break
        for x in range(width):
            distance[x] = np.int32(best[x])


@exact
def _from_below(row: Array, hidden: Array, distance: Array, steps: Array, carried: Array) -> None:
    real = row.dtype.type
    for x in range(len(row)):
        step, value, own = min(steps[x] + real(1), real(FAR)), carried[x], row[x]
        steps[x] = step = step if hidden[x] else real(0)
        row[x] = carried[x] = value if hidden[x] else own
        distance[x] = np.int32(step)


@exact
def _from_above(row: Array, distance: Array, steps: Array, carried: Array, best: Array) -> None:
    real = row.dtype.type
    for x in range(len(row)):
        drop, own = real(distance[x]), row[x]
        step, value = min(steps[x] + real(1), real(FAR)), carried[x]
        steps[x] = step = step if drop > real(0) else real(0)
        carried[x] = value = value if drop > real(0) else own
        best[x] = min(step, drop) * min(step, drop)
        row[x] = value if step <= drop else own


@exact
def _try_columns(row: Array, best: Array, cost: Array, value: Array, offset: int) -> bool:
    """Returns whether columns further out could still win."""
    extra, beyond = row.dtype.type(offset**2), row.dtype.type((offset + 1) ** 2)
    left_cost, right_cost = cost[REACH - offset :], cost[REACH + offset :]
    left_value, right_value = value[REACH - offset :], value[REACH + offset :]
    unsettled = False
    for x in range(len(row)):
        least, chosen = best[x], row[x]
        left, right = left_cost[x] + extra, right_cost[x] + extra
        from_left, from_right = left_value[x], right_value[x]
        chosen = from_left if left <= least else chosen
        least = left if left <= least else least
        row[x] = from_right if right < least else chosen
        best[x] = least = right if right < least else least
        unsettled |= least >= beyond
    return unsettled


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
                _mean(row, up, here, down, squared[y], least)


@exact
def _mean(row: Array, up: Array, here: Array, down: Array, squared: Array, least: int) -> None:
    quarter = row.dtype.type(0.25)
    for x in range(len(row)):
        mean, own = ((up[x] + down[x]) + (here[x] + here[x + 2])) * quarter, here[x + 1]
        row[x] = mean if squared[x] >= least else own


@exact
def copy_row(target: Array, source: Array, length: int) -> None:
    for x in range(length):
        target[x] = source[x]


@exact
def pad(target: Array, row: Array) -> None:
    copy_row(target[1:], row, len(row))
    target[0], target[-1] = row[0], row[-1]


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
    four, last = row.dtype.type(4), len(row) - 1
    for x in range(last - 1):
        out[x + 2] = four * row[x + 1] - ((up[x + 1] + down[x + 1]) + (row[x] + row[x + 2]))
    for x in (0, last):
        beside = row[max(x - 1, 0)] + row[min(x + 1, last)]
        out[x + 1] = four * row[x] - ((up[x] + down[x]) + beside)
    out[0], out[last + 2] = out[1], out[last + 1]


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
        change = steering(above, (row[x], own, row[x + 2]), below, along, across, caution)
        out[x] = own + change if hidden[x] else own


@inlined
def steering(
    top: Array, row: Array, low: Array, along: Array, across: Array, caution: Array
) -> Array:
    """The change to the middle of three rows of three."""
    (a, up, b), (left, own, right), (c, down, d) = top, row, low
    real = type(own)
    two = real(2)
    dx, dy = two * (right - left) + (b - a) + (d - c), two * (down - up) + (c - a) + (d - b)
    xx, yy, xy = left + right - two * own, up + down - two * own, ((a - b) + (d - c)) * real(0.25)
    slope, tangent = dx * dx + dy * dy, xx * dy * dy - two * xy * dx * dy + yy * dx * dx
    size = slope + caution * (xx * xx + two * xy * xy + yy * yy) + real(FLAT)
    return (along * tangent - across * ((xx + yy) * slope - tangent)) / size


@fused
def add(total: Array, source: Array, weight: np.floating, length: int) -> None:
    for x in range(length):
        total[x] += weight * source[x]


@exact
def _census(
    plane: Array, mask: Array, low: Array, high: Array, clean: Array, cells: Array
) -> tuple[int, int]:
    """Narrow each column's range in `low` and `high`. Returns (masked pixels, deep cells)."""
    height, width = plane.shape
    down, across = cells.shape[0] - 2, cells.shape[1] - 2
    masked, deep = plane.size, 0
    for band in range(down):
        clean[:] = 0
        for y in range(band * CELL, min(band * CELL + CELL, height)):
            row, hidden = plane[y], mask[y]
            for x in range(width):
                value, least, most = row[x], low[x], high[x]
                low[x] = min(least, least if hidden[x] else value)
                high[x] = max(most, most if hidden[x] else value)
                clean[x] += np.uint8(not hidden[x])
        for cell in range(across):
            total = 0
            for x in range(CELL):
                total += clean[CELL * cell + x]
            cells[band + 1, cell + 1] = total
            masked -= total
    for band in range(down):
        a, b, c = cells[band], cells[band + 1], cells[band + 2]
        for x in range(across):
            left, right = a[x] | b[x] | c[x], a[x + 2] | b[x + 2] | c[x + 2]
            deep += (left | a[x + 1] | b[x + 1] | c[x + 1] | right) == 0
    return masked, deep
