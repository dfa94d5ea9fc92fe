"""Find random values among dense impulses of fixed values.

Each kind blinds the search for the other. So the fixed values are first filled in by medians, which
the random ones hardly move. Those are then found and hidden, and the rest is searched as it came.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.stencils import gaussian
from unsalt.detection import medians
from unsalt.detection.coarse import PARTS
from unsalt.detection.levels import quantile
from unsalt.detection.plateaus import MOST
from unsalt.detection.reading import survey
from unsalt.detection.search import Found, search
from unsalt.detection.survey import LEAST_SPARED, LOOSE, Survey
from unsalt.layout import Array
from unsalt.options import Options
from unsalt.report import Noise
from unsalt.tiles import Progress

# These were chosen on the tuning images and on plots from the manuals of libraries.
DENSE = 0.02  # the judge copes with fewer fixed values
MOSTLY, NEARLY_ALL = (
    0.6,
    0.85,
)  # the share of such a value that is noise, and of one that fills areas
DRAWN = 1.2  # a level that is so much commoner beside its opposites is drawn to them
RAREST, TOWER = 0.005, 5  # it has this rate, and this many times a random value's
FLOOR = 0.01, 0.03  # the least density of random values, and one that texture does not mimic
EVEN = 5  # between those, the emptiest part of the range must have a usual one's share over this
VOTE = 2.3  # a sigma, in units of the gap at which noise hides a true area from one pixel


def find(
    backend: Backend,
    planes: Array,
    known: Array,
    surveys: list[Survey],
    whole: bool,
    options: Options,
    progress: Progress,
) -> Found | None:
    """Both kinds, if the frame has both."""
    if not all(_fixed_rates(found).any() for found in surveys):
        return None
    each = [_accused(backend, plane, found) for plane, found in zip(planes, surveys, strict=True)]
    accused, strewn = (backend.xp.stack(masks) & ~known for masks in zip(*each, strict=True))
    share = float(backend.download(strewn.mean()))
    filled, holes = medians.fill(backend, planes, strewn, known, share)
    seen = [replace(found, filled=share) for found in survey(backend, filled, holes, whole)]
    for_random = partial(search, backend, filled, holes, seen, progress=progress)

    # What is decided and hidden must not depend on the options, or a keener one might flag less.
    random = for_random(plain := replace(options, sensitivity=1, polarity="both"))
    if not any(noise.kind == "random-values" for noise in random.noises):
        return None
    hidden = random.mask & ~accused
    anew = survey(backend, planes, hidden, whole)
    for_fixed = partial(search, backend, planes, hidden, anew, progress=progress)
    fixed = for_fixed(plain)
    if (
        not all(noise.values for noise in fixed.noises)
        or backend.download(fixed.mask.mean()) > MOST
    ):
        return None
    if options != plain:
        random, fixed = for_random(options), for_fixed(options)
    noises = [Noise("random-values", notes=noise.notes) for noise in random.noises]
    return Found(random.mask & ~accused | fixed.mask & ~hidden, noises, {})


def _fixed_rates(found: Survey) -> np.ndarray:
    """Of the levels that tower over an even floor of random values. All are 0 if there is none."""
    pairs, levels, none = found.pairs, found.levels, np.zeros(LEVELS)
    rates = found.rates * (levels.exact & (found.rates > RAREST))
    if rates.sum() < DENSE:
        return none
    floor = PARTS * levels.pool(pairs.beside(found.rates == 0).far * (rates == 0), PARTS)
    usual = quantile(floor, 0.5)
    if floor.min() < np.clip(
        usual / EVEN * (not found.doubtful.any()), *(found.spared * each for each in FLOOR)
    ):
        return none
    rates *= rates > TOWER * usual / LEVELS
    areas = pairs.commonest & pairs.clumped & (rates < NEARLY_ALL * pairs.frequency)
    ground = areas | found.paper  # it is accused beside any strays
    plain = (rates > MOSTLY * pairs.frequency) & (rates < DRAWN * pairs.frequency) & ~ground
    if rates @ plain < DENSE or not (found.coherence > LOOSE or ground.any()):
        return none
    opposite = levels.ends & (~ground | (plain & levels.ends).any())
    return np.asarray(np.minimum(rates * (plain | opposite), rates[~ground].max()))


def _accused(backend: Backend, plane: Array, found: Survey) -> tuple[Array, Array]:
    """The pixels of the fixed values, and those of them that lie in no true area."""
    rates, edges = _fixed_rates(found), found.levels.edges
    accused, spared = backend.lookup(plane, edges, rates > 0), max(1 - rates.sum(), LEAST_SPARED)
    strewn = accused.copy()
    for level in np.flatnonzero((rates > 0) & (found.levels.ends | found.pairs.clumped)).tolist():
        theirs, rate = backend.lookup(plane, edges, np.arange(LEVELS) == level), rates[level]
        taps = gaussian(max(VOTE * (rate * (1 - rate)) ** 0.5 / spared, 1))
        strewn &= ~theirs | (backend.blur(theirs.astype(np.float32), taps) < rate + spared / 2)
    return accused, strewn
