"""Which channels of a frame are searched together, and what becomes of those without a picture.

The judge compares a channel with two others. An opaque alpha or an unused colour misleads it.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection.pairs import CLUMPED
from unsalt.detection.survey import Survey
from unsalt.layout import Array

UNLIKE = 32  # a channel with so many times another's range misleads the judge about it
FEW = 0.003  # a smaller share of a blank channel may be glints, which the other channels share
ODD = 0.01  # a value with less than this share of its specks is ignored
BY_CHANCE = 1e-4
RATE = 3  # an impulse is at most so many times as common there as its value was flagged in them
OWN = 0.8  # and so much of what was flagged in one of them has this channel's values

NOTE = (
    "A channel without a picture has specks that the others lack. They stayed, as it may be a mask "
    "or counts. detector=outliers would repair them."
)


def blank(backend: Backend, planes: Array, known: Array, surveys: list[Survey]) -> list[int]:
    """The channels of one value, or of one with two others strewn on it, beside a picture."""

    def is_blank(n: int) -> bool:
        pairs = surveys[n].pairs
        if (tones := np.count_nonzero(pairs.mass)) > 1:
            strewn = abs(pairs.self_score).max() < CLUMPED  # in a dither they shun each other
            return bool(tones <= 3 and pairs.frequency.max() < 1 - FEW and strewn)
        low, high, *_ = backend.census(planes[n : n + 1], known[n : n + 1])[0]
        return bool(low >= high)

    found = [n for n in range(len(planes)) if len(planes) > 1 and is_blank(n)]
    return found if len(found) < len(planes) else []


def groups(surveys: list[Survey], blanks: list[int]) -> list[list[int]]:
    """All the channels that have a picture, unless they are on unlike scales. The rest go alone."""
    pictures = [n for n in range(len(surveys)) if n not in blanks]
    varied = [surveys[n] for n in pictures if surveys[n].levels.high > surveys[n].levels.low]
    radii = [found.levels.radius * (found.pairs.total > 0) for found in varied] or [0]
    if max(radii) > UNLIKE * min(radii):
        return [[n] for n in range(len(surveys))]
    return [pictures, *([n] for n in blanks)]


def strays(backend: Backend, found: Survey, impulses: list[Array], polarity: str) -> np.ndarray:
    """The levels of a blank channel that are noise, though alone they might be a mask or counts.

    `impulses` has the values that were flagged in each of the other channels.
    """
    shares, seen = found.pairs.frequency, np.flatnonzero(found.pairs.mass)
    ground = seen[1] if len(seen) == 3 and shares.max() < 0.5 else shares.argmax()
    side = np.sign(np.arange(len(shares)) - ground)
    chosen = (shares > 0) & (side != 0) & (side != {"bright": -1, "dark": 1}.get(polarity, 0))
    chosen &= shares > ODD * (shares @ chosen)

    def has_them_too(values: Array) -> bool:
        counts = np.zeros(len(shares))
        counts[seen] = [backend.download((values == v).sum()) for v in found.levels.values[seen]]
        rare = (shares * found.size < RATE * counts)[chosen].all()
        return bool(rare and counts.sum() >= OWN * len(values))

    return np.asarray(chosen & any(map(has_them_too, impulses)))


def has_marks(backend: Backend, hit: Array) -> bool:
    """Whether some block or line is fuller than chance allows. The pairs miss a small one."""
    from scipy import special  # it is slow to load, and seldom needed

    (height, width), rate = hit.shape, backend.download(hit.mean())
    for down, across in ((3, 3), (8, 8), (1, 32), (32, 1), (1, width), (height, 1)):
        rows, columns, size = height // down, width // across, down * across
        if rows * columns:
            blocks = hit[: rows * down, : columns * across].reshape(rows, down, columns, across)
            most = backend.download(blocks.sum((1, 3), dtype=np.int32).max())
            if rows * columns * special.bdtrc(int(most) - 1, size, rate) < BY_CHANCE:
                return True
    return False
