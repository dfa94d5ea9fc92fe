"""Kernels for `arrays/stencils.py`. `rows` and `columns` are the mirrored indices of each axis."""

import numpy as np

from unsalt.backends.arrays.stencils import reflected
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array


class Stencils(Threaded):
    def blur(self, image: Array, taps: np.ndarray) -> Array:
        out, (height, width) = np.empty(image.shape, np.float32), image.shape[-2:]
        rows, columns = reflected(height, len(taps) // 2), reflected(width, len(taps) // 2)
        planes, taps = frozen(image).reshape(-1, height, width), frozen(taps.astype(np.float32))

        def blur(band: tuple[int, int]) -> None:
            line = np.empty(len(columns), np.float32)
            _blur(out.reshape(planes.shape), planes, band, taps, rows, columns, line)

        self.map(blur, self.bands(height, image.size * len(taps)))
        return out


@exact
def _blur(
    out: Array, planes: Array, band: Array, taps: Array, rows: Array, columns: Array, line: Array
) -> None:
    for n in range(len(planes)):
        for y in range(band[0], band[1]):
            _blur_row(out[n, y], planes[n], taps, rows[y:], columns, line)


@exact
def _blur_row(
    out: Array, image: Array, taps: Array, rows: Array, columns: Array, line: Array
) -> None:
    """The first three taps, then two at a time, which halves the traffic to the running total."""
    reach = len(taps) // 2
    middle = line[reach : reach + len(out)]
    _start(middle, image[rows[0]], image[rows[1]], image[rows[2]], taps)
    for k in range(3, len(taps), 2):
        _continue(middle, image[rows[k]], image[rows[k + 1]], taps[k], taps[k + 1])
    _mirror(line, columns, reach)
    _start(out, line, line[1:], line[2:], taps)
    for k in range(3, len(taps), 2):
        _continue(out, line[k:], line[k + 1 :], taps[k], taps[k + 1])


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
def _mirror(line: Array, columns: Array, reach: int) -> None:
    for x in range(reach):
        line[x] = line[reach + columns[x]]
        line[-1 - x] = line[reach + columns[-1 - x]]
