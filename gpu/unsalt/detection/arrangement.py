"""How a frame's suspects lie. Noise falls anywhere, but what only resembles it keeps to places."""

import numpy as np

from unsalt.layout import Array

SAMPLED = 512  # places that stand for all
GRIDS = (3, 8, 20)  # blocks along a side


def spacing(places: np.ndarray, shape: tuple[int, ...], area: int) -> tuple[float, float]:
    """Of a few places: glints huddle together, and printed dots share their rows."""
    y, x = _sites(places, shape)
    if len(y) < 3:
        return 0, 0
    down, across = (abs(at[:, None] - at) for at in (y, x))
    gaps = np.maximum(down, across)
    nearest = np.where(gaps > 2, gaps, area**0.5).min(1)
    aligned = ((np.minimum(down, across) == 0) & (gaps > 2)).any(1)
    return 16 * np.log2(nearest * (len(y) / area) ** 0.5 * 2).mean(), 64 * aligned.mean()


def crowding(believed: np.ndarray, candidates: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """How much more often than by chance two places share a block, on each grid.

    Both are believed, both are candidates, or one is of each: dithers, plotted points and the
    ragged edges of a threshold lie where the detail is, and leave the rest of the frame bare.
    """
    sites, ratios = [_sites(places, shape) for places in (believed, candidates)], []
    for side in GRIDS:
        own, any_ = (np.bincount(blocks(*each, shape, side), minlength=side**2) for each in sites)
        for first, second, same in ((own, own, 1), (any_, any_, 1), (own, any_, 0)):
            chance = first.sum() * (second.sum() - same) / side**2
            ratios.append((first @ (second - same) + 4) / (chance + 4))
    return np.asarray(48 * np.arcsinh(2 * np.log(ratios)))


def blocks(y: Array, x: Array, shape: tuple[int, ...], side: int) -> Array:
    """Which block each site lies in, row by row, with so many along a side."""
    return y * side // shape[1] * side + x * side // shape[2]


def _sites(places: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Their rows and columns, with each pixel once, whatever its channels."""
    return np.divmod(np.unique(places % (shape[1] * shape[2])), shape[2])
