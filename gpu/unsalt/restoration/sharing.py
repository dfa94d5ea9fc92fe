"""In dense noise, three channels are repaired together, each from the samples of all.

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
HUE, BRIGHTNESS = np.array([(0.305, 0.009, 0.324, 0.187), (0.405, -0.041, 0.356, 0.249)])
SPREAD, TRUST = (0.051, 0.264, 0.101), 1.083
STRIDES = ((1.301, 1.04, 0.628), (1.197, 1.205, 0.373), (1.042, 0.68, 0.46))
SIGMA = 1.0  # slopes are pooled over this many blocks
PULL = 0.04  # towards equal shares, or towards none where the channels' slopes cancel
DOUBT = (0.037, 9.7)  # where the shares explain all of the slopes, and where they explain none
EXPLAINED = 2.12  # the weight of the part that they explain, against the rest
FLAT = 1e-16  # keeps a flat area from dividing 0 by 0. Nothing else depends on the contrast

ROUNDS, THICKER = 2, (0.55, 0.85, 0.92)  # above each of these densities, a channel needs one more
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
    for n, k in enumerate(related):
        now[n], hidden[n] = frame[k], mask[k]
    before = now.copy()
    for _ in range(ROUNDS + np.searchsorted(THICKER, densities[related].max())):
        traits = _traits(backend, now)
        for sweep in ROUND:
            now, before = backend.lend(now, before, hidden, traits, sweep), now
    for n, k in enumerate(related):
        frame[k] = now[n]


def _traits(backend: Backend, frame: Array) -> Array:
    """What `lend` needs to know of each block."""
    xp, sums = backend.xp, backend.blur(backend.slope_products(frame), gaussian(SIGMA))
    lent, whole, edge = sums[:3], sums[3] + FLAT, sums[4:]
    energy = abs(lent.mean(0)) + FLAT
    shares = (lent + PULL * energy) / (energy + PULL * whole)
    left = xp.maximum(whole - (lent * lent).mean(0) / energy, 0)
    doubt = DOUBT[0] + DOUBT[1] * left / (left + EXPLAINED * energy)
    return xp.concatenate([shares, doubt[None], edge / whole])
