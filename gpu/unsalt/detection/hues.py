"""Find the salt and pepper that hides beside true white and black, by the colour that it makes.

On the rim of a letter an impulse looks like more of the paper, but only in its own channel. So
pixels are grouped by their other two channels, as `contexts` groups them by their neighbours. Where
a group has black or white no more often than noise gives it, all of that is noise.
"""

from dataclasses import dataclass

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.judging import partners_of
from unsalt.detection import values
from unsalt.detection.inquiry import UNSURE, Inquiry
from unsalt.layout import Array

SHADES = 16  # of a channel, so that those of two make a byte
BLACK, WHITE, HIDDEN = range(SHADES - 3, SHADES)  # the rest divide the range evenly
AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])

# These were chosen on simulated photographs, screens and pages.
LEAST = 32  # believed pixels of black or white, to measure the rate
GROUND = 0.05  # of a plane: less true white or black than this may be the cores of stars
EXCESS, SCATTER = 1.2, 2.0  # a group may have so many times its due, and standard errors more
BORNE_OUT = 0.5  # of their due, which such groups must have between them
ALIKE = 0.1  # where this share of a group is nearly black or white, an impulse does not show


@dataclass(frozen=True)
class _End:
    """The pixels of a plane that are black, or those that are white. The counts are by group."""

    doubtful: Array  # the places of those that are not believed
    rate: float  # of those that are, among the pixels where an impulse would show
    hits: np.ndarray
    nearly: np.ndarray  # of other pixels, whose values are near


def suspect(inquiry: Inquiry) -> None:
    """Raise the odds of such impulses. Few are found if noise hits all channels at once."""
    count = len(inquiry.surveys)
    if count < 3 or not (salted := [n for n in range(count) if _is_salted(inquiry, n)]):
        return
    shades = [_shades(inquiry, channel) for channel in range(count)]
    for channel, (first, second) in zip(salted, partners_of(count)[salted], strict=True):
        _search(inquiry, channel, shades[first] * np.uint8(SHADES) + shades[second])


def _search(inquiry: Inquiry, channel: int, groups: Array) -> None:
    backend, found = inquiry.backend, inquiry.surveys[channel]
    sizes = backend.histogram(groups)
    sizes[-1] = 0  # both others are hidden
    ends = [_count(inquiry, channel, level, groups) for level in found.pairs.extremes.tolist()]
    # The judge may have missed nearly all of one end, so the other's rate is tried first.
    rates = sorted((end.rate for end in ends), reverse=True)
    for end in (end for end in ends if len(end.doubtful) > GROUND * found.size):
        own, seldom = backend.take(groups, end.doubtful), 2 * end.hits < sizes
        noisy = seldom & _noisy(end, sizes, rates) & (end.nearly < ALIKE * sizes)
        places, odd = (end.doubtful[backend.upload(each).take(own)] for each in (noisy, seldom))
        inquiry.evidence.odds[channel].ravel()[_apart(backend, places, odd, groups.shape)] = UNSURE


def _is_salted(inquiry: Inquiry, channel: int) -> bool:
    """Whether the noise has fixed values, and true black or white is a ground."""
    found, believed = inquiry.surveys[channel], inquiry.believed[channel]
    ends = found.levels.ends & values.own_levels(believed, found)
    impulses = (believed + found.certain * found.rates * found.size)[ends].sum()
    true = (found.pairs.frequency - believed / found.size) * (found.levels.ends & ~found.certain)
    return bool(impulses >= LEAST and true.max() > GROUND)


def _shades(inquiry: Inquiry, channel: int) -> Array:
    found = inquiry.surveys[channel]
    table = (found.levels.positions * BLACK).clip(0, BLACK - 1).astype(np.uint8)
    table[found.pairs.extremes] = BLACK, WHITE
    hidden = (inquiry.evidence.odds[channel] > 0).view(np.uint8) * np.uint8(HIDDEN)
    return inquiry.backend.xp.maximum(inquiry.lookup(channel, table), hidden)


def _count(inquiry: Inquiry, channel: int, level: int, groups: Array) -> _End:
    backend, found = inquiry.backend, inquiry.surveys[channel]
    table = found.levels.near(level).astype(np.uint8)
    table[level] = 2
    roles = inquiry.lookup(channel, table)
    roles = roles if found.holes is None else roles * ~found.holes
    near, places = (backend.places(roles, role, role) for role in (1, 2))
    doubtful = places[backend.take(inquiry.evidence.odds[channel], places) <= 0]
    rate = (len(places) - len(doubtful)) / max(found.size - len(doubtful), 1)
    hits, nearly = (backend.histogram(backend.take(groups, each)) for each in (places, near))
    return _End(doubtful, rate, hits, nearly)


def _noisy(end: _End, sizes: np.ndarray, rates: list[float]) -> np.ndarray:
    """The groups that noise explains, at the first of these rates that they bear out."""
    for due in (rate * sizes for rate in rates):
        noisy = (end.hits <= _most(due)) & (sizes > 0)
        if end.hits[noisy].sum() > BORNE_OUT * due[noisy].sum():
            rare = noisy & (due < 1)  # a lone hit may be a rare colour, so these go together
            return np.asarray(noisy & (~rare | (end.hits[rare].sum() <= _most(due[rare].sum()))))
    return np.zeros(len(sizes), bool)


def _most(due: np.ndarray) -> np.ndarray:
    return np.asarray(EXCESS * due + SCATTER * due**0.5 + 1)


def _apart(backend: Backend, places: Array, odd: Array, shape: tuple[int, int]) -> Array:
    """Those in no chain of three `odd` pixels, as a small mark may hide in a large group."""
    marks = backend.xp.zeros(shape[0] * shape[1], bool)
    marks[odd] = True
    steps = backend.upload(AROUND @ (shape[1], 1))[:, None]
    links = marks.take((odd + steps) % marks.size).sum(0)
    marks[odd] = links > 1
    return places[~marks.take(places) & ~marks.take((places + steps) % marks.size).any(0)]
