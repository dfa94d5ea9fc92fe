"""Where channels are hit in different places, each lends its detail to the others.

A channel less the mean of the others is much smoother than the channel, so it is easier to repair.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.layout import Array
from unsalt.restoration.damage import Damage
from unsalt.tiles import scattered

MOST_CHANNELS = 8
SITES, SIDE = 2**8, 8  # pairs of adjacent squares that are sampled

# These were chosen on the training photographs, from 1% to 95% noise.
LEAST_INDEPENDENCE = 0.2  # of the partly hit pixels that chance would give
ALIKE = (0.15, 0.4)  # between these correlations with the others, a channel borrows more and more
LEAST_PAIRS = 16


def loans(damage: Damage) -> list[np.ndarray | None]:
    """For each frame, the matrix from its loaded channels to what each borrows, if any does."""
    backend, channels, (count, height, width) = damage.backend, damage.channels, damage.planes.shape
    if not 1 < channels <= MOST_CHANNELS or height < SIDE or width < 2 * SIDE:
        return [None] * (count // channels)
    across = width - 2 * SIDE + 1
    top, left = np.divmod(scattered((height - SIDE + 1) * across, SITES), across)
    corners = (top * width + left)[:, None, None] + SIDE * np.c_[:2]
    places = corners + (np.c_[:SIDE] * width + np.r_[:SIDE]).ravel()
    squares = backend.sample_clean(damage.planes, damage.mask, places)
    squares *= damage.gain[:, None, None, None]
    return [_loan(frame) for frame in squares.reshape(-1, channels, *squares.shape[1:])]


def lent(backend: Backend, estimate: Array, loan: np.ndarray) -> Array:
    """What the channels of one frame lend, for each row of `loan`."""
    return backend.mix(estimate[None].astype(np.float32, copy=False), loan[None])[0]


def _loan(squares: np.ndarray) -> np.ndarray | None:
    """`squares` is (channel, site, 2, pixel), and NaN where masked."""
    hidden, channels = np.isnan(squares), len(squares)
    density = hidden.mean((1, 2, 3))
    by_chance = 1 - density.prod() - (1 - density).prod()
    if (hidden.any(0) & ~hidden.all(0)).mean() < LEAST_INDEPENDENCE * by_chance:
        return None
    with np.errstate(invalid="ignore"):
        means = np.where(hidden, 0, squares).sum(3) / (~hidden).sum(3)
    steps = means[..., 1] - means[..., 0]
    seen = ~np.isnan(steps)
    steps, pairs = np.where(seen, steps, 0), np.einsum("an,bn->ab", seen * 1.0, seen * 1.0)
    if pairs.min() < LEAST_PAIRS:
        return None
    products = np.einsum("an,bn->ab", steps, steps) / pairs
    sizes = np.sqrt(products.diagonal()) + 1e-30
    shares = np.interp(products / sizes / sizes[:, None], ALIKE, (0, 1)) * (1 - np.eye(channels))
    loan = shares / np.maximum(shares.sum(1, keepdims=True), 1) * sizes[:, None] / sizes
    return loan if loan.any() else None
