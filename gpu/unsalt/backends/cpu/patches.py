"""Estimate the masked pixels of a plane without visiting, or converting, the others.

The neighbours of each are copied to a column of a table, so that every step runs along its rows.
"""

import numpy as np

from unsalt.backends.arrays.filling import REACH, Recipe
from unsalt.backends.cpu.compiling import exact, fused, inlined
from unsalt.backends.cpu.filling import copy_row, steered
from unsalt.backends.cpu.runtime import frozen
from unsalt.layout import Array

# A table's rows are for these steps (down, across) from a pixel, then for its nearest clean one.
AROUND = np.array([(y, x) for y in range(-2, 3) for x in range(-2, 3) if abs(y) + abs(x) <= 2])
OWN, NEAREST = len(AROUND) // 2, len(AROUND)
BLOCK = 128  # columns that are read together, while their part of the plane is in the cache

# By distance, then column, then row, which is the order in which ties are broken.
_STEPS = range(-REACH, REACH + 1)
SEARCH = np.array(sorted((y * y + x * x, x, y) for y in _STEPS for x in _STEPS)[1:])


class Patch:
    """A plane whose clean pixels are `raw * gain - bias`. `scaling` is its row of a `Scale`."""

    def __init__(self, raw: Array, hidden: Array, places: Array, scaling: Array) -> None:
        self.places, self.estimates = places, np.zeros(len(places), scaling.dtype)
        self._shape, flat = raw.shape, (frozen(each).reshape(-1) for each in (raw, hidden))
        columns = np.empty(raw.size, np.uint32)  # of the masked pixels; the rest is never touched
        self._plane = (*flat, columns, self.estimates, scaling)
        self._around = np.add(_steps(raw.shape[1])[:, None], places.astype(np.int32))
        self._squared = np.empty(len(places), np.uint8)
        _locate(self._around, self._squared, places, self._plane, *raw.shape)

    def interpolate(self, recipe: Recipe, loans: list[tuple["Patch", float]]) -> None:
        """As its difference from some multiples of other planes."""
        real, around = self.estimates.dtype, self._around.view(np.uint32)
        table, links = np.zeros(around.shape, real), np.empty((2, around.size + 1), np.uint32)
        for other, weight in loans:
            _subtract(table, around, other._plane, real.type(weight))
        lent, (start, sweeps, weights) = -table[OWN], recipe
        count = _link(table, links, around, self._plane)
        settings = frozen(start), sweeps.astype(real), np.array(weights, real)
        pairs = table.reshape(-1), links[0, :count], links[1, :count]
        _interpolate(table, pairs, self._squared, self.estimates, *settings)
        np.add(table[OWN], lent, out=self.estimates)

    def settle(self, reach: float) -> None:
        details = np.empty_like(self.estimates)
        _details(details, self._plane, self.places, *self._shape)
        with np.errstate(over="ignore"):
            self.estimates -= details / (1 + np.square(np.square(details / reach)))

    def repaired(self) -> Array:
        raw, *_, scaling = self._plane
        _store(out := raw.copy(), self.places, self.estimates, scaling, raw.dtype.kind != "f")
        return out.reshape(self._shape)


def _steps(width: int) -> np.ndarray:
    return np.append(AROUND @ (width, 1), -1).astype(np.int32)


@exact
def _locate(
    around: Array, squared: Array, places: Array, plane: Array, height: int, width: int
) -> None:
    """Find the nearest clean pixels, and bring back the neighbours that lie beyond an edge."""
    hidden, columns, y = plane[1], plane[2], 0
    for n, place in enumerate(places):
        while place >= (y + 1) * width:
            y += 1
        x, columns[np.uint64(place)] = place - y * width, n
        if not (2 <= y < height - 2 and 2 <= x < width - 2):
            for k in range(len(AROUND)):
                v, u = _mirror(y + AROUND[k, 0], height), _mirror(x + AROUND[k, 1], width)
                around[k, n] = v * width + u
        around[NEAREST, n], squared[n] = place, 255
        for k in range(len(SEARCH)):
            v, u = y + SEARCH[k, 2], x + SEARCH[k, 1]
            if 0 <= v < height and 0 <= u < width and not hidden[np.uint64(v * width + u)]:
                around[NEAREST, n], squared[n] = v * width + u, SEARCH[k, 0]
                break


@inlined
def _mirror(at: int, length: int) -> int:
    """As two Laplacians see it, each of which repeats the edge."""
    at %= 2 * length
    return min(at, 2 * length - 1 - at)


@fused
def _subtract(table: Array, around: Array, plane: Array, weight: np.floating) -> None:
    for first in range(0, table.shape[1], BLOCK):
        for k in range(len(table)):
            cells = table[k, first:]
            for n, at in enumerate(around[k, first : first + BLOCK]):
                cells[n] -= weight * _value(plane, at)


