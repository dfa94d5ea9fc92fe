"""Set aside blank areas that dense noise has spared, as where a noisy picture was letterboxed.

Noise is known by turning up beside everything, so a few rows without it would clear all the rest.
"""

import math

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.filling import CELL
from unsalt.detection.reading import survey
from unsalt.detection.survey import Survey
from unsalt.layout import Array

# These were chosen on the training photographs.
STEP, ROUGH = 1 / 8, 0.1  # so many of the other pairs must differ by this share of the range
LEAST_SHARE, SOLID = 0.003, 0.15  # blank cells: of a plane, and of the area of its likeliest level
FAINTEST = 0.125  # a blank raises its level's own pairs by at least this much of its share
LEAST_SIDE, BY_CHANCE = 7, 0.01  # of a blank square, and how often noise may make one in a plane
ISLAND = 0.9  # of the square around a speck is blank. That stays in view, to judge the speck by
RIM = 0.3  # with more of the rest so near a blank, it is marks on a page and no picture
DENSE, DENSEST, UNIFORM = 0.15, 0.95, 0.95


def find(
    backend: Backend, planes: Array, known: Array, surveys: list[Survey], whole: bool
) -> tuple[Array, Array, list[Survey]] | None:
    """If there are any: their pixels, all that are then to be hidden, and surveys of the rest."""
    longest = min(planes.shape[1:]) // 4
    if (
        longest < LEAST_SIDE
        or all(map(_is_plain, surveys))
        or not any(map(_may_have_some, surveys))
    ):
        return None
    xp, (flat, lines, across) = backend.xp, _even(planes, known)
    cells = backend.cell_sums(flat.view(np.uint8)[None]) == CELL**2
    share, lined, alike = backend.download(xp.stack([a.mean() for a in (cells, lines, across)]))
    area = min(f.pairs.self_excess.max() / (1 - f.pairs.frequency.max()) for f in surveys)
    if share < max(SOLID * area, LEAST_SHARE) and lined < LEAST_SHARE:
        return None

    # Noise may hit all channels at once, so its chance to extend a blank is read from whole pixels.
    chance = math.log(np.clip((alike - share) / max(1 - share, 1e-9), 1e-9, DENSEST**2)) / 2
    side = max(math.ceil((math.log(BY_CHANCE / flat.size) / chance) ** 0.5) | 1, LEAST_SIDE)
    if side > longest:
        return None

    count = backend.count_around
    bars = lines | (count(count(~flat, side - 2) == 0, side) > 0)
    others, near = ~bars & (present := ~known.all(0)), count(bars, side)
    aside = bars & present
    if side == LEAST_SIDE:  # in denser noise of one value, what it spared looks like specks
        aside &= count(others & (near > ISLAND * side**2), side) == 0
    sums = xp.stack([each.sum() for each in (aside, others & (near > 0), others)])
    some, rim, left = backend.download(sums)
    if not some or rim >= RIM * left:
        return None
    rest = survey(backend, planes, hidden := known | aside, whole)
    return (bars & ~known, hidden, rest) if any(map(_is_noisy, rest)) else None


def _is_plain(found: Survey) -> bool:
    """Whether the noise is certain, and as common beside every level as it is anywhere."""
    shares = found.pairs.frequency[found.certain].sum()
    return bool(found.settled > UNIFORM * shares and not found.doubtful.any())


def _may_have_some(found: Survey) -> bool:
    pairs, positions = found.pairs, found.levels.positions
    top = pairs.self_excess.argmax()
    if not (pairs.clumped[top] and found.levels.exact[top]) or found.has_two_tones:
        return False
    if pairs.self_excess[top] < FAINTEST * LEAST_SHARE:
        return False
    far = np.searchsorted(positions, positions + STEP, "right")
    rough = 2 * pairs.counts.sum(where=np.arange(LEVELS) >= far[:, None])
    return bool(rough > ROUGH * (pairs.total - pairs.counts[top, top]))


def _even(planes: Array, known: Array) -> tuple[Array, Array, Array]:
    """Pixels that equal the eight around them, lines of one colour, and equal pairs across."""
    across = (planes[:, :, 1:] == planes[:, :, :-1]).all(0)
    down = (planes[:, 1:] == planes[:, :-1]).all(0)
    level = ~known.any(0)
    level[:, 1:] &= across
    level[:, :-1] &= across
    flat = level.copy()
    flat[1:] &= level[:-1] & down
    flat[:-1] &= level[1:] & down
    return flat, across.all(1)[:, None] | down.all(0), across


def _is_noisy(found: Survey) -> bool:
    """Whether dense noise of fixed values shows, or a floor of random ones on a picture."""
    if found.settled > DENSE or (found.rates.sum() > DENSE and found.leaves_a_picture):
        return True
    return bool(found.floor > DENSE and found.pairs.frequency.max() < 0.5)
