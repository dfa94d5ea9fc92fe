"""Keep rules and borders of black or white. Seen from close by, noise can hide such a line."""

import math

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection import rules
from unsalt.detection.survey import BY_CHANCE, LEAST_DENSITY, Survey
from unsalt.layout import Array
from unsalt.tiles import Progress, Tile

BEYOND_CHANCE = 3.0  # standard errors
FLANKS = (-2, -1, 1, 2)  # where beside a line the picture is looked for
BOX = np.full(9, 1 / 9, np.float32)
SCARCE = 0.3  # in an area of black and white, other values have less than this of their usual share


def spare(
    backend: Backend, mask: Array, plane: Array, known: Array, certain: Array, found: Survey
) -> None:
    if found.rates.sum() <= LEAST_DENSITY:
        return
    suspect = (found.rates > 0) | found.levels.ends
    hit = backend.lookup(plane, found.levels.edges, suspect)
    arrays, share = (mask, plane, certain, hit), float(found.pairs.frequency[suspect].sum())
    _spare_rows(backend, found, share, arrays)
    _spare_rows(backend, found, share, tuple(each.transpose() for each in arrays))
    rules.spare(backend, mask, plane, known, found)
    if found.rates[found.pairs.extremes].any():
        found.spare_runs(backend, mask, plane, found.rates, _areas(backend, hit, found) | known)


def _areas(backend: Backend, hit: Array, found: Survey) -> Array:
    """There every row is a run, and may cross from white to black."""
    out = backend.xp.empty(hit.shape, bool)

    def fill(tile: Tile) -> None:
        others = backend.blur((~hit[tile.outer]).astype(np.float32), BOX)
        out[tile.core] = others[tile.inner] < SCARCE * found.spared

    backend.map_tiles(fill, hit.shape, len(BOX) // 2, Progress())
    return out


def _spare_rows(backend: Backend, found: Survey, share: float, arrays: tuple[Array, ...]) -> None:
    """A line has one value but for its impulses, and a picture runs beside it.

    `hit` marks the pixels that have a value of the noise or of a line, and `share` is their share.
    """
    mask, plane, certain, hit = arrays
    xp, (height, width), levels = backend.xp, plane.shape, found.levels
    if height * share**width > BY_CHANCE or not len(rows := xp.flatnonzero(hit.all(1))):
        return
    beside = xp.stack([hit[(rows + step).clip(0, height - 1)].sum(1) for step in FLANKS])
    rows = rows[beside.min(0) < (1 + share) / 2 * width]
    for level in np.flatnonzero(levels.ends & levels.exact).tolist():
        own, rate = plane[rows] == plane.dtype.type(levels.values[level]), found.rates[level]
        others = float(max(found.rates.sum() - rate, rate)) * width  # one end may not be accused
        strewn = rate * width + BEYOND_CHANCE * math.sqrt(rate * max(1 - rate, 0) * width)
        unbroken = own.sum(1) > max(width - others - BEYOND_CHANCE * math.sqrt(others), strewn)
        mask[rows] &= ~(own & unbroken[:, None]) | certain[rows]
