"""Anchor the inside of large holes to a coarser copy of the image.

Afterwards no masked pixel is far from a known one. That bounds the steps of every method and the
halo of its tiles, and it gives a hole of any size a smooth fill.
"""

from dataclasses import dataclass

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.filling import CELL
from unsalt.layout import Array
from unsalt.tiles import Tile


@dataclass(frozen=True)
class Anchors:
    backend: Backend
    thumbnail: Array  # restored, so it has a value for every cell
    deep: Array  # the cells to anchor

    def pin(self, image: Array, mask: Array, tile: Tile) -> tuple[Array, Array]:
        """Give the deep pixels of a loaded tile a value, and take them out of its mask."""
        upload, smooth, deep = self.backend.upload, self.thumbnail, self.deep
        for axis in (1, 2):
            span, last = tile.outer[axis], self.thumbnail.shape[axis] - 1
            pixels = np.arange(span.start, span.stop)  # type: ignore[union-attr]
            place = np.clip((pixels + 0.5) / CELL - 0.5, 0, last)
            before = place.astype(int)
            share = (place - before).astype(image.dtype).reshape((-1, 1)[: 3 - axis])
            first = smooth.take(upload(before), axis=axis)
            second = smooth.take(upload(np.minimum(before + 1, last)), axis=axis)
            smooth = first + upload(share) * (second - first)
            deep = deep.take(upload(pixels // CELL), axis=axis)
        return self.backend.xp.where(deep, smooth, image), mask & ~deep
