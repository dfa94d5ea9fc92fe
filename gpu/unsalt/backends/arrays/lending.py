"""Smooth three channels together: along edges, and their hue more than their brightness.

A frame is float32 (3, row, column).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unsalt.backends.base import Device
from unsalt.layout import Array

PITCH = 2  # slopes are taken at every second pixel
BLOCK = 2 * PITCH  # the side of a block, which so has four of them


class Sweep(NamedTuple):
    """The weights of `lend`."""

    own: Sequence[float]  # of each of a channel's `bends`
    common: Sequence[float]  # of their means over the channels
    momentum: float
    spread: Sequence[float]  # of a channel's own sides, of all channels', and of their corners
    trust: float  # in the pixel's other channels

    def flat(self) -> np.ndarray:
        return np.array([*self.own, *self.common, self.momentum, *self.spread, self.trust], "f4")


def bends(pixel: Array, pairs: Array, cosine: Array, sine: Array) -> Array:
    """The curvature over sides and over corners, and how much more of each lies along the edge."""
    across, down, falling, rising = pairs
    sides, corners = across + down - pixel * 4, falling + rising - pixel * 4
    return sides, corners, (down - across) * cosine, (rising - falling) * sine


def weigh(four: Array, weights: Array) -> Array:
    return four[0] * weights[0] + four[1] * weights[1] + four[2] * weights[2] + four[3] * weights[3]


def block_counts(shape: tuple[int, ...]) -> tuple[int, int]:
    return -(-shape[-2] // BLOCK), -(-shape[-1] // BLOCK)


class Lending(Device):
    def slope_products(self, frame: Array) -> Array:
        """Six sums for each block. The first three are each channel's slope times their mean.

        The others are means over the channels: of x² + y², of x² - y², and of 2xy.
        """
        xp, (rows, columns) = self.xp, block_counts(frame.shape)

        def at(dy: int, dx: int) -> Array:
            down = np.arange(dy, dy + rows * BLOCK, PITCH).clip(0, frame.shape[1] - 1)
            across = np.arange(dx, dx + columns * BLOCK, PITCH).clip(0, frame.shape[2] - 1)
            return frame.take(self.upload(down), axis=1).take(self.upload(across), axis=2)

        y, x = at(1, 0) - at(-1, 0), at(0, 1) - at(0, -1)
        tensor = xp.stack([x * x + y * y, x * x - y * y, 2 * x * y]).mean(1)
        products = xp.concatenate([y * y.mean(0) + x * x.mean(0), tensor])
        return products.reshape(6, rows, 2, columns, 2).sum((2, 4))

    def lend(self, frame: Array, before: Array, mask: Array, traits: Array, sweep: Sweep) -> Array:
        """One step for the masked samples. `before` is the last step's frame, and may be reused.

        `traits` has six numbers a block: each channel's share in a change of brightness, the doubt
        in those shares, and the cosine and sine of twice the slope's angle, less where it is vague.
        """
        for axis in (2, 1):
            traits = traits.take(self.upload(np.arange(frame.shape[axis]) // BLOCK), axis=axis)
        shares, (doubt, *edge), known = traits[:3], traits[3:], ~mask
        curved = bends(frame, self._pairs(frame), *edge)
        pull = weigh(curved, sweep.own) + shares * weigh([b.mean(0) for b in curved], sweep.common)
        pull += sweep.momentum * (frame - before)

        # A known sample cannot follow its pull. Those beside it give way instead.
        across, down, falling, rising = self._pairs(pull * known)
        own, sides, corners = sweep.spread
        common = (sides * (across + down) + corners * (falling + rising)).mean(0)
        pull -= own * (across + down) + shares * common

        # And so do the pixel's other channels.
        heard = shares * known
        wrong = sweep.trust * (heard * pull).sum(0) / ((heard * shares).sum(0) + doubt)
        return frame + mask * (pull - shares * wrong)

    def _pairs(self, frame: Array) -> list[Array]:
        """Sums of opposite neighbours: across, down, on the falling and on the rising diagonal."""
        padded = self.xp.pad(frame, ((0, 0), (1, 1), (1, 1)), mode="edge")
        spans = slice(0, -2), slice(1, -1), slice(2, None)
        return [
            padded[:, spans[y], spans[x]] + padded[:, spans[2 - y], spans[2 - x]]
            for y, x in ((1, 0), (0, 1), (0, 0), (0, 2))
        ]
