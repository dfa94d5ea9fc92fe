"""Measure dense noise from the histogram of adjacent pairs.

An impulse ignores its neighbours, so its value turns up at the same rate beside any other. A true
value turns up mostly near itself. A level's noise rate is therefore its lowest rate over all kinds
of neighbour.
"""

import math

import numpy as np

from unsalt.backends.arrays.counting import LEVELS
from unsalt.detection.levels import Levels, runs
from unsalt.detection.pairs import Pairs

PARTS = 16  # the range is cut into this many, to look for a floor of random values

# These were chosen on the tuning images, from 1% to 95% noise and with none.
LEAST_SHARE = 0.35  # of a level's pixels that noise must explain
INNER_SHARE = 0.8  # the same for a run in mid-range, which is where fine texture lies
SHARP = (0.5, 0.68)  # the rate must fall to this ratio outside a narrow run, and a broad one
SIGNIFICANT = 4.0  # and fall by this many standard errors
PEERS = 0.3  # runs are accepted together if their rates are within this ratio
WIDEST = 0.7  # a run over more of the range than this is random-valued noise
MOST_ROUNDS = 8
LEAST_PAIRS = 400  # an image of about 10 × 10


def impulse_rates(pairs: Pairs, levels: Levels) -> np.ndarray:
    """For each level, the chance that a pixel is an impulse of that value."""
    frequency, rates = pairs.frequency, np.zeros(LEVELS)
    if pairs.total < LEAST_PAIRS:
        return rates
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
    return _spare_background(rates, pairs, levels)


def random_density(pairs: Pairs, levels: Levels, usable: np.ndarray) -> float:
    """The density of noise that is spread over the whole range, judged by its thinnest parts."""
    span = levels.span
    if span == 0 or pairs.total < 8 * LEAST_PAIRS:
        return 0.0
    rate = pairs.beside(usable).least
    part = np.minimum((levels.values - levels.low) / span * PARTS, PARTS - 1).astype(int)
    total, width = (np.bincount(part, a * usable, PARTS) for a in (rate, levels.widths))
    wide = width > span / PARTS / 4
    densities = np.sort(total[wide] * span / width[wide])
    empty = np.count_nonzero(np.bincount(part, levels.widths, PARTS) == 0)  # nothing falls there
    return (
        float(densities[1:3].mean() if wide.all() else densities[0])
        if len(densities) > 3 and empty < 2
        else 0.0
    )


def _sharp_runs(
    rate: np.ndarray,
    error: np.ndarray,
    likely: np.ndarray,
    inner: np.ndarray,
    open_: np.ndarray,
    levels: Levels,
) -> np.ndarray:
    """The strongest runs of levels that are largely noise and stand out from those either side.

    Fine texture and sensor noise also ignore their neighbours, but their rates form a smooth bell.
    """
    found = np.zeros(LEVELS, bool)
    used = np.flatnonzero(open_ & (levels.sizes > 0))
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
            broad = len(run) >= 8 and _at_an_end(run, levels)
            edges = (start, -1), (stop - 1, 1)
            if (
                not found[run].all()
                and 2 * np.count_nonzero(likely[start - 3 : stop - 3]) >= len(run)
                and (len(run) <= 2 or _at_an_end(run, levels) or inner[run].mean() >= 0.5)
                and all(_is_cliff(strength, doubt, *edge, broad) for edge in edges)
                and levels.widths[run].sum() <= WIDEST * levels.span + (len(run) == 1)
            ):
                found[run] = inner[run] | (not broad)  # a range may run on into the picture
                least = max(least, PEERS * cut)
    return found


def _at_an_end(run: np.ndarray, levels: Levels) -> bool:
    return bool(levels.values[run[0]] <= levels.low or levels.values[run[-1]] >= levels.high)


