"""What a detector is given for one plane."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.scaling import Scale
from unsalt.detection.levels import Levels
from unsalt.layout import Array, real_dtype
from unsalt.options import Options
from unsalt.tiles import Progress, Tile


@dataclass(frozen=True, eq=False)
class Scene:
    backend: Backend
    plane: Array
    known: Array  # the mask of pixels that are bad whatever their value, NaN among them
    levels: Levels
    options: Options
    progress: Progress

    def lookup(self, table: np.ndarray) -> Array:
        return self.backend.lookup(self.plane, self.levels.edges, table)

    def map_tiles(
        self, work: Callable[[Array, Tile], Array], halo: int, unit: float, dtype: type = bool
    ) -> Array:
        """Build a plane from `work` on float32 tiles, whose values are in steps of `unit`."""
        backend, planes, known = self.backend, self.plane[None], self.known[None]
        origin = np.clip(0, self.levels.low, self.levels.high)
        row = np.array([[1 / unit, origin / unit, 0, 0, 0]], real_dtype(planes.dtype))
        scale, out = Scale(backend.upload(row)), backend.xp.empty(self.plane.shape, dtype)

        def fill(tile: Tile) -> None:
            image = backend.load(planes, known, tile, scale)[0].astype(np.float32, copy=False)
            out[tile.core] = work(image, tile)[tile.inner]

        backend.map_tiles(fill, self.plane.shape, halo, self.progress)
        return out
