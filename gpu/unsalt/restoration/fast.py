"""A few steps of AIM, a short descent towards the biharmonic interpolant, and a turn to edges."""

from functools import partial

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.filling import REACH, Recipe
from unsalt.layout import Array
from unsalt.restoration import colour, sharing
from unsalt.restoration.damage import Damage, Filler

# These were fitted together on the tuning images, from 2% to 95% noise and with lines and holes.
RECIPE = Recipe(
    start=np.array([1, 1, 2, 4, 4, 9], np.uint8),
    sweeps=np.array([(0.106, 0), (0.0498, 0.4), (0.0243, 0.164)]),
    steering=(0.306, 0.134, 21.4),
)

# Above these densities, channels borrow from each other twice, and then by local weights.
DENSE, THICK = 0.1, 0.4

HALO = REACH + len(RECIPE.start) + 2 * len(RECIPE.sweeps) + 1
FADING = 8  # an estimate has no say further off, so a round of borrowing adds this to the halo


def prepare(damage: Damage, loans: list[np.ndarray | None] | None = None) -> Filler:
    backend, channels, loans = damage.backend, damage.channels, loans or colour.loans(damage)
    densities = damage.density.reshape(-1, channels).mean(1)
    rounds = [_rounds(*each) for each in zip(loans, densities, strict=True)]

    def fill_frames(image: Array, mask: Array) -> Array:
        image = fill(backend, image, mask)
        for frame, (loan, count) in enumerate(zip(loans, rounds, strict=True)):
            own = slice(frame * channels, (frame + 1) * channels)
            if loan is not None and count == sharing.ROUNDS:
                sharing.share(backend, partial(fill, backend), image[own], mask[own], loan)
            elif loan is not None:
                for channel in np.flatnonzero(loan.any(1)).tolist() * count:
                    backend.borrow(image[own], mask[own], channel, loan[channel], RECIPE)
        return image

    return Filler(fill_frames, HALO + FADING * max(rounds))


def _rounds(loan: np.ndarray | None, density: float) -> int:
    if loan is None:
        return 0
    return sharing.ROUNDS if density > THICK and sharing.suits(loan) else 1 + int(density > DENSE)


def fill(backend: Backend, image: Array, mask: Array) -> Array:
    return backend.interpolate(image, mask, RECIPE)
