"""Find the few pixels that lie far outside the range of a picture whose ends are piled up.

One hot pixel, or one code for no data, would put salt or pepper in mid-range, where it may stay.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection.survey import LEAST_TONES, Survey, variety
from unsalt.layout import Array
from unsalt.options import Polarity

# These were chosen on scikit-image's sample pictures and on simulated frames.
FEW, PILE = 0.01, 0.002  # shares of a plane: the most beyond an end, and the least at it
LEAST_PILE = 32  # pixels
GAP = 0.25  # they lie beyond it by this much of the range
BOX, LONE = 9, 4  # with more of them in such a square, they may be a line
ALL = (-np.inf, np.inf)


def find(backend: Backend, planes: Array, known: Array, surveys: list[Survey]) -> Array | None:
    if planes.dtype == np.uint8 or np.isinf(bounds := np.array([*map(_bounds, surveys)])).all():
        return None
    low, high = backend.upload(bounds.T[..., None, None])
    far = ((planes < low) | (planes > high)) & ~known
    return far if far.any() else None


def lone(
    backend: Backend, planes: Array, far: Array, within: list[Survey], polarity: Polarity
) -> Array:
    """Those of them that can only be impulses. `within` has the surveys of the other pixels."""
    out = backend.xp.empty(far.shape, bool)
    for n, found in enumerate(within):
        out[n] = far[n] & (backend.count_around(far[n], BOX) <= LONE)
        if polarity != "both":
            out[n] &= (planes[n] > found.levels.high) == (polarity == "bright")
    return out


def _bounds(found: Survey) -> tuple[float, float]:
    """Of the values that are not far. A bound is infinite unless the survey met a gap there.

    A pile at the bottom alone is no end: it is what clipping leaves of a sensor's grain.
    """
    levels, shares = found.levels, found.pairs.frequency
    if len(seen := shares.nonzero()[0]) < LEAST_TONES:
        return ALL
    piles, least = shares * levels.exact, max(PILE, LEAST_PILE / found.size)
    tails = (each[: shares[each].cumsum().searchsorted(FEW) + 1] for each in (seen, seen[::-1]))
    first, last = (tail[piles[tail].argmax()] for tail in tails)
    under, over = seen[seen < first], seen[seen > last]
    inside = shares[first + 1 : last]
    if piles[last] < least or not inside.any() or variety(inside) < LEAST_TONES:
        return ALL  # the greatest of a few counts is no end either
    low, high = levels.values[[first, last]].tolist()
    gap, edges = GAP * high - GAP * low, np.append(levels.edges, np.inf).astype(float)
    below = (len(under) or levels.low < low) and (edges[under] < low - gap).all()
    above = (len(over) or levels.high > high) and (edges[over + 1] > high + gap).all()
    return low - gap if below and piles[first] > least else -np.inf, high + gap if above else np.inf
