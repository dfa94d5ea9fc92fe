"""Split interleaved colour into planes and join it again, which NumPy does a byte at a time."""

import numpy as np

from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array


class Copying(Threaded):
    def copy(self, target: np.ndarray, frame: np.ndarray) -> None:
        bits = f"u{frame.itemsize}"
        alike = len(frame) == 3 and target.dtype == frame.dtype and frame.itemsize <= 4

        def move(rows: tuple[int, int]) -> None:
            to, source = target[:, slice(*rows)], frame[:, slice(*rows)]
            if alike and target.flags.c_contiguous and _is_interleaved(frame):
                pixels = frozen(source.transpose(1, 2, 0)).view(bits).reshape(-1)
                _split(pixels, *(plane.view(bits).reshape(-1) for plane in to))
            elif alike and frame.flags.c_contiguous and _is_interleaved(target):
                pixels = to.transpose(1, 2, 0).view(bits).reshape(-1)
                _join(pixels, *(frozen(plane).view(bits).reshape(-1) for plane in source))
            else:
                to[...] = source

        self.map(move, self.bands(frame.shape[1], frame.size // 2))


def _is_interleaved(frame: np.ndarray) -> bool:
    return frame.transpose(1, 2, 0).flags.c_contiguous


@exact
def _split(pixels: Array, first: Array, second: Array, third: Array) -> None:
    for n in range(len(first)):
        first[n], second[n], third[n] = pixels[3 * n], pixels[3 * n + 1], pixels[3 * n + 2]


@exact
def _join(pixels: Array, first: Array, second: Array, third: Array) -> None:
    for n in range(len(first)):
        pixels[3 * n], pixels[3 * n + 1], pixels[3 * n + 2] = first[n], second[n], third[n]
