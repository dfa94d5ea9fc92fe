"""Show the networks a frame the way up that they know: with its spots and stars bright.

In an absorbance, a negative or an inverted radiograph they are dark, and so are single photons.
"""

from dataclasses import replace

import numpy as np

from unsalt.backends.arrays.features import BASE, CONTRAST, HIGH, LOW
from unsalt.detection.inquiry import Inquiry
from unsalt.detection.survey import Survey

# These were chosen on simulated frames and their negatives.
TALL = 11  # heights from an octave above the screen's threshold
# A frame is upside down beyond either pair of ratios: of its tall dark candidates to the bright
# ones, and of how far its values reach below the median to how far above.
LOPSIDED = ((1, 2), (3, 0.5))
DEAD, FEW = 0.25, 4  # unless this share of the dark ones, and this many, have the lowest value
DEEPEST = 2  # contrasts below the median: in a frame that is upright, the range ends there or at 0


def turn(inquiry: Inquiry, counts: np.ndarray) -> None:
    """Before the first glance. `counts` holds the number of candidates of each height."""
    table, evidence = inquiry.facts, inquiry.evidence
    dark, bright = counts.reshape(-1, 2)[TALL:].sum(0)
    low, high, base = table[:, 0, [LOW, HIGH, BASE]].mean(0)
    lopsided = any(dark > k * (bright + 1) and base - low > m * (high - base) for k, m in LOPSIDED)
    deepest = np.minimum(table[..., BASE] - DEEPEST * table[..., CONTRAST], -evidence.bias)
    if lopsided and not _rest_on_black(inquiry.surveys, dark):
        table[..., [LOW, HIGH, BASE]] = -table[..., [HIGH, LOW, BASE]]
        evidence = replace(evidence, gain=-evidence.gain, bias=-evidence.bias)
    elif (deep := (table[..., LOW] < deepest) & (table[..., CONTRAST] > 0)).any():
        table[deep, LOW] = deepest[deep]  # or one cold pixel would make all others seem bright
    else:
        return
    inquiry.evidence = replace(evidence, facts=inquiry.backend.upload(table))


def _rest_on_black(surveys: list[Survey], dark: int) -> bool:
    """Ink, pepper and dead pixels are dark in a frame that is upright."""
    lowest = [(found, found.pairs.extremes[0]) for found in surveys]
    dead = sum(f.size * f.pairs.frequency[level] * f.levels.exact[level] for f, level in lowest)
    few_from_zero = any(found.levels.listed and found.levels.low == 0 for found in surveys)
    return few_from_zero or dead > max(DEAD * dark, FEW)
