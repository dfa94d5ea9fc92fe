"""Fill masked pixels with the median of the nearest others, so that no outlier spreads."""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.layout import Array, real_dtype
from unsalt.tiles import Progress, Tile

SPARED = 7  # pixels, that a median is usually taken of
REACH = 6  # they lie no further off
GATHERED = 2**21  # neighbours at a time

_STEPS = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)
_DISTANCES = np.hypot(*_STEPS)
_MARGINS = (0, 0), (REACH, REACH), (REACH, REACH)


def fill(
    backend: Backend, planes: Array, mask: Array, known: Array, share: float
) -> tuple[Array, Array]:
    """New planes, and their holes: those that are `known`, and masked pixels with none in reach.

    `share` is how much of the rest is masked.
    """
    xp, filled, holes = backend.xp, planes.copy(), known.copy()
    radius = np.sort(_DISTANCES).take(int(SPARED / max(1 - share, 0.01)), mode="clip")
    down, across = _STEPS[:, (_DISTANCES > 0) & (min(radius, REACH) >= _DISTANCES)]

    def within(tile: Tile) -> None:
        values = planes[tile.outer].astype(real_dtype(planes.dtype))
        values[mask[tile.outer] | known[tile.outer]] = np.inf
        values = xp.pad(values, _MARGINS, constant_values=np.inf)
        wanted, own = xp.zeros(values.shape, bool), mask[tile.core]
        wanted[:, REACH:-REACH, REACH:-REACH][tile.inner] = own
        places, steps = xp.flatnonzero(wanted), backend.upload(down * values.shape[2] + across)
        near = xp.sort(values.take(places[:, None] + steps), 1)
        counts = (near < np.inf).sum(1)
        middles = (counts - places % 2).clip(0) // 2  # of two, each is taken in turn
        medians = near.take(xp.arange(len(places)) * len(steps) + middles)
        filled[tile.core][own] = xp.where(counts > 0, medians, 0).astype(planes.dtype)
        holes[tile.core][own] = counts == 0

    side = max(int((GATHERED / len(planes) / len(down)) ** 0.5), 64)
    backend.map_tiles(within, planes.shape, REACH, Progress(), (side, side))
    return filled, holes
