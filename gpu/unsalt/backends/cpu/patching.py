"""`interpolate`, `borrow` and `settle`, at a cost that follows the masked pixels if few."""

import numpy as np

from unsalt.backends.arrays.filling import REACH, Recipe
from unsalt.backends.cpu.compiling import exact, fused, inlined
from unsalt.backends.cpu.counting import Counting
from unsalt.backends.cpu.filling import Filling, add, copy_row, steered
from unsalt.backends.cpu.lanes import prefetch
from unsalt.backends.cpu.runtime import frozen
from unsalt.layout import Array

FEW = 0.06  # above this density, the kernels that sweep whole rows are quicker
SPACING = 7  # of the rows that tell the density
AHEAD = 6  # the pixels around a place are sent for this many places early

# By distance, then column, then row, which is the order in which ties are broken.
_STEPS = range(-REACH, REACH + 1)
SEARCH = np.array(sorted((y * y + x * x, x, y) for y in _STEPS for x in _STEPS)[1:])


class Patching(Filling, Counting):
    def interpolate(self, image: Array, mask: Array, recipe: Recipe) -> Array:
        image = np.ascontiguousarray(image)
        for n, hidden in enumerate(frozen(mask)):
            if (places := self._few(hidden)) is None:
                super().interpolate(image[n, None], hidden[None], recipe)
            else:
                _patch(image[n], hidden, places, recipe)
        return image

    def borrow(
        self, frame: Array, mask: Array, channel: int, weights: np.ndarray, recipe: Recipe
    ) -> None:
        own, hidden, weights = frame[channel], frozen(mask[channel]), weights.astype(frame.dtype)
        rest = np.empty_like(own)
        _lend(rest, own, frame, -weights)
        if (places := self._few(hidden)) is None:
            super().interpolate(rest[None], hidden[None], recipe)
            _lend(own, rest, frame, weights)
        else:
            lent = own.take(places) - rest.take(places)
            _patch(rest, hidden, places, recipe)
            own.ravel()[places] = rest.take(places) + lent

    def settle(self, image: Array, mask: Array, reach: Array) -> Array:
        for plane, hidden, limit in zip(image, mask, reach.ravel().tolist(), strict=True):
            places = self.places(hidden.view(np.uint8), 1, 1)
            _settle(plane, places, np.empty(len(places), image.dtype), limit)
        return image

    def _few(self, hidden: Array) -> Array | None:
        """The masked places of a plane, unless they are many."""
        if np.count_nonzero(some := hidden[::SPACING]) > FEW * some.size:
            return None
        return self.places(hidden.view(np.uint8), 1, 1)


def _patch(plane: Array, hidden: Array, places: Array, recipe: Recipe) -> None:
    start, sweeps, weights = recipe
    room = np.empty((4, len(places)), np.int64), np.zeros((2, len(places)), plane.dtype)
    settings = frozen(start), sweeps.astype(plane.dtype), np.array(weights, plane.dtype)
    _interpolate(plane, plane.reshape(-1), hidden.reshape(-1), places, *room, *settings)


@fused
def _lend(out: Array, own: Array, frame: Array, weights: Array) -> None:
    for y in range(len(out)):
        copy_row(out[y], own[y], out.shape[1])
        for other in range(len(frame)):
            if weights[other]:
                add(out[y], frame[other, y], weights[other], out.shape[1])


@fused
def _interpolate(
    image: Array,
    flat: Array,
    hidden: Array,
    places: Array,
    sites: Array,
    room: Array,
    start: Array,
    sweeps: Array,
    weights: Array,
) -> None:
    """Each step works out all its changes before it makes any."""
    rows, columns, squared, changes, velocity = sites[0], sites[1], sites[2], room[0], room[1]
    real = image.dtype.type
    (height, width), count, y = image.shape, 0, 0
    for n, place in enumerate(places):
        for row in range(-2, 3):
            prefetch(flat, places[min(n + AHEAD, len(places) - 1)] + row * width)
        while place >= (y + 1) * width:
            y += 1
        x = place - y * width
        if 2 <= y < height - 2 and 2 <= x < width - 2 and _is_lone(hidden, place, width):
            _interpolate_one(flat, place, width, start, sweeps, weights)
        else:
            sites[3, count], rows[count], columns[count] = place, y, x
            flat[place], squared[count] = _nearest(image, hidden, y, x)
            count += 1
    places = sites[3, :count]
    for least in start:
        for n in range(len(places)):
            if squared[n] >= least:
                changes[n] = _beside(image, rows[n], columns[n]) * real(0.25)
        for n in range(len(places)):
            if squared[n] >= least:
                flat[places[n]] = changes[n]
    for k in range(len(sweeps)):
        for n in range(len(places)):
            velocity[n] = sweeps[k, 1] * velocity[n] - sweeps[k, 0] * _bending(
                image, flat, rows[n], columns[n]
            )
        for n in range(len(places)):
            flat[places[n]] += velocity[n]
    for n in range(len(places)):
        y, x = rows[n], columns[n]
        around = _three(image, y - 1, x), _three(image, y, x), _three(image, y + 1, x)
        changes[n] = steered(*around, weights[0], weights[1], weights[2])
    for n in range(len(places)):
        flat[places[n]] = changes[n]


