"""A flat background ignores its neighbours, as noise does. Tell the two apart by what is left."""

import numpy as np

from unsalt.backends.arrays.counting import LEVELS
from unsalt.detection.levels import Levels
from unsalt.detection.pairs import Pairs

# These were chosen on the tuning images, on dark frames and on rendered text.
LEAST_PICTURE = 0.005  # the share of pixels that must be left
SKIRTS = 0.4  # with this share of the rest right next to them, the levels are the top of a bell
PAPER = 0.3  # with this share of them in one clumped level, they are paper and JPEG's ringing


def spare(rates: np.ndarray, pairs: Pairs, levels: Levels) -> np.ndarray:
    """If `rates` took in the background, keep only values that lie apart at the range's ends."""
    frequency, members = pairs.frequency, np.flatnonzero(rates)
    taken = frequency[members]
    two_ends = len(members) == 2 and members[1] - members[0] > 8 and taken.max() < 0.5
    if taken.sum() < 0.5 or (two_ends and taken.sum() < 1 - LEAST_PICTURE):
        return rates
    gap = max(levels.span / 32, 8 * levels.quantum)
    clusters = np.split(members, np.flatnonzero(np.diff(levels.values[members]) > gap) + 1)
    clusters.sort(key=lambda cluster: frequency[cluster].sum())
    if not _is_background(clusters[-1], gap, rates, pairs, levels):
        return rates
    ends = [cluster for cluster in clusters if levels.at_an_end(cluster)]
    kept = np.zeros(LEVELS)
    for cluster in ends[:-1] if len(ends) == len(clusters) else ends:
        kept[cluster] = rates[cluster]
    return kept


def _is_background(
    heaviest: np.ndarray, gap: float, rates: np.ndarray, pairs: Pairs, levels: Levels
) -> bool:
    frequency, own = pairs.frequency, pairs.frequency[heaviest]
    partly_real = (rates < 0.9 * frequency) | pairs.clumped
    rest = (frequency > 0) & ((rates == 0) | partly_real & (len(heaviest) == 1))
    left = frequency[rest].sum()
    if left < LEAST_PICTURE or own.sum() < 0.5:
        return bool(left < LEAST_PICTURE)
    beside = abs(levels.values[:, None] - levels.values[heaviest[[0, -1]]]).min(1) < gap / 2
    bell = len(heaviest) > 1 and frequency[rest & beside].sum() > SKIRTS * left
    paper = len(heaviest) > 3 and own.max() > PAPER * own.sum() and pairs.clumped[heaviest].any()
    return bool(bell or paper or (left < 0.5 and not _is_picture(pairs, rest, levels)))


def _is_picture(pairs: Pairs, rest: np.ndarray, levels: Levels) -> bool:
    """Whether adjacent pixels of the rest are more alike than any two, or than impulses are."""
    frequency, among = pairs.frequency, pairs.counts[rest][:, rest]
    gaps = abs(levels.values[rest, None] - levels.values)
    adjacent = (among * gaps[:, rest]).sum() / max(among.sum(), 1)
    typical = (gaps * frequency[rest, None]).sum(0) * frequency / frequency[rest].sum()
    within, across = (typical[part].sum() / frequency[part].sum() for part in (rest, ~rest))
    if across < 6 * levels.quantum or among.sum() < 24:  # a few counts above zero, or too few pairs
        return False
    return bool(adjacent < (0.9 - 3 / among.sum() ** 0.5) * within or adjacent < 0.3 * across)
