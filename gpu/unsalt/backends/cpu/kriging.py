"""Kernels for `arrays/kriging.py`. The systems of many pixels are solved side by side."""

from functools import partial

import numpy as np

from unsalt.backends.arrays.kriging import NUGGET, OFFSETS, RADIUS, ROUNDNESS, SAMPLES, edge_metric
from unsalt.backends.cpu.compiling import fused, inlined
from unsalt.backends.cpu.filling import pad
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array

LANES = 80  # their systems about fill a first-level cache; an odd number of its lines a row
VALUES, TARGET = SAMPLES, SAMPLES + 1  # two more rows below each system

_edge_metric = inlined(edge_metric)


class Kriging(Threaded):
    def gradient_products(self, image: Array) -> Array:
        frames, _, height, width = image.shape
        out, image = np.empty((3, frames, 1, height, width), np.float32), frozen(image)

        def multiply(band: tuple[int, int]) -> None:
            _gradient_products(out, image, band, np.empty(width + 2, np.float32))

        self.map(multiply, self.bands(height, 12 * image.size))
        return out

    def krige(self, image: Array, mask: Array, tensor: Array) -> Array:
        out, (_, height, width) = image.copy(), image.shape
        clean = np.zeros((height + 2 * RADIUS, width + 2 * RADIUS), bool)
        for n in range(len(image)):
            np.logical_not(mask[n], out=clean[RADIUS:-RADIUS, RADIUS:-RADIUS])
            inputs = map(frozen, (image[n], clean, tensor[:, n]))
            self.map(partial(_krige_rows, out[n], *inputs), self.bands(height, 16 * out[n].size))
        return out


@fused
def _gradient_products(out: Array, image: Array, band: tuple[int, int], line: Array) -> None:
    for n in range(len(image)):
        for y in range(band[0], band[1]):
            a, b, c = out[0, n, 0, y], out[1, n, 0, y], out[2, n, 0, y]
            a[:], b[:], c[:] = 0, 0, 0
            for plane in image[n]:
                pad(line, plane[y])
                up, down = plane[max(y - 1, 0)], plane[min(y + 1, len(plane) - 1)]
                _add_products(a, b, c, up, line, down)


@fused
def _add_products(a: Array, b: Array, c: Array, up: Array, line: Array, down: Array) -> None:
    for x in range(len(a)):
        dy, dx = down[x] - up[x], line[x + 2] - line[x]
        a[x], b[x], c[x] = a[x] + dy * dy, b[x] + dy * dx, c[x] + dx * dx


def _krige_rows(
    out: Array, image: Array, clean: Array, tensor: Array, rows: tuple[int, int]
) -> None:
    jumps = (
        ((OFFSETS + RADIUS) @ (clean.shape[1], 1)).astype(np.uint32),
        OFFSETS @ (out.shape[1], 1),
    )
    search = *jumps, OFFSETS.astype(np.float32), np.zeros(SAMPLES + 4, np.uint32)
    batch = (
        np.zeros((4, SAMPLES, LANES), np.float32),  # each sample's dy, dx, value and presence
        np.zeros((3, LANES), np.float32),  # each pixel's tensor, and then its metric
        np.empty((SAMPLES + 2, SAMPLES, LANES), np.float32),
        np.empty(LANES, np.uint64),  # where each result goes
    )
    _krige(out.reshape(-1), image.ravel(), clean.ravel(), tensor, rows, search, batch)


