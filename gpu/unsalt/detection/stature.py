"""Where all the sure noise is glaring, doubt the faint pixels that are barely believed.

Among large spots the judge expects faint ones. In a sharp picture it then finds them, and each
look makes the next more willing. Noise that truly has a faint end has every size in between.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.features import KNOWN
from unsalt.detection.inquiry import SETTLED, Inquiry
from unsalt.detection.levels import quantile
from unsalt.layout import Array
from unsalt.tiles import scattered

# These were set on simulated scenes.
GAP = 4.0  # in size, between a small one of the sure pixels and a large one of the unsure
SMALL, LARGE = 0.1, 0.75  # quantiles
BARELY, DOUBT = 12, 32  # odds: the most for the median of the unsure, and what the faint then lose
LEAST, SAMPLE = 8, 512  # pixels: of either sort, and of both

RING = np.array([(y, x) for y in (-6, 0, 6) for x in (-6, 0, 6) if y or x]).T[:, :, None]


def doubt_the_faint(inquiry: Inquiry, lowest: int) -> None:
    """No option would flag a pixel with odds under `lowest`."""
    backend, evidence = inquiry.backend, inquiry.evidence
    for plane, odds in zip(evidence.planes, evidence.odds, strict=True):
        if len(believed := backend.places(odds, 1, KNOWN - 1)) < 2 * LEAST:
            continue
        sample = believed.take(backend.upload(scattered(len(believed), SAMPLE)))
        beliefs = backend.download(odds.take(sample))
        sure = beliefs >= SETTLED // 2
        if min(sure.sum(), (~sure).sum()) < LEAST or quantile(beliefs[~sure], 0.5) > BARELY:
            continue
        sizes = np.nan_to_num(backend.download(_sizes(backend, plane, sample)))
        limit = quantile(sizes[sure], SMALL) / GAP
        if quantile(sizes[~sure], LARGE) < limit:
            places = backend.places(odds, lowest, KNOWN - 1)
            odds.ravel()[places[_sizes(backend, plane, places) < limit]] -= DOUBT


def _sizes(backend: Backend, plane: Array, places: Array) -> Array:
    """Half of how far some pixels lie from the median of a wide ring. The whole may overflow."""
    (height, width), (down, across) = plane.shape, backend.upload(RING)
    rows = (places // width + down).clip(0, height - 1)
    ring = plane.take(rows * width + (places % width + across).clip(0, width - 1))
    return abs(plane.take(places) / 2 - backend.xp.sort(ring, 0)[len(ring) // 2] / 2)
