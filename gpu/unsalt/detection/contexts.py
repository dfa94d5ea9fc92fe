"""In dense salt and pepper, find true black and white by the patterns around them.

Noise does not look at its surroundings, so it gives the value to a known share of the pixels in
every context. Where the value is much commoner than that, it is real. The image itself supplies
the statistics, as in the discrete universal denoiser of Weissman and others.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.contexts import (
    CLOSE,
    FAR,
    FAR_GRADES,
    INNER_CONTEXTS,
    OTHER,
    OUTER_CONTEXTS,
    SAME,
)
from unsalt.detection.survey import INDEPENDENT, Survey
from unsalt.layout import Array
from unsalt.tiles import Progress, Tile

AREA = 0.002  # a level fills areas, and not just lines, if this share of all pairs are more of it
UNEXPLAINED = 0.1  # a blank page forms no such pairs, but has this share more than its rate
SLIVER = 0.05  # a thin bar or a caption that was put on a noisy picture covers less than this
BORROWED = 2.0  # a rare context takes this many pixels' worth of belief from a coarser one
CAUTION = 1.0  # standard errors taken off a context's rate, or chance would keep dense noise

# A kept impulse costs far more than a true pixel that is estimated from its like. So a pixel stays
# only if it is this likely to be right, and if this share of such pixels truly have the value.
# The share runs from hard-edged shapes to soft ones, whose rims are easy to estimate.
SURE, USUAL = 0.85, (0.1, 0.6)
LIKELY = 0.7  # this is enough among values so near that an impulse would hardly show

# In dense noise, chance makes specks that look real within 7 × 7. There a kept pixel must also be
# among others, and the more so the further the density is above this.
SPECKLED = 0.6
WIDE_TAPS = np.full(15, 1 / 15, np.float32)

CODES = 2 * INNER_CONTEXTS * OUTER_CONTEXTS
_sides, _far_sides, _corners, _far_corners, _close = np.unravel_index(
    np.arange(INNER_CONTEXTS), (5, 5, 5, 5, 3)
)
ALONE = _sides + _corners + _close == 0  # the inner contexts with nothing SAME or CLOSE
CALM = (_far_sides + _far_corners == 0) & (_close > 0)
RIM = (_far_sides + _far_corners + _close > 0) & (_sides > 0)


def impulses(
    backend: Backend, plane: Array, known: Array, found: Survey, rates: np.ndarray
) -> dict[int, Array]:
    """For each doubtful level that fills areas, the mask of its impulses, which come at `rates`."""
    pairs = found.pairs
    areas = (pairs.self_score > INDEPENDENT) & (pairs.self_excess > AREA)
    blank = pairs.frequency > np.maximum(found.rates + UNEXPLAINED, 0.5)
    mixed = np.flatnonzero(found.doubtful & (areas | blank)).tolist()
    return {level: _of_level(backend, plane, known, found, level, rates[level]) for level in mixed}


def _of_level(
    backend: Backend, plane: Array, known: Array, found: Survey, level: int, rate: float
) -> Array:
    xp, density = backend.xp, found.rates.sum()
    table = np.where(found.rates > 0, OTHER, np.where(found.levels.near(level), CLOSE, FAR))
    table[level] = SAME
    roles = backend.lookup(plane, found.levels.edges, table.astype(np.uint8)) * ~known
    codes, mask = xp.empty(plane.shape, np.int32), xp.zeros(plane.shape, bool)

    def count(tile: Tile) -> np.ndarray:
        codes[tile.core] = inner = backend.contexts(roles[tile.outer])[tile.inner]
        if found.holes is not None:  # they would pass for pixels that noise has spared
            inner = xp.where(known[tile.core], CODES, inner)
        return backend.download(xp.bincount(inner.ravel(), minlength=CODES))[:CODES]

    counts = np.sum(backend.map_tiles(count, roles.shape, 3, Progress()), axis=0)
    # Dense noise leaves pixels of a ground alone too, and they would pass for more of it.
    measured = rate if found.paper[level] else found.rates[level]
    most = measured if found.dominant[level] else 1.0
    if (noisy := _judge(counts, rate, most, density, SLIVER * found.leaves_a_picture)) is None:
        return mask
    flagged = backend.upload(noisy)
    least = (density - SPECKLED) * (1 - density + found.rates[level])

    def look_up(tile: Tile) -> None:
        hit = flagged.take(codes[tile.outer])
        if density > SPECKLED:
            kept = (roles[tile.outer] == SAME) & ~hit
            hit |= kept & (backend.blur(kept.astype(np.float32), WIDE_TAPS) < least)
        mask[tile.core] = hit[tile.inner]

    backend.map_tiles(look_up, roles.shape, len(WIDE_TAPS) // 2, Progress())
    return mask


def _judge(
    counts: np.ndarray, rate: float, most: float, density: float, slack: float
) -> np.ndarray | None:
    """For each code of `contexts`, whether it is an impulse. Few of them occur.

    `rate` is measured anew, up to `most`.
    `slack` is the share of the plane that the noise may have spared.
    """
    met = np.flatnonzero((total := counts[::2] + counts[1::2]) > 0)
    hits, total, inner = counts[2 * met + 1], total[met], met // OUTER_CONTEXTS
    coarse_hits, coarse_total = (np.bincount(inner, each, INNER_CONTEXTS) for each in (hits, total))
    if (alone := coarse_hits[ALONE].sum()) > 30:  # with nothing like it nearby, it shows its rate
        rate = min(alone / coarse_total[ALONE].sum(), most)
    for some, of in ((hits, total), (coarse_hits, coarse_total)):
        if of[some + 4 * np.sqrt(some) + 12 < 0.4 * rate * of].sum() > slack * of.sum():
            return None  # noise would have turned up here; dithering, for one, does not

    # A pixel is no witness for itself, hence the ones taken off.
    others, seen = np.maximum(hits - 1, 0), total - 1 + BORROWED
    coarse = (np.maximum(coarse_hits - 1, 0) + rate) / np.maximum(coarse_total, 1)
    frequency = (others + BORROWED * coarse[inner]) / seen
    frequency = frequency - CAUTION * np.sqrt(rate * (1 - rate) / seen)
    spared = max(1 - density, 1e-3)
    real = (frequency - rate) / spared  # the chance that the true pixel has the value
    rim = np.maximum(coarse_hits - rate * coarse_total, 0) * RIM
    usual = np.interp(rim[_close > 0].sum() / max(rim.sum(), 1), (0, 1), USUAL)
    chance = real * (spared + rate) / np.maximum(frequency, rate)
    calm = CALM[inner] & (met % FAR_GRADES == 0)
    right = (chance > SURE) & (real > usual) | calm & (chance > LIKELY)
    noisy = np.zeros(len(counts), bool)
    noisy[2 * met + 1] = ~right
    return noisy
