"""Find further impulse values on weaker evidence, once some are known."""

import numpy as np

from unsalt.backends.arrays.counting import LEVELS
from unsalt.detection.levels import Levels, runs
from unsalt.detection.pairs import Pairs, above_surroundings

# These were chosen on the tuning images. Shares are of the known values' usual rate.
ALIKE = 0.7  # a level in or next to a range must reach this share
SPIKE = (0.4, 2.5)  # a lone level must exceed its surroundings by a share between these
SIGNIFICANT = 3.5  # and by this many standard errors
LEAST_RANGE_DENSITY = 0.15  # below this, texture would carry a range on for ever
OPPOSITE = 0.2  # the share that a background must reach
PLAIN_DENSITY = 0.07  # below this, the judge finds a background's impulses better unaided


def rates(pairs: Pairs, known: np.ndarray, levels: Levels) -> np.ndarray:
    """`known` holds the rates found so far. Returns those of new levels, beyond salt and pepper."""
    used = np.flatnonzero(levels.sizes > 0)
    if not (levels.listed and known[used[1:-1]].any()):
        return np.zeros(LEVELS)
    usual = float(np.median(known[known > 0]))
    found = _in_ranges(pairs, known, usual, used, levels)
    if len(others := used[known[used] == 0]) > 3:
        found[others] |= _spikes(pairs, known, usual, others)
    return np.asarray((found & (known == 0)) * np.minimum(pairs.frequency, usual))


def backgrounds(pairs: Pairs, known: np.ndarray, levels: Levels) -> np.ndarray:
    """The rates of black and white, where true areas of them far outnumber their impulses."""
    areas = levels.ends & pairs.clumped & (known == 0)
    plain = abs(known - pairs.frequency) < (1 - ALIKE) * pairs.frequency
    if not areas.any() or known[plain].sum() < PLAIN_DENSITY:
        return np.zeros(LEVELS)
    far, error, least = pairs.beside(known == 0)
    alike = (least > OPPOSITE * np.median(known[known > 0])) & (far > SIGNIFICANT * error)
    return np.asarray(least * (areas & alike))


def _in_ranges(
    pairs: Pairs, known: np.ndarray, usual: float, used: np.ndarray, levels: Levels
) -> np.ndarray:
    """The levels that fill a gap in a range, or continue one at its own rate."""
    found, member = np.zeros(LEVELS, bool), known[used] > 0
    found[used[1:-1]] = member[:-2] & member[2:] & (pairs.frequency[used[1:-1]] > ALIKE * usual)
    if known.sum() > LEAST_RANGE_DENSITY:
        far, error, _ = pairs.beside(known == 0)
        alike = (far + error > ALIKE * usual) & (far > 2 * error)
        for start, stop in runs(member | alike[used]):
            if levels.at_an_end(used[start:stop]) and member[start:stop].sum() >= 4:
                found[used[start:stop]] = True
    return found


def _spikes(pairs: Pairs, known: np.ndarray, usual: float, others: np.ndarray) -> np.ndarray:
    """Which of the other levels stand out both beside unlike pixels and in the plain histogram."""
    far, error, _ = (rate[others] for rate in pairs.beside(known == 0))
    rise, bump = above_surroundings(far), above_surroundings(pairs.frequency[others])
    rough = pairs.scatter(pairs.frequency[others])
    if rough.any():  # a stretched or resaved picture has a rougher histogram than chance gives
        rough *= max(1.5 * np.median(abs(bump[rough > 0]) / rough[rough > 0]), 1)
    plain = (rise > SIGNIFICANT * error) | (bump > SIGNIFICANT * rough) & (rise > error)
    plain[[0, 1, -2, -1]] = False  # clipping piles true pixels up at the ends
    return np.asarray(
        plain & (np.minimum(rise, bump) > SPIKE[0] * usual) & (bump < SPIKE[1] * usual)
    )
