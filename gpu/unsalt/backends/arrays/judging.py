"""Compare each pixel of a float32 plane with its neighbours. Values are in 8-bit levels."""

import numpy as np

from unsalt.backends.arrays.stencils import Stencils, reflected
from unsalt.layout import Array

LINES = ((0, 1), (1, 0), (1, 1), (1, -1))  # the four directions through a pixel

# A neighbour's role in `contexts`. Sums over a 7 × 7 square keep each role in its own six bits.
OTHER, SAME, FAR, CLOSE = 0, 1, 2, 3
INNER_CONTEXTS, OUTER_CONTEXTS = 5**4 * 3, 8 * 3

# The code of a pixel in `prominence`: its height in the low five bits, and three flags.
HEIGHTS = 1.25 + np.arange(32) / 4  # in standard deviations of the local noise
DARK, SHARP, TALL = 32, 64, 128
PAIR_NOISE = 0.7  # of the mean of two pixels, in sigmas
TOWERING = 9.0  # the last of the heights
BLEND = 1 / 24  # makes a mean: two parts of the flattest direction, and one of all four
CLIMB = 1.5  # how much taller a star can be than the narrow background makes it look

UNHEARD_OF = 1e-12  # no value is less likely than this, so one that noise never takes is trusted


class Judging(Stencils):
    def predict(
        self, image: Array, weight: Array, taps: np.ndarray, prior: Array, pull: float
    ) -> Array:
        """The weighted mean of each pixel's neighbours, and of `prior` with the weight `pull`.

        The middle tap must be 1, so that the pixel itself cancels.
        """
        weighted = weight * image
        total = self.blur(weighted, taps) - weighted + pull * prior
        return total / (self.xp.maximum(self.blur(weight, taps) - weight, 0) + pull)

    def trust(
        self,
        image: Array,
        trusted: Array,
        error: Array,
        scale: Array,
        odds: Array,
        model: np.ndarray,
    ) -> Array:
        """The chance that each pixel is true, given the density `odds` of noise at its value.

        A true pixel is near either its neighbours' mean (by `error`), or the mean of two trusted
        neighbours in a line, both on the local `scale`. `model` is described in `weighing`.
        """
        gain, floor, line_gain, line_floor, slack, diagonal, doubt, lines = model.tolist()
        along, support = 0.0, doubt
        pixels, weights = self._opposites(image), self._opposites(trusted)
        for index, ((a, b), (trust_a, trust_b)) in enumerate(zip(pixels, weights, strict=True)):
            weight = trust_a * trust_b * (diagonal if index > 1 else 1.0)
            width = scale * line_gain + line_floor + abs(a - b) * slack
            along = along + weight * _heavy_tailed(image - (a + b) * 0.5, width)
            support = support + weight
        signal = _heavy_tailed(error, scale * gain + floor) + lines * along / support + UNHEARD_OF
        return signal / (signal + odds)

    def prominence(
        self, image: Array, narrow: Array, wide: Array, sigma: Array, limits: np.ndarray
    ) -> Array:
        """Code how each pixel stands out from a narrow and a wide background, as uint8.

        `limits` is (weight of the wide background, sharpness, height of a tall pixel). A pixel is
        sharp if it stands out by that share of its height, above all in its flattest
        direction, give or take the noise of the neighbours that it is compared with.
        """
        xp, (weight, sharpness, tall) = self.xp, limits.tolist()
        near, far = image - narrow, image - wide
        broad = abs(far) * weight
        broad = broad * (broad > sigma * TOWERING)  # anything less may be the picture's own relief
        excess, height = xp.where(broad > abs(near), far, near), xp.maximum(broad, abs(near))
        # The narrow background climbs a focused star's flanks, so the wide one has a say here.
        full = xp.maximum(abs(excess), xp.minimum(abs(far), abs(near) * CLIMB))
        dark = excess < 0
        a, b, c, d = (one + other for one, other in self._opposites(image))
        lowest = xp.minimum(xp.minimum(a, b), xp.minimum(c, d))
        highest = xp.maximum(xp.maximum(a, b), xp.maximum(c, d))
        rise = image - (xp.where(dark, lowest, highest) * 8 + ((a + b) + (c + d))) * BLEND
        sharp = xp.where(dark, -rise, rise) > full * sharpness - sigma * PAIR_NOISE
        steps = (height / sigma * 4 - 5).clip(0, 31).astype(np.uint8)
        flags = [(dark, DARK), (sharp, SHARP), (xp.minimum(abs(near), abs(far)) > tall, TALL)]
        return steps + sum(flag * np.uint8(bit) for flag, bit in flags)

    def contexts(self, roles: Array) -> Array:
        """Code the roles around each pixel, and in the lowest bit whether its own is SAME.

        The inner context counts SAME and FAR beside and diagonal to the pixel, and CLOSE in both.
        The outer one grades how many of the other 40 pixels within three are SAME, and FAR.
        """
        xp = self.xp
        own = self.upload(np.array([0, 1, 64, 4096], np.float32))[roles]
        seven, three, corners = (
            self.blur(own, np.array(taps, np.float32)).astype(np.int32)
            for taps in ([1] * 7, [1, 1, 1], [1, 0, 1])
        )
        around, ring = three - own.astype(np.int32), seven - three
        sides = around - corners
        inner = (
            (sides & 63) * 125 + (sides >> 6 & 63) * 25 + (corners & 63) * 5 + (corners >> 6 & 63)
        )
        inner = inner * 3 + xp.minimum(((around >> 12) + 1) >> 1, 2)
        outer = ((ring & 63) * 3 >> 4) * 3 + xp.minimum(((ring >> 6 & 63) + 6) >> 3, 2)
        return ((inner * OUTER_CONTEXTS + outer) * 2 + (roles == SAME)).astype(np.int32)

    def _opposites(self, image: Array) -> list[tuple[Array, Array]]:
        height, width = image.shape
        rows, columns = (self.upload(reflected(length, 1)) for length in image.shape)
        padded = image.take(rows, axis=0).take(columns, axis=1)

        def shifted(dy: int, dx: int) -> Array:
            return padded[1 + dy : 1 + dy + height, 1 + dx : 1 + dx + width]

        return [(shifted(dy, dx), shifted(-dy, -dx)) for dy, dx in LINES]


def _heavy_tailed(error: Array, width: Array) -> Array:
    """Student's density with five degrees of freedom, but for a constant factor."""
    inverse = 1 / width
    ratio = error * inverse
    bell = 1 / (1 + ratio * ratio)
    return bell * bell * bell * inverse
