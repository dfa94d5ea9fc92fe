"""In dense salt, pepper or both, tell true black and white from impulses of the same value.

Noise does not look at its surroundings, so it gives the value to a known share of the pixels in
every context. Where the value is much commoner than that, it is real. The image itself supplies
the statistics, as in the discrete universal denoiser of Weissman and others.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.contexts import CLOSE, FAR, INNER_CONTEXTS, OTHER, OUTER_CONTEXTS, SAME
from unsalt.detection.survey import DENSE, HOPELESS, INDEPENDENT, NO_PICTURE, Ruling, Survey
from unsalt.layout import Array
from unsalt.tiles import Progress, Tile

AREA = 0.002  # a level fills areas, and not just lines, if this share of all pairs are more of it
UNEXPLAINED = 0.1  # a blank page forms no such pairs, but has this share more than its rate
NEAR = 0.047  # a true neighbour within this share of the range speaks for the value
BORROWED = 2.0  # a rare context takes this many pixels' worth of belief from a coarser one
CAUTION = 1.0  # standard errors taken off a context's rate, or chance would keep dense noise

# A kept impulse costs far more than a true pixel that is estimated from its like. So a pixel stays
# only if it is this likely to be right, and if this share of such pixels truly have the value.
# The share runs from hard-edged shapes to soft ones, whose rims are easy to estimate.
SURE, USUAL = 0.85, (0.1, 0.6)

# In dense noise, chance makes specks that look real within 7 × 7. There a kept pixel must also be
# among others, and the more so the further the density is above this.
THICK = 0.6
WIDE_TAPS = np.full(15, 1 / 15, np.float32)

_sides, _far_sides, _corners, _far_corners, _close = np.unravel_index(
    np.arange(INNER_CONTEXTS), (5, 5, 5, 5, 3)
)
ALONE = _sides + _corners + _close == 0  # the inner contexts with nothing SAME or CLOSE
RIM = (_far_sides + _far_corners + _close > 0) & (_sides > 0)


def apply_to(surveys: list[Survey]) -> bool:
    """Whether the noise is dense in every plane, and only the ends of the range are accused."""
    in_doubt = any(found.doubtful.any() for found in surveys)
    for found in surveys:
        accused = found.rates.nonzero()[0]
        if not (len(accused) and np.isin(accused, found.pairs.extremes).all()):
            return False
        if 2 * found.rates[accused].min() <= DENSE or not found.levels.exact[accused].all():
            return False
        if len(accused) == 1 and not (in_doubt and found.leaves_a_picture):  # it may be the paper
            return False
    return True


def rule(
    backend: Backend, planes: Array, known: Array, certain: Array, surveys: list[Survey]
) -> Ruling:
    mask = certain.copy()
    for flags, plane, holes, found in zip(mask, planes, known, surveys, strict=True):
        pairs = found.pairs
        areas = (pairs.self_score > INDEPENDENT) & (pairs.self_excess > AREA)
        blank = pairs.frequency > np.maximum(found.rates + UNEXPLAINED, 0.5)
        mixed = found.doubtful & (areas | blank)
        if (found.doubtful & ~mixed).any():
            flags |= found.flag(backend, plane, (found.rates > 0) & ~mixed)
        for level in np.flatnonzero(mixed).tolist():
            _add(flags, backend, plane, holes, found, level)
    if backend.census(planes, mask ^ certain)[:, 2].max() > HOPELESS * planes[0].size:
        return NO_PICTURE
    return Ruling(mask, tuple(found.levels.describe(found.rates > 0) for found in surveys))


def _add(
    mask: Array, backend: Backend, plane: Array, known: Array, found: Survey, level: int
) -> None:
    rates, levels, xp = found.rates, found.levels, backend.xp
    near = abs(levels.values - levels.values[level]) <= NEAR * levels.span
    table = np.where(rates > 0, OTHER, np.where(near, CLOSE, FAR)).astype(np.uint8)
    table[level] = SAME
    roles = backend.lookup(plane, levels.edges, table) * ~known
    codes = xp.empty(plane.shape, np.int32)

    def count(tile: Tile) -> np.ndarray:
        codes[tile.core] = inner = backend.contexts(roles[tile.outer])[tile.inner]
        return backend.download(
            xp.bincount(inner.ravel(), minlength=2 * INNER_CONTEXTS * OUTER_CONTEXTS)
        )

    counts = np.sum(backend.map_tiles(count, roles.shape, 3, Progress()), axis=0)
    density = rates.sum()
    # A ground's rate is measured beside thin ink, single photons or noise, which all lie on it.
    rate = rates[rates > 0].min() if found.has_two_tones or found.ground[level] else rates[level]
    if (noisy := _judge(counts, rate, density)) is None:
        return
    flagged, least = backend.upload(noisy), (density - THICK) * (1 - density + rates[level])

    def look_up(tile: Tile) -> None:
        hit = flagged.take(codes[tile.outer])
        if density > THICK:
            kept = (roles[tile.outer] == SAME) & ~hit
            hit |= kept & (backend.blur(kept.astype(np.float32), WIDE_TAPS) < least)
        mask[tile.core] |= hit[tile.inner]

    backend.map_tiles(look_up, roles.shape, len(WIDE_TAPS) // 2, Progress())


def _judge(counts: np.ndarray, rate: float, density: float) -> np.ndarray | None:
    """For each code of `contexts`, whether it is an impulse. Few of them occur."""
    met = np.flatnonzero((total := counts[::2] + counts[1::2]) > 0)
    hits, total, inner = counts[2 * met + 1], total[met], met // OUTER_CONTEXTS
    coarse_hits, coarse_total = (np.bincount(inner, each, INNER_CONTEXTS) for each in (hits, total))
    if (alone := coarse_hits[ALONE].sum()) > 30:  # with nothing like it nearby, it shows its rate
        rate = alone / coarse_total[ALONE].sum()
    for some, of in ((hits, total), (coarse_hits, coarse_total)):
        if (some + 4 * np.sqrt(some) + 12 < 0.4 * rate * of).any():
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
    right = (real * (spared + rate) > SURE * np.maximum(frequency, rate)) & (real > usual)
    noisy = np.zeros(len(counts), bool)
    noisy[2 * met + 1] = ~right
    return noisy
