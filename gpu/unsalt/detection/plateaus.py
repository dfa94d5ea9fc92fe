"""In dense salt, pepper or both, tell true black and white from impulses of the same value."""

from dataclasses import replace

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection import contexts, voids
from unsalt.detection.survey import (
    HOPELESS,
    LEAST_SPARED,
    LOOSE,
    NO_PICTURE,
    SMOOTH,
    Ruling,
    Survey,
)
from unsalt.layout import Array
from unsalt.report import Noise

SWAMPED = 0.27  # in thinner salt and pepper, the judge is worth its time
THICK = 0.65  # in denser, `contexts` see too little, and `voids` look further
SCANT = 0.05  # a picture covers more of a plane than this
ALIKE = 0.05  # the rates of the same noise in two channels differ by less
MOST = 0.97  # of a plane may be flagged, if the rest may be stray values on a blank
LINE = 3  # standard errors, by which a line must differ from a true area that it may lie in


def apply_to(surveys: list[Survey]) -> bool:
    """Whether the noise is dense in every plane, and only the ends of the range are accused.

    One value alone may be the paper, unless a picture shows through it.
    """
    in_doubt = any(found.doubtful.any() for found in surveys)
    return all(
        _at_the_ends(found)
        and 2 * (rates := found.rates[found.rates > 0]).min() > SWAMPED
        and (len(rates) > 1 or (in_doubt and (found.leaves_a_picture or is_plain(surveys))))
        for found in map(_acquit_flat_tones, surveys)
    )


def is_plain(surveys: list[Survey]) -> bool:
    """Whether such noise needs no verdict. One channel may vouch for others with the same rates.

    One value that fills areas may be a blank ground, with lines or samples that it seems to hide.
    """

    def shows_it(found: Survey) -> bool:
        clumped = found.pairs.clumped[found.rates > 0]
        return found.leaves_a_picture and (len(clumped) > 1 or not clumped.all())

    rates = [_acquit_flat_tones(found).rates[found.pairs.extremes] for found in surveys]
    return (any if np.ptp(rates, 0).max() < ALIKE else all)(map(shows_it, surveys))


def review(
    backend: Backend, planes: Array, known: Array, certain: Array, surveys: list[Survey]
) -> Ruling:
    """Very dense noise may seem certain, and yet hide true areas, which form few pairs in it.

    They leave voids in the mask, unless their rows were kept as lines.
    """
    if not all(found.settled > THICK and _at_the_ends(found) for found in surveys):
        return Ruling()
    census = backend.census(planes, certain)
    for plane, found, (*ends, _, deep) in zip(planes, surveys, census.tolist(), strict=True):
        lined = {*ends} & {*found.levels.values[found.certain].tolist()}
        if (lined or deep > voids.by_chance(plane, found)) and voids.show(backend, plane, found):
            return rule(backend, planes, known, surveys)
    return Ruling(census=census)


def rule(backend: Backend, planes: Array, known: Array, surveys: list[Survey]) -> Ruling:
    mask, surveys = known.copy(), [_acquit_flat_tones(found) for found in surveys]
    bilevel = all(found.has_two_tones for found in surveys)  # that is one void, with any print
    most = []  # pixels, that may be flagged in each plane
    for flags, plane, holes, found in zip(mask, planes, known, surveys, strict=True):
        fair, plain = replace(found, rates=_fair_rates(found)), found.rates > 0
        if fair.rates.sum() > THICK and not bilevel:
            mixed = voids.impulses(backend, plane, holes, fair)
        else:
            mixed = contexts.impulses(backend, plane, holes, found, fair.rates)
        for level, impulses in mixed.items():
            flags |= impulses
            plain[level] = False
        if plain.any():
            line = int((LINE / fair.spared) ** 2) if mixed else 0
            flags |= fair.flag(backend, plane, plain, line)
        bare = found.paper.any() and not mixed  # only stray values would be left
        most.append(-1 if bare else (HOPELESS if found.coherence > LOOSE else MOST) * found.size)
    noises = [found.levels.describe(found.rates > 0) for found in surveys]
    hopeless = np.flatnonzero(backend.census(planes, mask ^ known)[:, 2] > most).tolist()
    if 2 * len(hopeless) > len(planes):
        return NO_PICTURE
    for n in hopeless:
        mask[n], noises[n] = known[n], Noise()
    return Ruling(mask, tuple(noises), NO_PICTURE.notes if hopeless else ())


def _at_the_ends(found: Survey) -> bool:
    """Whether the lowest value is accused, or the highest, or both, and no other."""
    accused = np.flatnonzero(found.rates).tolist()
    outermost = accused and {*accused} <= {*found.pairs.extremes.tolist()}
    return bool(outermost and found.levels.exact[accused].all())


def _acquit_flat_tones(found: Survey) -> Survey:
    """A drawing's flat tone gets accused where it borders on little but noise."""
    if not found.doubtful.any():
        return found
    weak = found.rates < found.rates[found.pairs.extremes].min() / 2
    return replace(found, rates=found.rates * ~(found.doubtful & found.pairs.clumped & weak))


def _fair_rates(found: Survey) -> np.ndarray:
    """Salt and pepper get equal rates, unless their difference is to be trusted.

    Without a picture, they are measured beside thin ink or single photons, which lie on the ground.
    """
    accused, rates = found.rates > 0, found.rates[found.rates > 0]
    picture = found.coherence > SMOOTH and found.pairs.frequency @ ~accused > SCANT * found.spared
    if (found.ground.any() and not picture) or found.has_two_tones or found.spared == LEAST_SPARED:
        return np.asarray(accused * rates.min())
    even = np.ptp(rates) < 3 * found.pairs.beside(~accused).error[accused].sum()
    return np.asarray(accused * rates.mean() if even else found.rates)
