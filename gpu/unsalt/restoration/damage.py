"""What a restoration method is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.filling import CELL
from unsalt.backends.arrays.scaling import Scale
from unsalt.layout import Array, real_dtype
from unsalt.options import Options
from unsalt.tiles import Progress, Tile


class Damage:
    """Planes (frame × channel, row, column) with their mask, and a census of them."""

    def __init__(
        self,
        backend: Backend,
        planes: Array,
        mask: Array,
        channels: int,
        options: Options,
        census: np.ndarray | None = None,
    ) -> None:
        self.backend, self.planes, self.mask = backend, planes, mask
        self.channels, self.options = channels, options
        census = backend.census(planes, mask) if census is None else census
        self.low, self.high, self.counts, self.deep_cells = census.T
        self.density = self.counts / (planes.shape[1] * planes.shape[2])

    @cached_property
    def origin(self) -> np.ndarray:
        """Data that lie far from zero are moved to it, so that their detail gets all the digits."""
        return np.asarray(np.minimum(np.maximum(self.low, 0), self.high))

    @cached_property
    def gain(self) -> np.ndarray:
        """Brings each plane's clean range within ±1. As a power of two, it rounds nothing."""
        _, exponent = np.frexp(np.maximum(self.high - self.origin, self.origin - self.low))
        most = np.finfo(real_dtype(self.planes.dtype)).maxexp - 2
        return np.asarray(np.ldexp(1.0, -np.minimum(np.maximum(exponent, -most), most)))

    def scale(self, tolerance: np.ndarray | float = 0.0) -> Scale:
        table = np.empty((len(self.planes), 5), real_dtype(self.planes.dtype))
        columns = self.gain, self.origin * self.gain, self.low, self.high, tolerance
        for n, column in enumerate(columns):
            table[:, n] = column
        return Scale(self.backend.upload(table))

    @cached_property
    def thumbnail(self) -> tuple[Array, Array]:
        """The mean of the loaded clean pixels in each cell, and the mask of cells with none."""
        backend, xp, scale = self.backend, self.backend.xp, self.scale()
        count, height, width = self.planes.shape
        shape = (count, -(-height // CELL), -(-width // CELL))
        means, empty = xp.empty(shape, scale.table.dtype), xp.empty(shape, bool)

        def reduce(tile: Tile) -> None:
            cells = tile.cells(CELL)
            clean = backend.cell_sums((~self.mask[tile.core]).view(np.uint8))
            total = backend.cell_sums(backend.load(self.planes, self.mask, tile, scale))
            means[cells], empty[cells] = total / xp.maximum(clean, 1), clean == 0

        backend.map_tiles(reduce, self.planes.shape, 0, Progress())
        return means, empty


@dataclass(frozen=True)
class Filler:
    """A method, ready to run on the tiles of one `Damage`."""

    fill: Callable[[Array, Array], Array]  # (loaded tile, its mask) to estimate; may overwrite
    halo: int  # how far the estimate of a pixel looks
    tile: tuple[int, int] | None = None  # set if results depend on the tiling
    tolerance: np.ndarray | float = 0.0  # per plane: a pixel this near its estimate is kept
    light: bool = False  # whether `fill` can do with `load_lightly`
