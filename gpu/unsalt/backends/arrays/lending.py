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
PAIRS = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)
SUMS, TRAITS = len(PAIRS) + 2, 6  # a block has so many of each

# These were fitted with those of `restoration/sharing.py`.
GREY = 0.06  # how far the shares lean towards being equal
LEAST_DOUBT, MORE_DOUBT = 0.034, 10.6  # where they explain all of the slopes, and none
EXPLAINED = 1.87  # the weight of the part that they explain, against the rest
BLANK = 1e-16  # keeps a flat area from dividing 0 by 0. Nothing else depends on the contrast


class Sweep(NamedTuple):
    """The weights of `lend`."""

    own: Sequence[float]  # of each of a channel's `bends`
    common: Sequence[float]  # of those of the brightness
    momentum: float
    spread: Sequence[float]  # of a channel's sides, and of the brightness's sides and corners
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


def traits_of(sums: Array) -> Array:
    """The shares are the slopes' principal colour, found by three steps of the power method."""
    unit = 1 / (sums[0] + sums[1] + sums[2] + BLANK)
    aa, bb, cc = sums[0] * unit, sums[1] * unit, sums[2] * unit
    ab, ac, bc = sums[3] * unit, sums[4] * unit, sums[5] * unit
    a, b, c = aa + ab + ac + GREY, ab + bb + bc + GREY, ac + bc + cc + GREY
    for _ in range(2):
        lean = (a + b + c) * (GREY / 3)
        a, b, c = (
            aa * a + ab * b + ac * c + lean,
            ab * a + bb * b + bc * c + lean,
            ac * a + bc * b + cc * c + lean,
        )
    size = 1 / np.sqrt((a * a + b * b + c * c) / 3 + BLANK)
    a, b, c = a * size, b * size, c * size
    part = (aa * a * a + bb * b * b + cc * c * c + (ab * a * b + ac * a * c + bc * b * c) * 2) / 3
    doubt = abs(1 - part) / (abs(1 - part) + part * EXPLAINED) * MORE_DOUBT + LEAST_DOUBT
    return a, b, c, doubt, sums[6] * unit, sums[7] * unit


def block_counts(shape: tuple[int, ...]) -> tuple[int, int]:
    return -(-shape[-2] // BLOCK), -(-shape[-1] // BLOCK)


class Lending(Device):
    def slope_products(self, frame: Array) -> Array:
        """For each block, the products of the slopes of `PAIRS`, and of all: x² - y², and 2xy."""
        xp, (rows, columns) = self.xp, block_counts(frame.shape)

        def at(dy: int, dx: int) -> Array:
            down = np.arange(dy, dy + rows * BLOCK, PITCH).clip(0, frame.shape[1] - 1)
            across = np.arange(dx, dx + columns * BLOCK, PITCH).clip(0, frame.shape[2] - 1)
            return frame.take(self.upload(down), axis=1).take(self.upload(across), axis=2)

        y, x = at(1, 0) - at(-1, 0), at(0, 1) - at(0, -1)
        pairs = [y[a] * y[b] + x[a] * x[b] for a, b in PAIRS]
        products = xp.stack([*pairs, (x * x - y * y).sum(0), (2 * x * y).sum(0)])
        return products.reshape(SUMS, rows, 2, columns, 2).sum((2, 4))

    def traits(self, sums: Array) -> Array:
        """What `lend` needs to know of each block, from `slope_products`.

        That is each channel's share in a change of brightness, the doubt in those shares, and the
        cosine and sine of twice the slope's angle, which are less where it is vague.
        """
        return self.xp.stack(traits_of(sums))

    def lend(self, frame: Array, before: Array, mask: Array, traits: Array, sweep: Sweep) -> Array:
        """One step for the masked samples. `before` is the last step's frame, and may be reused."""
        for axis in (2, 1):
            traits = traits.take(self.upload(np.arange(frame.shape[axis]) // BLOCK), axis=axis)
        shares, (doubt, *edge), known = traits[:3], traits[3:], ~mask

        def brightness(change: Array) -> Array:
            return shares * (shares * change).mean(0)

        curved = bends(frame, self._pairs(frame), *edge)
        pull = weigh(curved, sweep.own) + brightness(weigh(curved, sweep.common))
        pull += sweep.momentum * (frame - before)

        # A known sample cannot follow its pull. Those beside it give way instead.
        across, down, falling, rising = self._pairs(pull * known)
        own, sides, corners = sweep.spread
        pull -= own * (across + down)
        pull -= brightness(sides * (across + down) + corners * (falling + rising))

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
