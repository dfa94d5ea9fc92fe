"""Histograms of a plane's levels. Each is small enough to be read back and studied on the host.

A level is an index into `edges`: the last of those 256 rising values that a pixel is not below.
"""

import numpy as np

from unsalt.backends.base import Device
from unsalt.layout import Array, real_dtype

LEVELS = 256

# A pixel is isolated when it lies beyond all its neighbours by this many times their spread, plus
# a floor. At 2, one clean tuning image in 15 has such a pixel, and none has three.
ISOLATION = 2.0


class Counting(Device):
    def levels(self, plane: Array, edges: np.ndarray) -> Array:
        if plane.dtype == np.uint8:
            return plane
        return self._search(plane, edges)

    def lookup(self, plane: Array, edges: np.ndarray, table: np.ndarray) -> Array:
        """The entry of `table` for each pixel's level."""
        return self.upload(table)[self.levels(plane, edges)]

    def pairs(self, planes: Array, mask: Array, edges: np.ndarray, step: int) -> np.ndarray:
        """Per plane, how often one level has another to its right or below it.

        Only every `step`-th row is visited, and masked pixels are left out.
        """
        counts = []
        for plane, hidden, bounds in zip(planes, mask, edges, strict=True):
            levels = self.levels(plane, bounds).astype(np.int32)
            levels = self.xp.where(hidden, LEVELS * LEVELS, levels)
            right = levels[::step, :-1] * LEVELS + levels[::step, 1:]
            below = levels[:-1:step] * LEVELS + levels[1::step]
            codes = self.xp.concatenate([right.ravel(), below.ravel()])
            counts.append(self.histogram(codes, LEVELS * LEVELS))
        return np.stack(counts).reshape(-1, LEVELS, LEVELS)

    def histogram(self, codes: Array, bins: int) -> np.ndarray:
        """On the host, the count of each code below `bins`."""
        codes = self.xp.minimum(codes.ravel().astype(np.int32), bins)
        return self.download(self.xp.bincount(codes, minlength=bins + 1))[:bins]

    def isolated(
        self, plane: Array, mask: Array, edges: np.ndarray, floor: float, radius: int, step: int
    ) -> np.ndarray:
        """Count isolated pixels by level, and the chances that each level had to be isolated.

        The rows are: bright pixels, dark pixels, the level that a bright pixel had to exceed, and
        the level that a dark one had to stay under. The last two visit every `step`-th row. A
        pixel counts only if its whole neighbourhood is unmasked and inside the plane.
        """
        xp, side = self.xp, 2 * radius + 1
        height, width = plane.shape[0] - side + 1, plane.shape[1] - side + 1
        if min(height, width) < 1:
            return np.zeros((4, LEVELS), np.int64)
        image = plane.astype(real_dtype(plane.dtype))
        windows = [np.s_[y : y + height, x : x + width] for y in range(side) for x in range(side)]
        middle = windows.pop(side * side // 2)
        centre, hidden = image[middle], mask[middle]
        low = high = image[windows[0]]
        for window in windows:
            low, high = xp.minimum(low, image[window]), xp.maximum(high, image[window])
            hidden = hidden | mask[window]
        with np.errstate(over="ignore", invalid="ignore"):
            margin = ISOLATION * (high - low) + floor
            above, below = high + margin, low - margin
        sampled = ~hidden[::step]
        groups = [
            centre[~hidden & (centre > above)],
            centre[~hidden & (centre < below)],
            above[::step][sampled],
            below[::step][sampled],
        ]
        return np.stack([self.histogram(self._search(group, edges), LEVELS) for group in groups])

    def _search(self, values: Array, edges: np.ndarray) -> Array:
        bounds = self.upload(edges[1:])
        return self.xp.searchsorted(bounds, values.astype(edges.dtype), side="right")
