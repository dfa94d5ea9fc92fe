"""Measure dense noise from the histogram of adjacent pairs.

An impulse ignores its neighbours, so its value turns up at the same rate beside any other. A true
value turns up mostly near itself. A level's noise rate is therefore its lowest rate over all kinds
of neighbour.
"""

import math
from itertools import pairwise

import numpy as np

from unsalt.backends.arrays.counting import LEVELS
from unsalt.detection import drawing
from unsalt.detection.levels import NARROWEST, Levels, quantile, runs
from unsalt.detection.pairs import Pairs

# These were chosen on the tuning images, from 1% to 95% noise and with none.
LEAST_SHARE = 0.35  # of a level's pixels that noise must explain
INNER_SHARE = 0.8  # the same for a run in mid-range, which is where fine texture lies
SHARP = (0.5, 0.68)  # the rate must fall to this ratio outside a narrow run, and a broad one
SIGNIFICANT = 4.0  # and fall by this many standard errors
PEERS = 0.3  # runs are accepted together if their rates are within this ratio
WIDEST = 0.7  # a run over more of the range than this is random-valued noise
OBVIOUS = 0.2  # with this share at each end of the range, and no clumps, it is salt and pepper
LEAST_PICTURE = 0.005  # the share of pixels that must be left
NEAR = 4  # steps: a value that is this near most of the picture does it no harm
NARROW, UNEVEN = 0.15, 1.8  # a heap's share of the range, and the ratio of its top to its sides
MIXED = 1.8  # an end that is so many times as common as its impulses may be a dark frame's counts
TOWER = 1.25  # a ground is this many times as common as each value of a set
COUNTS = (0, 1.4, 1.65, 2.7)  # in photons: the bounds of ones, of a gap, and of twos
MOST_ROUNDS = 8
LEAST_PAIRS = 400  # an image of about 10 × 10


def impulse_rates(pairs: Pairs, levels: Levels) -> np.ndarray:
    """For each level, the chance that a pixel is an impulse of that value."""
    frequency, rates = pairs.frequency, np.zeros(LEVELS)
    if pairs.total < LEAST_PAIRS:
        return rates
    ends = pairs.extremes
    if (
        frequency[ends].min() > OBVIOUS
        and frequency[ends].sum() < 0.99
        and not pairs.clumped[ends].any()
    ):
        rates[ends] = frequency[ends] * levels.exact[ends]  # this saves a round; the next checks it
    for _ in range(MOST_ROUNDS):
        # An impulse says nothing about the pixel beside it, so only the rest serve as neighbours.
        far, error, rate = pairs.beside(rates == 0)
        likely = (rate >= LEAST_SHARE * frequency) & (far > SIGNIFICANT * error)
        likely &= far < 1.25 * frequency + 3 * error  # commoner still, it is drawn to its opposite
        inner = rate >= INNER_SHARE * frequency
        found = _sharp_runs(far, error, likely, inner, rates == 0, levels)
        if not found.any():
            break
        if frequency[found | (rates > 0)].sum() > 0.9 and (found & ~pairs.clumped).any():
            # Among so many impulses a drawing's flat tones look like more. They can wait.
            found &= ~pairs.clumped
        rates[found] = rate[found]
    # The last round had the purest neighbours, and may see through what an earlier one accepted.
    rates = np.where(rate + 5 * error < rates, rate, rates)
    rates[rates < LEAST_SHARE * frequency] = 0
    return _spare_background(rates, pairs, levels) if rates.any() else rates


def _spare_background(rates: np.ndarray, pairs: Pairs, levels: Levels) -> np.ndarray:
    """A flat background ignores its neighbours too, as do the few counts that lie around it."""
    frequency, picture = pairs.frequency, rates == 0
    used = frequency.nonzero()[0]
    picture[pairs.extremes] &= pairs.clumped[pairs.extremes]  # strewn black and white make none
    if frequency[picture].sum() < LEAST_PICTURE and not drawing.lies_under(pairs, rates > 0):
        if (floor := _even_floor(rates, pairs, levels)).any():
            return np.asarray(frequency * floor)
        rates[used[1:-1]] = 0
    if (heap := _bell(rates, frequency, used, levels)).size:
        rates[heap] = 0
        if levels.positions[heap[0]] < NARROW:  # so the lowest level is its foot, and no pepper
            rates[used[0]] = 0
    if rates[used[0]] and levels.values[used[0]] == 0 and _are_counts(pairs, used, levels):
        rates[used[0]] = 0
    rest, accused = frequency * (rates == 0), rates.nonzero()[0]
    if _are_salt_and_pepper(rates, pairs):
        accused = accused[1:-1]
    beside = abs(levels.values[accused, None] / 2 - levels.values / 2) <= NEAR * levels.quantum / 2
    rates[accused] *= (beside * rest).sum(1) <= rest.sum() / 2 if len(used) > 2 else 1
    return rates


