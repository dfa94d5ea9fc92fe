"""Tell the ground of a drawing from the dense noise on it, when both look like a flat field.

Marks take the place of the ground, so it is rarer beside them. Noise that came later is as common
there as anywhere.
"""

import numpy as np

from unsalt.detection.pairs import Pairs

# These were chosen on simulated drawings and on plots from the manuals of libraries.
GROUND = 0.15  # the least share that it has of what the noise spares
SHUNNED = 0.25  # the least share of it that marks displace beside themselves
FEW, LEAST_PAIRS = 3, 2**14  # tones; and a smaller image has too few marks to tell
DENSEST = 0.96  # any commoner, a level is itself taken for the ground
SIGNIFICANT, BY_CHANCE = 4.0, 3.0  # standard errors


def lies_under(pairs: Pairs, noise: np.ndarray) -> bool:
    """Whether the other levels are a ground with marks on it, and these ignore the marks."""
    rest = pairs.mass * ~noise
    ground = rest.argmax()
    if pairs.total < LEAST_PAIRS or not GROUND * rest.sum() < rest[ground] < rest.sum():
        return False
    beside = pairs.mass - pairs.counts[ground] - pairs.counts[noise].sum(0)  # the marks
    shares = np.array([pairs.frequency[ground], pairs.frequency @ noise])
    due = shares * beside.sum()
    lack = 1 - np.array([beside[ground], beside @ noise]) / due
    errors = np.sqrt((1 - shares) / due)
    shunned = lack[0] > max(SHUNNED, SIGNIFICANT * errors[0], 2 * lack[1] + SIGNIFICANT * errors[1])
    # Black or white may also be the ink. An event camera, or a dither, strews tones around a grey.
    one_grey = noise.sum() == 1 and not noise[pairs.extremes].any()
    slack = BY_CHANCE * errors[1]
    ignored = -(slack if one_grey else lack[0]) < lack[1] < slack
    between = one_grey and np.count_nonzero(rest) <= FEW
    return bool(shunned and ignored and not between and shares[1] < DENSEST)
