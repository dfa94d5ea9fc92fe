"""Anchor the inside of large holes to a coarser copy of the image.

Afterwards no masked pixel is far from a known one. That bounds the steps of every method and the
halo of its tiles, and it gives a hole of any size a smooth fill.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.filling import CELL
from unsalt.layout import Array
from unsalt.tiles import Tile


class Anchors:
    def __init__(self, backend: Backend, thumbnail: Array, deep: Array) -> None:
        """The thumbnail is restored, so it has a value for every cell. Those `deep` are pinned."""
        self.backend, self.thumbnail, self.deep = backend, thumbnail, deep
        self._deep_rows = backend.download(deep.any((0, 2)))

    def pin(self, image: Array, mask: Array, tile: Tile) -> tuple[Array, Array]:
        """Give the deep pixels of a loaded tile a value, in place. The new mask leaves them out."""
        upload, smooth, deep = self.backend.upload, self.thumbnail, self.deep
        rows, columns = np.r_[tile.outer[1]], np.r_[tile.outer[2]]
        if not len(some := np.flatnonzero(self._deep_rows[rows // CELL])):
            return image, mask
        for axis, pixels in ((1, rows[some]), (2, columns)):
            last = self.thumbnail.shape[axis] - 1
            place = np.clip((pixels + 0.5) / CELL - 0.5, 0, last)
            before = place.astype(int)
            share = (place - before).astype(image.dtype).reshape((-1, 1)[: 3 - axis])
            first = smooth.take(upload(before), axis=axis)
            second = smooth.take(upload(np.minimum(before + 1, last)), axis=axis)
            smooth = first + upload(share) * (second - first)
            deep = deep.take(upload(pixels // CELL), axis=axis)
        some, mask = upload(some), mask.copy()
        image[:, some] = self.backend.xp.where(deep, smooth, image[:, some])
        mask[:, some] &= ~deep
        return image, mask
