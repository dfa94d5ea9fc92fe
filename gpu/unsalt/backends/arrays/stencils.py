"""Small neighbourhood filters on float32 planes. Beyond the edge, a plane is mirrored."""

from functools import lru_cache

import numpy as np

from unsalt.backends.base import Device
from unsalt.layout import Array


@lru_cache(64)
def reflected(length: int, reach: int) -> np.ndarray:
    """Indices that extend an axis by `reach` at both ends, mirrored about its end pixels."""
    period = max(2 * length - 2, 1)
    index = np.arange(-reach, length + reach) % period
    return np.minimum(index, period - index)


@lru_cache(16)
def gaussian(sigma: float) -> np.ndarray:
    """Taps for `blur`. The array is shared, and must not be changed."""
    reach = int(2.5 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray(taps / taps.sum(), np.float32)


class Stencils(Device):
    def blur(self, image: Array, taps: np.ndarray) -> Array:
        """Filter down the columns and then along the rows, with an odd number of taps."""
        for axis in (-2, -1):
            shifts = self._shifts(image, axis, len(taps) // 2)
            image = sum(tap * shift for tap, shift in zip(taps.tolist(), shifts, strict=True))
        return image

    def count_around(self, flags: Array, side: int) -> Array:
        """How many are set in the square around each pixel. Its side is odd."""
        return self.blur(flags.astype(np.float32), np.ones(side, np.float32))

    def _shifts(self, image: Array, axis: int, reach: int) -> list[Array]:
        length = image.shape[axis]
        padded = image.take(self.upload(reflected(length, reach)), axis=axis)
        windows = [slice(start, start + length) for start in range(2 * reach + 1)]
        return [padded[..., at] if axis == -1 else padded[..., at, :] for at in windows]