@fused
def _krige(
    out: Array,
    image: Array,
    clean: Array,
    tensor: Array,
    rows: tuple[int, int],
    search: Array,
    batch: Array,
) -> None:
    """`clean` is padded by RADIUS. It, `image` and `out` are flat."""
    (jumps, steps, offsets, chosen), (samples, shape, system, targets) = search, batch
    width = tensor.shape[2]
    stride, lane = width + 2 * RADIUS, np.uint64(0)
    for y in range(rows[0], rows[1]):
        row = clean[(y + RADIUS) * stride + RADIUS :]
        for x in range(width):
            if row[x]:
                continue
            corner, found = np.uint64(y * stride + x), np.uint64(0)
            for group in range(len(OFFSETS) // 4):  # a disc has 4 n pixels besides its centre
                for member in range(4):
                    chosen[found] = i = np.uint64(4 * group + member)
                    found += np.uint64(clean[corner + jumps[i]])
                if found >= np.uint64(SAMPLES):
                    break
            for k in range(SAMPLES):
                pick, present = chosen[k], np.uint64(k) < found
                samples[0, k, lane], samples[1, k, lane] = offsets[pick, 0], offsets[pick, 1]
                samples[2, k, lane] = image[np.uint64(y * width + x + steps[pick] * present)]
                samples[3, k, lane] = present
            for part in range(3):
                shape[part, lane] = tensor[part, y, x]
            targets[lane] = y * width + x
            lane += np.uint64(1)
            if lane == LANES:
                _predict(out, targets, samples, shape, system)
                lane = np.uint64(0)
    _predict(out, targets[:lane], samples, shape, system)


@fused
def _predict(out: Array, targets: Array, samples: Array, shape: Array, system: Array) -> None:
    """Factorise each system together with its rows of values and of target covariances.

    The prediction is then the product of those two rows, with no back substitution.
    """
    dy, dx, values, found = samples[0], samples[1], samples[2], samples[3]
    _to_metric(shape[0], shape[1], shape[2])
    origin = system[VALUES, 0]
    origin[:] = 0
    for i in range(SAMPLES):
        _variogram(system[TARGET, i], dy[i], dx[i], origin, origin, shape)
        for j in range(i):
            _variogram(system[i, j], dy[i], dx[i], dy[j], dx[j], shape)
    for i in range(1, SAMPLES):
        first = system[i, 0]
        for j in range(1, i):
            _covariance(system[i, j], first, system[j, 0], found[i])
        _covariance(system[TARGET, i], first, system[TARGET, 0], found[i])
        _diagonal(system[i, i], system[VALUES, i], first, values[i], values[0], found[i])

    for j in range(1, SAMPLES):  # L D Lᵀ, a column at a time
        for i in range(j + 1, SAMPLES + 2):
            ratio = system[0, 0]
            _divide(ratio, system[i, j], system[j, j])
            for k in range(j + 1, min(i + 1, SAMPLES)):
                _subtract(system[i, k], ratio, system[k, j])
        _subtract(values[0], system[0, 0], system[VALUES, j])
    for x in range(len(targets)):
        out[targets[x]] = values[0, x]


@fused
def _to_metric(a: Array, b: Array, c: Array) -> None:
    for n in range(len(a)):
        a[n], b[n], c[n] = _edge_metric(a[n], b[n], c[n])


@fused
def _variogram(out: Array, y: Array, x: Array, from_y: Array, from_x: Array, shape: Array) -> None:
    a, b, c = shape[0], shape[1], shape[2]
    for n in range(len(out)):
        dy, dx = y[n] - from_y[n], x[n] - from_x[n]
        squared = (a[n] * dy + (b[n] + b[n]) * dx) * dy + c[n] * dx * dx
        out[n] = np.sqrt(squared + np.float32(ROUNDNESS)) - np.float32(ROUNDNESS**0.5 - NUGGET)


@fused
def _covariance(out: Array, first: Array, second: Array, found: Array) -> None:
    for n in range(len(out)):
        out[n] = (first[n] + second[n] - out[n]) * found[n]


@fused
def _diagonal(
    out: Array, fall: Array, first: Array, value: Array, base: Array, found: Array
) -> None:
    for n in range(len(out)):
        out[n] = first[n] + first[n]
        fall[n] = (base[n] - value[n]) * found[n]


@fused
def _divide(out: Array, top: Array, bottom: Array) -> None:
    for n in range(len(out)):
        out[n] = top[n] / bottom[n]


@fused
def _subtract(out: Array, first: Array, second: Array) -> None:
    for n in range(len(out)):
        out[n] -= first[n] * second[n]
