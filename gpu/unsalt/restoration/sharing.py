"""In all but thin noise, three channels are repaired together, each from the samples of all.

Within a small area, colours mostly differ by a brightness, of which each channel has its share.
What is left, the hue, is smooth. So a sample of one channel says much about the other two.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.lending import Sweep
from unsalt.backends.arrays.stencils import gaussian
from unsalt.layout import Array

# These were fitted together by gradient descent, from 15% to 95% noise, on the training photographs
# and on simulated drawings, also with holes and with channels that are unrelated or unequally hit.
# More rounds would gain little, and dozens would diverge.
HUE, BRIGHTNESS = np.array([(0.302, 0.011, 0.31, 0.178), (0.404, -0.04, 0.358, 0.25)])
SPREAD, TRUST = (0.043, 0.345, 0.081), 1.076
STRIDES = ((1.237, 1.097, 0.473), (1.311, 1.147, 0.447), (1.011, 0.617, 0.425))
SIGMA = 1.0  # slopes are pooled over this many blocks
ALIKE = 1.3  # within this ratio of contrast, channels stay as they are

THICKER = 0.1, 0.55, 0.85, 0.92  # one more round for each that the worst channel's density passes
ROUND = [
    Sweep((hue * HUE).tolist(), (bright * BRIGHTNESS - hue * HUE).tolist(), momentum, SPREAD, TRUST)
    for hue, bright, momentum in STRIDES
]


def suits(loan: np.ndarray) -> bool:
    """Whether no more than three channels are related."""
    return bool(np.count_nonzero(loan.any(1)) <= 3)


def share(
    backend: Backend, frame: Array, mask: Array, loan: np.ndarray, densities: np.ndarray
) -> None:
    """Improve a frame whose channels were filled alone. A pair gets a blank plane as its third."""
    related, shape = np.flatnonzero(loan.any(1)).tolist(), (3, *frame.shape[1:])
    now, hidden = backend.xp.zeros(shape, np.float32), backend.xp.zeros(shape, bool)
    units = _units(loan[related][:, related])
    for n, k in enumerate(related):
        now[n], hidden[n] = frame[k] / units[n], mask[k]
    before = now.copy()
    for _ in range(1 + np.searchsorted(THICKER, densities[related].max())):
        traits = backend.traits(backend.blur(backend.slope_products(now), gaussian(SIGMA)))
        for sweep in ROUND:
            now, before = backend.lend(now, before, hidden, traits, sweep), now
    for n, k in enumerate(related):
        frame[k] = now[n] * units[n]


def _units(loan: np.ndarray) -> list[float]:
    """What to divide the channels by, so that none has far more contrast than another.

    They were loaded by their ranges, which one bright sample can stretch.
    """
    hub = np.count_nonzero(loan, axis=1).argmax()  # it is related to all the others
    linked = loan + np.eye(len(loan))
    sizes = np.sqrt(linked[:, hub] / linked[hub])
    sizes /= np.median(sizes)
    return [float(each) for each in sizes / sizes.clip(1 / ALIKE, ALIKE)]