def _are_salt_and_pepper(rates: np.ndarray, pairs: Pairs) -> bool:
    """Whether both ends are accused at one rate, and neither is also much of the picture."""
    ends, least = pairs.extremes, rates[pairs.extremes].min()
    if not least or pairs.frequency[ends].max() > min(MIXED * least, 0.5):
        return False
    return bool(np.ptp(rates[ends]) < 3 * pairs.beside(rates == 0).error[ends].sum())


def _even_floor(rates: np.ndarray, pairs: Pairs, levels: Levels) -> np.ndarray:
    """Most of the accused levels, if they are equally common and a ground towers over them."""
    frequency, strewn = pairs.frequency, (rates > 0) & ~pairs.clumped & levels.exact
    usual = quantile(frequency[strewn], 0.5) if strewn.any() else 0
    slack = SIGNIFICANT * pairs.scatter(usual)
    even = strewn & (abs(frequency - usual) < slack)
    most = 3 * np.count_nonzero(even) >= 2 * np.count_nonzero(rates)
    wide = most and np.ptp(levels.values[even] / 2) > NEAR * levels.quantum  # or it is grain
    return np.asarray(even & wide & (frequency.max() > TOWER * usual + slack))


def _bell(rates: np.ndarray, frequency: np.ndarray, used: np.ndarray, levels: Levels) -> np.ndarray:
    """The accused levels within the range, if they are a narrow heap, as sensor noise is."""
    inner: np.ndarray = used[1:-1][rates[used[1:-1]] > 0]
    if len(inner) < 4 or frequency[rates > 0].sum() < 0.5:
        return inner[:0]
    heights = frequency[inner] / levels.widths[inner].clip(NARROWEST)
    low, high = quantile(heights, 0.1), quantile(heights, 0.9)
    return inner if high > UNEVEN * low and np.ptp(levels.positions[inner]) < NARROW else inner[:0]


def _are_counts(pairs: Pairs, used: np.ndarray, levels: Levels) -> bool:
    """Whether the values above zero are ones, and about as many twos as so many zeros imply.

    After a flat field they are no whole numbers, and its shading passes for a picture.
    """
    zero, above = used[0], used[1:]
    if levels.listed or not above.size:
        return False
    below = pairs.frequency[above].cumsum()
    values, one = levels.values, float(levels.values[above[below.searchsorted(below[-1] / 4)]])
    bands = [(values > a * one) & (values <= b * one) & ~levels.exact for a, b in pairwise(COUNTS)]
    ones, between, twos = (pairs.frequency @ band for band in bands)
    implied = -math.log(pairs.frequency[zero]) / 2 * ones
    touching = pairs.counts[bands[0]][:, bands[2]].sum() / pairs.total
    likely = implied / 3 < twos < max(2 * implied, ones / 2)
    return bool(likely and between < twos / 6 and touching > ones * twos * 0.6)


def _sharp_runs(
    rate: np.ndarray,
    error: np.ndarray,
    likely: np.ndarray,
    inner: np.ndarray,
    undecided: np.ndarray,
    levels: Levels,
) -> np.ndarray:
    """The strongest runs of levels that are largely noise and stand out from those either side.

    Fine texture and sensor noise also ignore their neighbours, but their rates form a smooth bell.
    """
    found = np.zeros(LEVELS, bool)
    used = np.flatnonzero(undecided & (levels.sizes > 0))
    likely = likely[used]
    if not likely.any():
        return found
    # Three zeros at each end stand for the values outside the range.
    strength, doubt = np.zeros((2, len(used) + 6))
    strength[3:-3], doubt[3:-3] = rate[used] / levels.sizes[used], error[used] / levels.sizes[used]
    cut, least = strength[3:-3][likely].max(), strength[3:-3][likely].min()
    while cut >= least:
        cut *= 0.7
        for start, stop in runs(strength >= cut):
            run = used[start - 3 : stop - 3]
            broad = len(run) >= 8 and levels.at_an_end(run)
            edges = (start, -1), (stop - 1, 1)
            if (
                not found[run].all()
                and 2 * np.count_nonzero(likely[start - 3 : stop - 3]) >= len(run)
                and (len(run) <= 2 or levels.at_an_end(run) or inner[run].mean() >= 0.5)
                and all(_is_cliff(strength, doubt, *edge, broad) for edge in edges)
                and (len(run) == 1 or levels.widths[run].sum() <= WIDEST)
            ):
                found[run] = inner[run] | (not broad)  # a range may run on into the picture
                least = max(least, PEERS * cut)
    return found


def _is_cliff(strength: np.ndarray, doubt: np.ndarray, top: int, step: int, broad: bool) -> bool:
    """Whether the rate falls sharply from `top`, in the direction of `step`.

    For a broad range, three levels on each side are pooled, and a smaller fall will do.
    """
    inside = [strength[top - step * k] for k in range(3 if broad else 1)]
    outside = [strength[top + step * k] for k in (1, 2, 3)]
    high, low = sum(inside) / len(inside), sum(outside) / 3
    low = low if broad else min(low, outside[0])
    margin = SIGNIFICANT * math.hypot(doubt[top], doubt[top + step]) / len(inside) ** 0.5
    return bool(low <= SHARP[broad] * high and high - low >= margin)
