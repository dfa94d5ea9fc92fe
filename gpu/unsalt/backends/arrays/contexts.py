"""Sort pixels by the pattern of their neighbours."""

import numpy as np

from unsalt.backends.arrays.stencils import Stencils
from unsalt.layout import Array

# A neighbour's role in `contexts`. Sums over a 7 × 7 square keep each role in its own six bits.
OTHER, SAME, FAR, CLOSE = 0, 1, 2, 3
FAR_GRADES = 3  # the last digit of an outer context
INNER_CONTEXTS, OUTER_CONTEXTS = 5**4 * 3, 8 * FAR_GRADES


class Contexts(Stencils):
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