def fellows(pairs: Pairs, rates: np.ndarray, levels: Levels) -> np.ndarray:
    """The rates of further impulse values, once some are known that are not salt or pepper.

    Weaker evidence will do for a level that exceeds its surroundings by about the usual rate,
    that lies between two impulse values and is as common, or that continues a range at its rate.
    """
    known, used = rates > 0, np.flatnonzero(levels.sizes > 0)
    if not (levels.listed and known[used[1:-1]].any()):
        return np.zeros(LEVELS)
    found, usual = np.zeros(LEVELS, bool), np.median(rates[known])
    frequency = pairs.frequency
    found[used[1:-1]] = known[used[:-2]] & known[used[2:]] & (frequency[used[1:-1]] > 0.7 * usual)
    far, error, _ = pairs.beside(~known)
    for start, stop in runs((known | (far + error > 0.7 * usual) & (far > 2 * error))[used]):
        if (
            _at_an_end(used[start:stop], levels)
            and known[used[start:stop]].sum() >= 4
            and rates.sum() > 0.15
        ):
            found[used[start:stop]] = True
    used = used[~known[used]]
    if len(used) > 3:
        rise, bump = above_surroundings(far[used]), above_surroundings(frequency[used])
        rough = np.sqrt(4 * frequency[used] / pairs.total)  # each pixel is in four pairs
        rough *= (
            max(1.5 * np.median(abs(bump[rough > 0]) / rough[rough > 0]), 1) if rough.any() else 1
        )
        plain = (rise > 3.5 * error[used]) | (bump > 3.5 * rough) & (rise > error[used])
        plain[[0, 1, -2, -1]] = False  # clipping piles true pixels up at the ends
        found[used] |= plain & (np.minimum(rise, bump) > 0.4 * usual) & (bump < 2.5 * usual)
    return np.asarray((found & ~known) * np.minimum(frequency, usual))


def above_surroundings(rates: np.ndarray) -> np.ndarray:
    """By how much each level exceeds the median of the three on either side."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(rates, 3, "reflect"), 7)
    return np.asarray(rates - np.median(np.delete(around, 3, axis=1), axis=1))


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


def _spare_background(rates: np.ndarray, pairs: Pairs, levels: Levels) -> np.ndarray:
    """A flat background ignores its neighbours too. If no picture is left, it was taken for noise.

    Then only values that lie apart at the ends of the range still count as impulses.
    """
    frequency, members = pairs.frequency, np.flatnonzero(rates)
    if frequency[members].sum() < 0.5:
        return rates
    gap = max(levels.span / 32, 8 * levels.quantum)
    clusters = np.split(members, np.flatnonzero(np.diff(levels.values[members]) > gap) + 1)
    clusters.sort(key=lambda cluster: frequency[cluster].sum())
    heaviest = clusters[-1]
    shaped = (rates < 0.9 * frequency) | pairs.clumped
    rest = (frequency > 0) & ((rates == 0) | shaped & (len(heaviest) == 1))
    left = frequency[rest].sum()
    skirts = abs(levels.values[:, None] - levels.values[heaviest[[0, -1]]]).min(1) < gap / 2
    if frequency[heaviest].sum() < 0.5:
        background = left < 0.005
    elif len(heaviest) > 1 and frequency[rest & skirts].sum() > 0.4 * left:
        background = True  # the top of a bell
    elif (
        len(heaviest) > 3
        and frequency[heaviest].max() > 0.3 * frequency[heaviest].sum()
        and pairs.clumped[heaviest].any()
    ):
        background = True  # paper, with the ringing of JPEG around its tone
    else:
        background = left < 0.005 or (left < 0.5 and not _is_picture(pairs, rest, levels))
    if not background:
        return rates
    ends = [cluster for cluster in clusters if _at_an_end(cluster, levels)]
    kept = np.zeros(LEVELS)
    for cluster in ends[:-1] if len(ends) == len(clusters) else ends:
        kept[cluster] = rates[cluster]
    return kept


def _is_picture(pairs: Pairs, rest: np.ndarray, levels: Levels) -> bool:
    """Whether adjacent pixels of the rest are more alike than any two, or than impulses are."""
    frequency = pairs.frequency
    among = pairs.counts[rest][:, rest]
    gaps = abs(levels.values[rest, None] - levels.values)
    adjacent = (among * gaps[:, rest]).sum() / max(among.sum(), 1)
    typical = (gaps * frequency[rest, None]).sum(0) * frequency / frequency[rest].sum()
    within, across = (typical[part].sum() / frequency[part].sum() for part in (rest, ~rest))
    if across < 6 * levels.quantum or among.sum() < 24:
        return False
    return bool(adjacent < (0.9 - 3 / among.sum() ** 0.5) * within or adjacent < 0.3 * across)
