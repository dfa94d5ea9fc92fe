"""See a plane of many values as bytes, where random values are strewn over its whole range.

The judge knows such noise from 8-bit pictures, and beside it finer steps tell little.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.detection import levels
from unsalt.detection.survey import Survey
from unsalt.layout import Array

# These were chosen on the training photographs.
PARTS, LEAST_DENSITY = 8, 0.01  # each part of the range must hold its share of so much noise
EVEN = 3  # and the usual part no more than so many times what the emptiest does


def suits(surveys: list[Survey]) -> bool:
    varied = [found for found in surveys if found.levels.high > found.levels.low]
    return bool(varied) and all(map(_has_a_floor, varied))


def _has_a_floor(found: Survey) -> bool:
    if found.levels.listed:
        return False
    rates = found.levels.pool(found.pairs.beside(found.rates == 0).far, PARTS)
    return bool(rates.min() > max(LEAST_DENSITY / PARTS, levels.quantile(rates, 0.5) / EVEN))


def as_bytes(backend: Backend, planes: Array, surveys: list[Survey], whole: bool) -> Array:
    out = backend.xp.empty(planes.shape, np.uint8)
    for n, found in enumerate(surveys):
        even = levels.even(found.levels.low, found.levels.high, planes.dtype, whole)
        out[n] = backend.lookup(planes[n], even.edges, np.arange(LEVELS, dtype=np.uint8))
    return out