@inlined
def _is_lone(hidden: Array, place: int, width: int) -> bool:
    """Whether no other masked pixel has a say in this one's bending."""
    (a, b, c), (d, _, e), (f, g, h) = _square(hidden, place, width)
    i, j, k, m = _two_away(hidden, place, width)
    return not (a | b | c | d | e | f | g | h | i | j | k | m)


@inlined
def _interpolate_one(
    flat: Array, place: int, width: int, start: Array, sweeps: Array, weights: Array
) -> None:
    """All steps at once, with its neighbours in registers."""
    real, (above, (left, _, right), below) = flat.dtype.type, _square(flat, place, width)
    own = ((above[1] + below[1]) + (left + right)) * real(0.25) if start[0] <= 1 else left
    bending = _bend(above, (left, own, right), below, _two_away(flat, place, width))
    velocity, change = real(0), real(0)
    for k in range(len(sweeps)):
        velocity = sweeps[k, 1] * velocity - sweeps[k, 0] * (bending + real(20) * change)
        change += velocity
    row = left, own + change, right
    flat[np.uint64(place)] = steered(above, row, below, weights[0], weights[1], weights[2])


@inlined
def _square(flat: Array, place: int, width: int) -> Array:
    return _row(flat, place - width), _row(flat, place), _row(flat, place + width)


@inlined
def _row(flat: Array, place: int) -> Array:
    return flat[np.uint64(place - 1)], flat[np.uint64(place)], flat[np.uint64(place + 1)]


@inlined
def _two_away(flat: Array, place: int, width: int) -> Array:
    up, down = flat[np.uint64(place - 2 * width)], flat[np.uint64(place + 2 * width)]
    return up, down, flat[np.uint64(place - 2)], flat[np.uint64(place + 2)]


@inlined
def _bend(above: Array, row: Array, below: Array, far: Array) -> Array:
    own, real = row[1], type(row[1])
    near = (above[1] - own) + (below[1] - own) + (row[0] - own) + (row[2] - own)
    corners = (above[0] - own) + (above[2] - own) + (below[0] - own) + (below[2] - own)
    outer = (far[0] - own) + (far[1] - own) + (far[2] - own) + (far[3] - own)
    return outer + real(2) * corners - real(8) * near


@exact
def _nearest(image: Array, hidden: Array, y: int, x: int) -> tuple[Array, int]:
    height, width = image.shape
    for k in range(len(SEARCH)):
        v, u = np.uint64(y + SEARCH[k, 2]), np.uint64(x + SEARCH[k, 1])
        if v < np.uint64(height) and u < np.uint64(width) and not hidden[v * np.uint64(width) + u]:
            return image[v, u], SEARCH[k, 0]
    return image[y, x], 255


@fused
def _bending(image: Array, flat: Array, y: int, x: int) -> Array:
    """The Laplacian of the Laplacian."""
    (height, width), real = image.shape, image.dtype.type
    if 2 <= y < height - 2 and 2 <= x < width - 2:
        above, row, below = _square(flat, y * width + x, width)
        return _bend(above, row, below, _two_away(flat, y * width + x, width))
    around = real(0)
    for v, u in (
        (max(y - 1, 0), x),
        (min(y + 1, height - 1), x),
        (y, max(x - 1, 0)),
        (y, min(x + 1, width - 1)),
    ):
        around += real(4) * image[v, u] - _beside(image, v, u)
    return real(4) * (real(4) * image[y, x] - _beside(image, y, x)) - around


@exact
def _beside(image: Array, y: int, x: int) -> Array:
    return (_at(image, y - 1, x) + _at(image, y + 1, x)) + (
        _at(image, y, x - 1) + _at(image, y, x + 1)
    )


@exact
def _three(image: Array, y: int, x: int) -> tuple[Array, Array, Array]:
    return _at(image, y, x - 1), _at(image, y, x), _at(image, y, x + 1)


@exact
def _at(image: Array, y: int, x: int) -> Array:
    height, width = image.shape
    return image[np.uint64(min(max(y, 0), height - 1)), np.uint64(min(max(x, 0), width - 1))]


@fused
def _settle(image: Array, places: Array, changes: Array, reach: float) -> None:
    for n in range(len(places)):
        y, x = divmod(places[n], image.shape[1])
        detail, own = 0.0, image[y, x]
        for v in range(y - 2, y + 3):
            left, middle, right = _three(image, v, x)
            detail += (own - left) + (own - middle) + (own - right)
            detail += (own - _at(image, v, x - 2)) + (own - _at(image, v, x + 2))
        detail /= 25
        changes[n] = detail / (1 + (detail / reach) ** 4)
    for n in range(len(places)):
        y, x = divmod(places[n], image.shape[1])
        image[y, x] -= changes[n]
