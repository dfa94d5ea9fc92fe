"""Where sensor noise outweighs detail, an interpolant copies it. A wider mean is better."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from unsalt.backends.arrays.lending import BLOCK
from unsalt.layout import Array
from unsalt.restoration.damage import Damage, Filler
from unsalt.tiles import scattered

SITES = 2**11
MOST_DENSITY = 0.2  # above this, runs of five clean pixels are too rare to measure the grain

# White noise curves as much over one pixel as over two, and a photograph about half as much.
# Between these ratios the correction fades in.
WHITENESS = (0.8, 0.92)
REACH = 3.5  # detail within this many sigmas of the mean is taken for grain
COUNTS = 2.0  # and so many counts more, for a few photons are far from Gaussian

# Among counts that never bend by so many, the largest bends are lone photons and not edges, if the
# ratio over all of them is at least this.
FEW, LONE = 12, 0.7


def aware(prepare: Callable[[Damage], Filler]) -> Callable[[Damage], Filler]:
    """Wrap a method, so that in grainy planes its estimates settle towards the local mean."""

    def wrapped(damage: Damage) -> Filler:
        backend, filler, limits = damage.backend, prepare(damage), _limits(damage)
        if not limits.any():
            return filler
        reach = backend.upload(np.maximum(limits, 1e-30).astype(np.float32)[:, None, None])

        def fill(image: Array, mask: Array) -> Array:
            return backend.settle(filler.fill(image, mask), mask, reach)

        wider = BLOCK * (filler.tile is None)  # 2 would do, but tiles must keep their grid
        return replace(filler, fill=fill, halo=filler.halo + wider)

    return wrapped


def _limits(damage: Damage) -> np.ndarray:
    """Per loaded plane, how far its white noise reaches, or 0 where that is not what dominates."""
    backend, (count, height, width) = damage.backend, damage.planes.shape
    limits = np.zeros(count)
    if damage.density.min() > MOST_DENSITY or height * (width - 4) < SITES:
        return limits
    rows, columns = np.divmod(scattered(height * (width - 4), SITES), width - 4)
    places = (rows * width + columns)[:, None] + np.arange(5)
    samples = backend.sample_clean(damage.planes, damage.mask, places)
    for plane in np.flatnonzero(damage.density <= MOST_DENSITY):
        runs = samples[plane][~np.isnan(samples[plane]).any(1)]
        if len(runs) > SITES // 8:
            several = damage.high[plane] > damage.low[plane] + 1  # 0 and 1 may be ink and paper
            step = damage.gain[plane] * (several and np.array_equal(runs, np.rint(runs)))
            limits[plane] = _limit((runs - damage.origin[plane]) * damage.gain[plane], step)
    return limits


def _limit(runs: np.ndarray, count: float) -> float:
    """`count` is the size of one, or 0 if the values are not counts."""
    a, b, c, d, e = runs.T
    bends = np.sort([abs(b - 2 * c + d), abs(a - 2 * c + e)])
    near, far = bends[:, : len(c) * 9 // 10].mean(1)  # without the edges
    sigma = near / (0.66 * 6**0.5)  # for Gaussian noise, that mean is 0.66 of its sigma
    sparse = bends[0, -1] < FEW * count and bends[0].sum() > LONE * bends[1].sum()
    fade = 1 if sparse else np.interp(near / (far or np.inf), WHITENESS, (0, 1))
    return float(fade * (REACH * sigma + COUNTS * count))
