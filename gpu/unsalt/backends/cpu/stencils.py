"""Kernels for `arrays/stencils.py`. `rows` and `columns` are the mirrored indices of each axis."""

from collections.abc import Callable

import numpy as np

from unsalt.backends.arrays.stencils import reflected
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array


class Stencils(Threaded):
    def blur(self, image: Array, taps: np.ndarray) -> Array:
        return _filter(_blur, image, frozen(taps.astype(np.float32)), len(taps) // 2)

    def median(self, image: Array, spacing: int) -> Array:
        return _filter(_median, image, spacing, 2 * spacing)


def _filter(kernel: Callable[..., None], image: Array, setting: object, reach: int) -> Array:
    out, (height, width) = np.empty(image.shape, np.float32), image.shape[-2:]
    rows, columns = reflected(height, reach), reflected(width, reach)
    planes, line = frozen(image).reshape(-1, height, width), np.empty(len(columns), np.float32)
    for target, plane in zip(out.reshape(planes.shape), planes, strict=True):
        kernel(target, plane, setting, rows, columns, line)
    return out


@exact
def _blur(out: Array, image: Array, taps: Array, rows: Array, columns: Array, line: Array) -> None:
    for y in range(len(out)):
        blur_row(out[y], image, taps, rows[y:], columns, line)


@exact
def blur_row(
    out: Array, image: Array, taps: Array, rows: Array, columns: Array, line: Array
) -> None:
    """The first three taps, then two at a time, which halves the traffic to the running total."""
    reach = len(taps) // 2
    middle = line[reach : reach + len(out)]
    _start(middle, image[rows[0]], image[rows[1]], image[rows[2]], taps)
    for k in range(3, len(taps), 2):
        _continue(middle, image[rows[k]], image[rows[k + 1]], taps[k], taps[k + 1])
    mirror(line, columns, reach)
    _start(out, line, line[1:], line[2:], taps)
    for k in range(3, len(taps), 2):
        _continue(out, line[k:], line[k + 1 :], taps[k], taps[k + 1])


@exact
def _median(
    out: Array, image: Array, spacing: int, rows: Array, columns: Array, line: Array
) -> None:
    height, width = image.shape
    s = spacing
    for y in range(height):
        a, b, c = image[rows[y]], image[rows[y + s]], image[y]
        _middle(line[2 * s :], a, b, c, image[rows[y + 3 * s]], image[rows[y + 4 * s]], width)
        mirror(line, columns, 2 * s)
        _middle(out[y], line, line[s:], line[2 * s :], line[3 * s :], line[4 * s :], width)


@exact
def _start(total: Array, a: Array, b: Array, c: Array, taps: Array) -> None:
    first, second, third = taps[0], taps[1], taps[2]
    for x in range(len(total)):
        total[x] = first * a[x] + second * b[x] + third * c[x]


@exact
def _continue(total: Array, a: Array, b: Array, first: np.float32, second: np.float32) -> None:
    for x in range(len(total)):
        total[x] = total[x] + first * a[x] + second * b[x]


@exact
def _middle(out: Array, a: Array, b: Array, c: Array, d: Array, e: Array, width: int) -> None:
    for x in range(width):
        f, g = max(min(a[x], b[x]), min(c[x], d[x])), min(max(a[x], b[x]), max(c[x], d[x]))
        out[x] = max(min(f, g), min(max(f, g), e[x]))


@exact
def mirror(line: Array, columns: Array, reach: int) -> None:
    for x in range(reach):
        line[x] = line[reach + columns[x]]
        line[-1 - x] = line[reach + columns[-1 - x]]
