"""Follow spots up to the border of a frame.

There a spot joins its mirror image and lifts the medians, so the screen passes over parts of it.
"""

import numpy as np

from unsalt.backends.arrays.features import KNOWN, UNSEEN
from unsalt.backends.arrays.judging import Network
from unsalt.detection import values
from unsalt.detection.inquiry import THIN, Inquiry
from unsalt.detection.levels import quantile

# These were chosen on simulated frames.
RIM, STEPS = 5, 4  # pixels: from the border, and that a spot is followed
TALL = 0.25  # a part of it has this much of the size of the usual flagged pixel there


def follow(inquiry: Inquiry, judge: Network) -> None:
    """Look at the tall neighbours of what is flagged. Noise of fixed values needs no such help."""
    backend, odds = inquiry.backend, inquiry.evidence.odds
    by_value = map(values.own_levels, inquiry.believed, inquiry.surveys)
    if inquiry.believed.sum() > THIN * odds.size or any(map(np.any, by_value)):
        return
    (_, height, width), flagged = odds.shape, backend.places(odds, 1, KNOWN - 1)
    y, x = inquiry.sites(flagged)
    if not len(fresh := flagged[(y < RIM) | (y >= height - RIM) | (x < RIM) | (x >= width - RIM)]):
        return
    limit = TALL * quantile(np.nan_to_num(backend.download(inquiry.sizes(fresh))), 0.5)
    for _ in range(STEPS):
        beside = backend.union([backend.around(odds, fresh, UNSEEN, 0)])
        if not len(places := beside[inquiry.sizes(beside) >= limit]):
            return
        inquiry.look(places, judge)
        fresh = places[odds.take(places) > 0]
