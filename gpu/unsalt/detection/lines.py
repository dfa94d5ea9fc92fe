"""Keep whole rows and columns of black or white. Seen from close by, noise can hide such a line."""

import math

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection.survey import BY_CHANCE, LEAST_DENSITY, Survey
from unsalt.layout import Array

BEYOND_CHANCE = 3.0  # standard errors
FLANK = 2  # how far from a line the picture is looked for


def spare(backend: Backend, mask: Array, plane: Array, certain: Array, found: Survey) -> None:
    if found.rates.sum() > LEAST_DENSITY:
        suspect = (found.rates > 0) | found.levels.ends
        arrays = mask, plane, certain, backend.lookup(plane, found.levels.edges, suspect)
        share = float(found.pairs.frequency[suspect].sum())
        _spare_rows(backend, found, share, arrays)
        _spare_rows(backend, found, share, tuple(each.transpose() for each in arrays))


def _spare_rows(backend: Backend, found: Survey, share: float, arrays: tuple[Array, ...]) -> None:
    """A line has one value but for its impulses, and a picture runs beside it.

    `hit` marks the pixels that have a value of the noise or of a line, and `share` is their share.
    """
    mask, plane, certain, hit = arrays
    xp, (height, width), levels = backend.xp, plane.shape, found.levels
    if height * share**width > BY_CHANCE or not len(rows := xp.flatnonzero(hit.all(1))):
        return
    beside = (hit[(rows + step).clip(0, height - 1)].sum(1) for step in (-FLANK, FLANK))
    rows = rows[xp.minimum(*beside) < (1 + share) / 2 * width]
    for level in np.flatnonzero(levels.ends & levels.exact).tolist():
        own, rate = plane[rows] == plane.dtype.type(levels.values[level]), found.rates[level]
        others = float(max(found.rates.sum() - rate, rate)) * width  # one end may not be accused
        strewn = rate * width + BEYOND_CHANCE * math.sqrt(rate * max(1 - rate, 0) * width)
        unbroken = own.sum(1) > max(width - others - BEYOND_CHANCE * math.sqrt(others), strewn)
        mask[rows] &= ~(own & unbroken[:, None]) | certain[rows]
