"""Find random values, or spots, among dense impulses of fixed values.

Each kind blinds the search for the other. So the fixed values are first filled in by medians, which
the random ones hardly move. Those are then found and hidden, and the rest is searched as it came.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.stencils import gaussian
from unsalt.detection import medians, strays
from unsalt.detection.levels import quantile
from unsalt.detection.plateaus import MOST, THICK
from unsalt.detection.reading import survey
from unsalt.detection.search import Found, search
from unsalt.detection.survey import LOOSE, Survey
from unsalt.layout import Array
from unsalt.options import Options
from unsalt.tiles import Progress

# These were chosen on the tuning images and on plots from the manuals of libraries.
DENSE = 0.02  # the judge copes with fewer fixed values
RAREST, TOWER = 0.005, 5  # each has this rate, and this many times a random value's
MOSTLY, NEARLY_ALL = 0.6, 0.85  # the share of it that is noise, and that if it is the commonest
DRAWN = 1.2  # a level that is so much commoner beside its opposites is drawn to them
TRIAL = 512  # the side of a square in a large frame, which is tried first
VOTE = 2.3  # times the noise's scatter over the step to a true area, is the sigma of a vote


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
    narrowed = []  # surveys that accuse the fixed values alone
    for found in surveys:
        if not (rates := _fixed_rates(found)).any():
            return None
        narrowed.append(replace(found, rates=rates))
    # What is decided and hidden must not depend on the options, or a keener one might flag less.
    plain = replace(options, sensitivity=1, polarity="both")
    if planes[0].size > 4 * TRIAL**2:
        middle = (..., *(slice(max(n - TRIAL, 0) // 2, (n + TRIAL) // 2) for n in planes.shape[1:]))
        part = planes[middle].copy(), known[middle].copy()
        accused, for_random = _without_fixed(backend, *part, narrowed, whole, progress)
        telling = backend.download(accused.mean()) > DENSE / 2  # it is no hole or blank
        if telling and not (for_random(plain).mask & ~accused & ~part[1]).any():
            return None
    accused, for_random = _without_fixed(backend, planes, known, narrowed, whole, progress)
    random = for_random(plain)
    if not ((hidden := random.mask & ~accused) & ~known).any():
        return None
    anew = [  # the faint random values that were left must not pass for more fixed ones
        replace(found, rates=found.rates * (found.certain | (found.rates > RAREST)))
        for found in survey(backend, planes, hidden, whole)
    ]
    for_fixed = partial(search, backend, planes, hidden, anew, progress=progress)
    fixed = for_fixed(plain)
    if not all(noise.values for noise in fixed.noises) or _share(backend, fixed.mask, known) > MOST:
        return None
    if options != plain:
        random, fixed = for_random(options), for_fixed(options)
    noises = [
        first if first.kind == "random-values" else replace(second, notes=first.notes)
        for first, second in zip(random.noises, fixed.noises, strict=True)
    ]
    return Found(random.mask & ~accused | fixed.mask & ~hidden, noises, {})


def _without_fixed(
    backend: Backend,
    planes: Array,
    known: Array,
    surveys: list[Survey],
    whole: bool,
    progress: Progress,
) -> tuple[Array, Callable[[Options], Found]]:
    """The pixels of the fixed values, and a search of the planes with their impulses filled in."""
    each = [_accused(backend, *own) for own in zip(planes, known, surveys, strict=True)]
    accused, strewn = (backend.xp.stack(masks) & ~known for masks in zip(*each, strict=True))
    share = _share(backend, strewn, known)
    filled, holes = medians.fill(backend, planes, strewn, known, share)
    seen = [replace(found, filled=share) for found in survey(backend, filled, holes, whole)]
    return accused, partial(search, backend, filled, holes, seen, progress=progress)


def _share(backend: Backend, mask: Array, known: Array) -> float:
    """Of the pixels that are there."""
    some, present = backend.download(backend.xp.stack([(mask & ~known).sum(), (~known).sum()]))
    return float(some / max(present, 1))


def _fixed_rates(found: Survey) -> np.ndarray:
    """Of the levels that are dense noise. All are 0 unless there is a sign of other noise too."""
    pairs, none = found.pairs, np.zeros(LEVELS)
    rates = found.rates * (found.certain | found.levels.exact & (found.rates > RAREST))
    if rates.sum() < DENSE:
        return none
    far = pairs.beside(found.rates == 0).far * (rates == 0)
    if not strays.show(found, far, rates > 0):
        return none
    rates *= rates > TOWER * quantile(far[found.levels.sizes > 0], 0.5)
    areas = pairs.commonest & pairs.clumped & (rates < NEARLY_ALL * pairs.frequency)
    ground = areas | found.paper  # it is accused beside any strays
    plain = (rates > MOSTLY * pairs.frequency) & (rates < DRAWN * pairs.frequency) & ~ground
    if rates @ plain < DENSE or not (found.coherence > LOOSE or ground.any()):
        return none
    opposite = found.levels.ends & (~ground | (plain & found.levels.ends).any())
    return np.asarray(np.minimum(rates * (plain | opposite), rates[~ground].max()))


def _accused(backend: Backend, plane: Array, known: Array, found: Survey) -> tuple[Array, Array]:
    """The pixels of the fixed values, and those of them that lie in no true area."""
    rates, edges, spared = found.rates, found.levels.edges, found.spared
    accused = backend.lookup(plane, edges, rates > 0)
    strewn = accused.copy()
    areas = found.pairs.clumped | found.levels.ends & (rates.sum() > THICK)  # too few pairs tell
    for level in np.flatnonzero(areas & (rates > 0)).tolist():
        theirs = backend.lookup(plane, edges, np.arange(LEVELS) == level) & ~known
        rate = rates[level]
        taps = gaussian(max(VOTE * (rate * (1 - rate)) ** 0.5 / spared, 1))
        strewn &= ~theirs | (backend.blur(theirs.astype(np.float32), taps) < rate + spared / 2)
    return accused, strewn
