"""The signs, in the histogram of pairs, of impulses that have none of the accused values.

They cost next to nothing, and only say whether a search is worth its time.
"""

from statistics import median

import numpy as np

from unsalt.detection.coarse import PARTS
from unsalt.detection.survey import Survey

# These were chosen on the tuning images, of which about three in a hundred show a sign when clean.
FEWEST, SOME, PLENTY = 0.001, 0.01, 0.03  # densities of random values
EVEN = 5  # under PLENTY, a usual part of the range has at most so many times the emptiest one's
OUTER, FLAT = 3, 2  # so many parts at one end will do, if they are alike within this ratio
LEAST_PAIRS = 10  # and each has this many, of the `pairs` that would show it
STEP, CALM = 0.03, 0.25  # neighbours differ by under this share of the range, this often
MOST = 0.2  # random values make that rarer, but are credited with no more than this density
SMEARED = 0.2  # the most salt and pepper that outlasts JPEG
LEAST_SPOTS, ANYWHERE = 5, 0.5  # pixels, and their rate beside dark ones over that beside any


def show(found: Survey, far: np.ndarray, fixed: np.ndarray) -> bool:
    """`far` has the rates beside unlike pixels, but for the levels that are `fixed`."""
    floor = (PARTS / found.spared * found.levels.pool(far, PARTS)).tolist()
    if found.doubtful.any():  # the edges of print would give all the other signs
        sign = min(floor) > SOME and not _is_smeared(found, floor, fixed)
    else:
        pairs = found.pairs.total * found.spared**2 / 2
        sign = _form_a_floor(floor, pairs) or _form_a_tail(found, far)
    return sign and _is_calm(found, ~fixed | found.ground | found.paper, min(floor))


def _form_a_floor(floor: list[float], pairs: float) -> bool:
    """Random values are as common at the ends of the range as within it, and texture is not."""
    if min(floor) > min(max(median(floor) / EVEN, FEWEST), PLENTY):
        return True
    least = max(SOME, LEAST_PAIRS * PARTS / pairs)
    return any(min(end) > max(least, max(end) / FLAT) for end in (floor[:OUTER], floor[-OUTER:]))


def _is_smeared(found: Survey, floor: list[float], fixed: np.ndarray) -> bool:
    """JPEG leaves little salt and pepper as it was, and most of the rest near the two ends."""
    thin = fixed[found.pairs.extremes].all() and found.rates @ fixed < SMEARED
    return bool(thin and min(floor[0], floor[-1]) > FLAT * min(floor) and not found.ground.any())


def _form_a_tail(found: Survey, far: np.ndarray) -> bool:
    """Spots lie far above the picture, and in its dark parts too."""
    shares, heights = found.pairs.frequency * (found.rates == 0), found.levels.positions
    low, high = heights[shares.cumsum().searchsorted(shares.sum() * np.array([0.1, 0.9]))]
    tail = (heights > 2 * high - low) & (shares > 0)
    pixels = shares @ tail * found.pairs.total / 4  # each is in four pairs
    return bool(pixels > LEAST_SPOTS and far @ tail > ANYWHERE * shares @ tail)


def _is_calm(found: Survey, rest: np.ndarray, density: float) -> bool:
    """Whether many neighbours are alike. Coarse grain and sharpened texture mimic every sign."""
    counts, heights = found.pairs.counts[rest][:, rest], found.levels.positions[rest]
    alike = counts.sum(where=abs(heights[:, None] - heights) < STEP)
    return bool(alike > CALM * (1 - min(density, MOST)) ** 2 * counts.sum())
