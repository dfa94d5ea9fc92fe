"""Move a tile from an image's own dtype to floats, and back."""

from dataclasses import dataclass

import numpy as np

from unsalt.backends.base import Device
from unsalt.layout import Array
from unsalt.tiles import Tile

# Loaded values are held below this, so that no square of a wild value can overflow.
LOAD_LIMIT = 2.0**24


@dataclass(frozen=True)
class Scale:
    """One row a plane, on the device: (gain, bias, low, high, tolerance).

    Loading gives `raw * gain - bias`. A stored estimate stays from `low` to `high`, and does not
    replace a pixel that is nearer to it than `tolerance`.
    """

    table: Array

    def columns(self) -> list[Array]:
        return [self.table[:, column, None, None] for column in range(5)]


class Scaling(Device):
    def load(self, planes: Array, mask: Array, tile: Tile, scale: Scale) -> Array:
        """The outer part of a tile, as floats. Masked pixels become 0."""
        gain, bias, *_ = scale.columns()
        with np.errstate(over="ignore", invalid="ignore"):
            image = (planes[tile.outer] * gain - bias).clip(-LOAD_LIMIT, LOAD_LIMIT)
        return self.xp.where(mask[tile.outer], 0, image)

    def load_lightly(self, planes: Array, mask: Array, tile: Tile, scale: Scale) -> Array:
        """`load`, for a tile that only `interpolate`, `borrow`, `settle` and `store` will read.

        A tuned back end may then give any sequence of planes, and convert no clean pixel.
        """
        return self.load(planes, mask, tile, scale)

    def store(
        self, out: Array, estimate: Array, planes: Array, mask: Array, tile: Tile, scale: Scale
    ) -> None:
        """Write the core of a tile: `estimate` where it is masked, `planes` elsewhere."""
        xp = self.xp
        gain, bias, low, high, tolerance = scale.columns()
        with np.errstate(over="ignore", invalid="ignore"):
            raw = ((estimate[tile.inner] + bias) / gain).clip(low, high)
            kept = ~mask[tile.core] | (abs(raw - planes[tile.core]) < tolerance)
        if planes.dtype.kind != "f":
            raw = xp.rint(raw)
        out[tile.core] = xp.where(kept, planes[tile.core], raw.astype(planes.dtype))
