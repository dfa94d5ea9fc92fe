"""`interpolate` and `settle` for few masked pixels, at a cost that follows their number."""

import numpy as np

from unsalt.backends.arrays.filling import REACH
from unsalt.backends.cpu.compiling import exact, fused
from unsalt.backends.cpu.counting import Counting
from unsalt.backends.cpu.filling import Filling, steering
from unsalt.backends.cpu.runtime import frozen
from unsalt.layout import Array

FEW = 0.06  # above this density, the kernels that sweep whole rows are quicker

# By distance, then column, then row, which is the order in which ties are broken.
_STEPS = range(-REACH, REACH + 1)
SEARCH = np.array(sorted((y * y + x * x, x, y) for y in _STEPS for x in _STEPS)[1:])


class Patching(Filling, Counting):
    def interpolate(
        self,
        image: Array,
        mask: Array,
        start: np.ndarray,
        sweeps: np.ndarray,
        weights: tuple[float, float, float],
    ) -> Array:
        image = np.ascontiguousarray(image)
        for n, hidden in enumerate(frozen(mask)):
            if np.count_nonzero(hidden) > FEW * hidden.size:
                super().interpolate(image[n, None], hidden[None], start, sweeps, weights)
            elif len(places := self.places(hidden.view(np.uint8), 1, 1)):
                room = np.empty((3, len(places)), np.int64), np.zeros((2, len(places)), image.dtype)
                settings = frozen(start), sweeps.astype(image.dtype), np.array(weights, image.dtype)
                _interpolate(image[n], image[n].reshape(-1), hidden, places, *room, *settings)
        return image

    def settle(self, image: Array, mask: Array, reach: Array) -> Array:
        for plane, hidden, limit in zip(image, mask, reach.ravel().tolist(), strict=True):
            places = self.places(hidden.view(np.uint8), 1, 1)
            _settle(plane, places, np.empty(len(places), image.dtype), limit)
        return image


@fused
def _interpolate(
    image: Array,
    flat: Array,
    mask: Array,
    places: Array,
    sites: Array,
    room: Array,
    start: Array,
    sweeps: Array,
    weights: Array,
) -> None:
    """Each step works out all its changes before it makes any. `places` is overwritten."""
    rows, columns, squared, changes, velocity = sites[0], sites[1], sites[2], room[0], room[1]
    real = image.dtype.type
    (height, width), count, y = image.shape, 0, 0
    for place in places:
        while place >= (y + 1) * width:
            y += 1
        x = place - y * width
        if 2 <= y < height - 2 and 2 <= x < width - 2 and _is_lone(mask, y, x):
            _interpolate_one(image, y, x, start, sweeps, weights)
        else:
            places[count], rows[count], columns[count] = place, y, x
            flat[place], squared[count] = _nearest(image, mask, y, x)
            count += 1
    places = places[:count]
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
                image, rows[n], columns[n]
            )
        for n in range(len(places)):
            flat[places[n]] += velocity[n]
    for n in range(len(places)):
        y, x = rows[n], columns[n]
        around = _three(image, y - 1, x), _three(image, y, x), _three(image, y + 1, x)
        changes[n] = steering(*around, weights[0], weights[1], weights[2])
    for n in range(len(places)):
        flat[places[n]] += changes[n]


@exact
def _is_lone(mask: Array, y: int, x: int) -> bool:
    """Whether no other masked pixel has a say in this one's bending."""
    b, c, d = mask[y - 1, x - 2 :], mask[y, x - 2 :], mask[y + 1, x - 2 :]
    near = b[1] | b[2] | b[3] | c[1] | c[3] | d[1] | d[2] | d[3]
    return not (near | c[0] | c[4] | mask[y - 2, x] | mask[y + 2, x])


@fused
def _interpolate_one(
    image: Array, y: int, x: int, start: Array, sweeps: Array, weights: Array
) -> None:
    """All steps at once, while its neighbours are in the cache."""
    real = image.dtype.type
    above = image[y - 1, x - 1 :]
    row = image[y, x - 1 :]
    below = image[y + 1, x - 1 :]
    row[1] = ((above[1] + below[1]) + (row[0] + row[2])) * real(0.25) if start[0] <= 1 else row[0]
    bending, velocity, change = _bending(image, y, x), real(0), real(0)
    for k in range(len(sweeps)):
        velocity = sweeps[k, 1] * velocity - sweeps[k, 0] * (bending + real(20) * change)
        change += velocity
    own = row[1] + change
    around = (above[0], above[1], above[2]), (row[0], own, row[2]), (below[0], below[1], below[2])
    row[1] = own + steering(*around, weights[0], weights[1], weights[2])


@exact
def _nearest(image: Array, mask: Array, y: int, x: int) -> tuple[Array, int]:
    height, width = image.shape
    for k in range(len(SEARCH)):
        v, u = np.uint64(y + SEARCH[k, 2]), np.uint64(x + SEARCH[k, 1])
        if v < np.uint64(height) and u < np.uint64(width) and not mask[v, u]:
            return image[v, u], SEARCH[k, 0]
    return image[y, x], 255


@fused
def _bending(image: Array, y: int, x: int) -> Array:
    """The Laplacian of the Laplacian."""
    (height, width), real = image.shape, image.dtype.type
    if 2 <= y < height - 2 and 2 <= x < width - 2:
        a = image[y - 2, x - 2 :]
        b = image[y - 1, x - 2 :]
        c = image[y, x - 2 :]
        d = image[y + 1, x - 2 :]
        e = image[y + 2, x - 2 :]
        own = c[2]
        near = (b[2] - own) + (d[2] - own) + (c[1] - own) + (c[3] - own)
        corners = (b[1] - own) + (b[3] - own) + (d[1] - own) + (d[3] - own)
        far = (a[2] - own) + (e[2] - own) + (c[0] - own) + (c[4] - own)
        return far + real(2) * corners - real(8) * near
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
