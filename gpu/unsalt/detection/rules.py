"""Keep a straight black line on a white ground, or the reverse, in dense noise.

There every row is one run of black and white, so a line shows only as a stretch with more of one.
"""

import math
from collections.abc import Callable
from operator import add, or_

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection.survey import Survey
from unsalt.layout import Array

GROUND = 0.15  # its share of a plane, beyond that of its impulses
THIN, MOST_VALUES = 0.03, 5  # at a lower rate the judge keeps lines; more values may be counts
LENGTHS = (32, 64, 128)  # of a stretch: the shortest that noise would not fill is used
BY_CHANCE = 0.01
THICKEST = 6  # pixels
BARE = 0.25  # of the way from the ground's ink to a line's


def spare(backend: Backend, mask: Array, plane: Array, known: Array, found: Survey) -> None:
    pairs, ends = found.pairs, found.pairs.extremes
    for ink, ground in (ends, ends[::-1]):
        beside = pairs.counts[ground] / max(pairs.mass[ground], 1)
        rate, broken = float(beside[ink]), 1 - float(beside[ground])
        if pairs.frequency[ground] - rate < GROUND or rate < max(THIN, broken / MOST_VALUES):
            continue
        if found.levels.exact[ink] and (stretch := _stretch(rate, broken, found.size)):
            own = (plane == plane.dtype.type(found.levels.values[ink])) & ~known
            _spare_rows(backend, mask, own, *stretch)
            _spare_rows(backend, mask.transpose(), own.transpose(), *stretch)


def _stretch(rate: float, broken: float, size: int) -> tuple[int, int, int] | None:
    """A length, the least ink that a line has in it, and the most that the ground has."""
    for length in LENGTHS:
        least = 1 - broken - math.sqrt(broken * (1 - broken) / length)
        if rate < least < 1:
            shares = np.array([least, 1 - least])
            surprise = length * shares @ np.log(shares / (rate, 1 - rate))
            if surprise > math.log(size / BY_CHANCE):
                most = rate + BARE * (least - rate)
                return length, math.ceil(least * length), int(most * length)
    return None


def _spare_rows(
    backend: Backend, mask: Array, own: Array, length: int, least: int, most: int
) -> None:
    xp, (height, width) = backend.xp, own.shape
    if width < length:
        return
    sums = _slide(add, own.view(np.uint8), length)
    if not len(rows := xp.flatnonzero(sums.max(1) >= least)):
        return
    full = least - (least - most) // 3  # in a row that has one, a stretch needs less proof
    starts = sums[rows] > full
    for side in (-1, 1):  # a rule's edges are steps, and a curve's tangent tapers
        inked, edge = starts.copy(), xp.zeros(starts.shape, bool)
        for step in range(1, THICKEST + 1):
            beside = sums[(at := rows + side * step).clip(0, height - 1)]
            edge |= inked & ((beside <= most) | ((at < 0) | (at >= height))[:, None])
            inked &= beside > full
        starts &= edge
    rim = length * 3 // 4 - 1  # only its middle half is kept, as its ends may overhang the line
    lines = _slide(or_, xp.pad(starts, ((0, 0), (rim, rim)), mode="edge"), length // 2)
    reach = length // 4  # and only where the ink goes on to both sides
    short = _slide(add, xp.pad(own[rows].view(np.uint8), ((0, 0), (reach, reach)), "edge"), reach)
    lines &= xp.minimum(short[:, :width], short[:, -width:]) >= (least + most) // 8
    for _ in range(reach // 2):  # which cuts the ends short, so follow what is unbroken of them
        lines = _slide(or_, xp.pad(lines, ((0, 0), (1, 0))), 2)
        lines = _slide(or_, xp.pad(lines, ((0, 0), (0, 1))), 2) & own[rows]
    mask[rows] &= ~lines


def _slide(join: Callable[[Array, Array], Array], rows: Array, length: int) -> Array:
    """Join each `length` adjacent columns, which is a power of two."""
    for power in range(length.bit_length() - 1):
        rows = join(rows[:, : -(2**power)], rows[:, 2**power :])
    return rows
