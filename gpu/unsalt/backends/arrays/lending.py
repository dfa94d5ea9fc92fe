"""Compare the detail of planes, and pass it from one to another, with a weight for each block."""

import numpy as np

from unsalt.backends.base import Device
from unsalt.layout import Array

STEP = 2  # slopes are taken at every second pixel, over as many
BLOCK = 2 * STEP  # the side of a block, which so has four of them in each direction


def blocks_of(length: int, count: int) -> np.ndarray:
    """The block of each pixel along an axis. The last one may take a pixel more."""
    return np.minimum(np.arange(length) // BLOCK, count - 1)


def block_counts(shape: tuple[int, ...]) -> tuple[int, int]:
    """A block's last slopes end on the first pixels of the next, or else at the border."""
    return -((1 - shape[-2]) // BLOCK), -((1 - shape[-1]) // BLOCK)


class Lending(Device):
    def slope_products(self, guides: Array, own: Array) -> Array:
        """For the slopes p and q of two guides and t of `own`: each block's pp, qq, pq, pt, qt."""
        xp, (rows, columns) = self.xp, block_counts(own.shape)
        some = xp.concatenate([guides, own[None]]).astype(np.float32, copy=False)
        for axis, count in ((1, rows), (2, columns)):
            sites = np.arange(0, count * BLOCK + 1, STEP).clip(max=some.shape[axis] - 1)
            some = some.take(self.upload(sites), axis=axis)
        p, q, t = xp.stack([some[:, 1:, :-1], some[:, :-1, 1:]], 1) - some[:, None, :-1, :-1]
        products = xp.stack([p * p, q * q, p * q, p * t, q * t])
        return products.reshape(5, 2, rows, 2, columns, 2).sum((1, 3, 5))

    def add_detail(self, plane: Array, guide: Array, seen: Array, weights: Array) -> None:
        """Add what `guide` has beyond `seen`, times the weight of each block."""
        for axis in (1, 0):
            blocks = blocks_of(plane.shape[axis], weights.shape[axis])
            weights = weights.take(self.upload(blocks), axis=axis)
        plane += (guide - seen) * weights