@fused
def _link(table: Array, links: Array, around: Array, plane: Array) -> int:
    """Add the clean neighbours. For each other one, list its cell and the cell that it copies."""
    (raw, hidden, columns, _, scaling), count, length = plane, 0, table.shape[1]
    gain, bias, targets, sources = scaling[0], scaling[1], links[0], links[1]
    for first in range(0, length, BLOCK):
        for k in range(len(table)):
            cells, start = table[k, first:], k * length + first
            for n, at in enumerate(around[k, first : first + BLOCK * (k != OWN)]):
                cells[n] += type(gain)(raw[at]) * gain - bias
                targets[np.uint64(count)], sources[np.uint64(count)] = start + n, at
                count += hidden[at]
    for k in range(count):
        sources[k] = OWN * length + columns[sources[k]]
    return count


@inlined
def _value(plane: Array, place: int) -> Array:
    (raw, hidden, columns, estimates, scaling), at = plane, np.uint64(place)
    if hidden[at]:
        return estimates[columns[at]]
    return estimates.dtype.type(raw[at]) * scaling[0] - scaling[1]


@fused
def _interpolate(
    table: Array,
    links: Array,
    squared: Array,
    velocity: Array,
    start: Array,
    sweeps: Array,
    weights: Array,
) -> None:
    own = table[OWN]
    copy_row(own, table[NEAREST], len(own))
    for least in start:
        _refresh(*links)
        _mean(own, table, squared, least)
    velocity[:] = 0
    for k in range(len(sweeps)):
        _refresh(*links)
        _accelerate(velocity, table, sweeps[k, 0], sweeps[k, 1])
        for n in range(len(own)):
            own[n] += velocity[n]
    _refresh(*links)
    _steer(velocity, table, weights[0], weights[1], weights[2])
    copy_row(own, velocity, len(own))


@exact
def _refresh(cells: Array, targets: Array, sources: Array) -> None:
    for k in range(len(targets)):
        cells[targets[k]] = cells[sources[k]]


@exact
def _mean(out: Array, table: Array, squared: Array, least: int) -> None:
    for n in range(len(out)):
        (_, up, _), (left, _, right), (_, down, _) = _square(table, n)
        mean, own = ((up + down) + (left + right)) * out.dtype.type(0.25), out[n]
        out[n] = mean if squared[n] >= least else own


@fused
def _accelerate(velocity: Array, table: Array, step: Array, momentum: Array) -> None:
    """Against the Laplacian of the Laplacian."""
    real = table.dtype.type
    for n in range(len(velocity)):
        (a, up, b), (left, own, right), (c, down, d) = _square(table, n)
        far = (table[0, n] - own) + (table[4, n] - own) + (table[8, n] - own) + (table[12, n] - own)
        near = (up - own) + (down - own) + (left - own) + (right - own)
        corners = (a - own) + (b - own) + (c - own) + (d - own)
        velocity[n] = momentum * velocity[n] - step * (far + real(2) * corners - real(8) * near)


@fused
def _steer(out: Array, table: Array, along: Array, across: Array, caution: Array) -> None:
    for n in range(len(out)):
        above, row, below = _square(table, n)
        out[n] = steered(above, row, below, along, across, caution)


@inlined
def _square(table: Array, n: int) -> Array:
    above, below = (
        (table[1, n], table[2, n], table[3, n]),
        (table[9, n], table[10, n], table[11, n]),
    )
    return above, (table[5, n], table[OWN, n], table[7, n]), below


@fused
def _details(out: Array, plane: Array, places: Array, height: int, width: int) -> None:
    """How far each masked pixel lies above its 5 × 5 mean."""
    for n in range(len(out)):
        (y, x), own, total = divmod(places[n], width), plane[3][n], out.dtype.type(0)
        across = max(x - 2, 0), max(x - 1, 0), x, min(x + 1, width - 1), min(x + 2, width - 1)
        for v in range(-2, 3):
            row, part = min(max(y + v, 0), height - 1) * width, out.dtype.type(0)
            for u in across:
                part += own - _value(plane, row + u)
            total += part
        out[n] = total / 25


@exact
def _store(out: Array, places: Array, estimates: Array, scaling: Array, whole: bool) -> None:
    gain, bias, low, high, pixel = scaling[0], scaling[1], scaling[2], scaling[3], out.dtype.type
    for n, place in enumerate(places):
        value = min(max((estimates[n] + bias) / gain, low), high)
        out[np.uint64(place)] = pixel(np.int32(np.rint(value))) if whole else pixel(value)
