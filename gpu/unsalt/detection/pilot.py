"""Spare a large frame the glance at most of its candidates."""

import numpy as np

from unsalt.backends.arrays.judging import ACCUSED
from unsalt.detection import values
from unsalt.detection.inquiry import SETTLED, Inquiry
from unsalt.detection.witnesses import GROUPS, Poll
from unsalt.layout import Array
from unsalt.tiles import scattered

PILOT, PILOT_SHARE = 2**13, 2**-10  # of a large frame, so many of the tallest are heard first
STRAYS = 3  # so many impulses among them may have values that are then passed over


def choose(inquiry: Inquiry, poll: Poll) -> tuple[Array, bool]:
    """The candidates that decide the verdict, and whether they are all that there are."""
    backend, most = inquiry.backend, max(PILOT, inquiry.heights.size * PILOT_SHARE)
    if poll.counts.sum() < 3 * most:
        return inquiry.candidates(), True
    least = min(int(np.count_nonzero(poll.counts[::-1].cumsum() > most)), 254)
    others = [poll.places[scattered(len(poll.places), count)] for count in (GROUPS[0], PILOT // 4)]
    tall = inquiry.candidates(max(least, ACCUSED + 1))
    tall = tall.take(backend.upload(scattered(len(tall), int(2 * most))))
    return backend.union([tall, *map(backend.upload, others)]), False


def remaining(inquiry: Inquiry, pilot: Array) -> Array:
    """All the candidates, unless the pilot shows which values the noise has.

    It holds few of the impulses that stand out less, such as pepper in a dark picture.
    """
    tables, tallies = [], (inquiry.tally(SETTLED // 2), inquiry.believed)
    for found, sure, believed in zip(inquiry.surveys, *tallies, strict=True):
        own = sure.any() and values.own_levels(sure, found, values.ONLY)
        possible = own | found.doubtful | found.levels.ends | (believed > STRAYS)
        if not np.any(own) or sure[~possible].sum() > STRAYS:
            return inquiry.candidates()
        tables.append(np.where(possible, ACCUSED - 1, 255))
    return inquiry.backend.union([*map(inquiry.above, range(len(tables)), tables), pilot])
