"""Where sensor noise outweighs detail, an interpolant copies it. A wider mean is better."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from unsalt.layout import Array
from unsalt.restoration.damage import Damage, Filler
from unsalt.tiles import scattered

SITES = 2**11
MOST_DENSITY = 0.2  # above this, runs of five clean pixels are too rare to measure the grain

# White noise curves as much over one pixel as over two, and a photograph about half as much.
# Between these ratios the correction fades in.
WHITENESS = (0.8, 0.92)
REACH = 3.5  # detail within this many sigmas of the mean is taken for grain


def aware(prepare: Callable[[Damage], Filler]) -> Callable[[Damage], Filler]:
    """Wrap a method, so that in grainy planes its estimates settle towards the local mean."""

    def wrapped(damage: Damage) -> Filler:
        backend, filler, limits = damage.backend, prepare(damage), REACH * _sigma(damage)
        if not limits.any():
            return filler
        loaded = np.maximum(limits * damage.gain, 1e-30)
        reach = backend.upload(loaded.astype(np.float32)[:, None, None])

        def fill(image: Array, mask: Array) -> Array:
            return backend.settle(filler.fill(image, mask), mask, reach)

        return replace(filler, fill=fill, halo=filler.halo + 2 * (filler.tile is None))

    return wrapped


def _sigma(damage: Damage) -> np.ndarray:
    """Per plane, the sigma of its white noise, or 0 where that is not what dominates."""
    backend, (count, height, width) = damage.backend, damage.planes.shape
    sigma = np.zeros(count)
    if damage.density.min() > MOST_DENSITY or height * (width - 4) < SITES:
        return sigma
    rows, columns = np.divmod(scattered(height * (width - 4), SITES), width - 4)
    places = (rows * width + columns)[:, None] + np.arange(5)
    samples = backend.sample_clean(damage.planes, damage.mask, places) / 4
    for plane in np.flatnonzero(damage.density <= MOST_DENSITY):
        a, b, c, d, e = samples[plane][~np.isnan(samples[plane]).any(1)].T
        if len(c) > SITES // 8:
            near, far = (_typical(abs(left - 2 * c + right)) for left, right in ((b, d), (a, e)))
            fade = np.interp(near / (far or np.inf), WHITENESS, (0, 1))
            sigma[plane] = fade * near * 4 / (0.66 * 6**0.5)
    return sigma


def _typical(sizes: np.ndarray) -> float:
    """The mean of all but the largest tenth: 0.66 sigma, for Gaussian noise."""
    return float(np.sort(sizes)[: len(sizes) * 9 // 10].mean())
