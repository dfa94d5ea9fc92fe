"""A few steps of AIM, a short descent towards the biharmonic interpolant, and a turn to edges."""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.filling import REACH, Recipe
from unsalt.backends.arrays.lending import BLOCK
from unsalt.layout import Array
from unsalt.restoration import colour, sharing
from unsalt.restoration.damage import Damage, Filler

# These were fitted together on the tuning images, from 2% to 95% noise and with lines and holes,
# and on simulated drawings. Bolder ones would gain 0.05 dB, but give `best` a worse start.
RECIPE = Recipe(
    start=np.array([1, 1, 2, 4, 5, 13], np.uint8),
    sweeps=np.array([(0.101, 0), (0.0467, 0.48), (0.0231, 0.13)]),
    steering=(0.385, 0.144, 27),
)

# Above these densities, channels borrow from each other twice, and then by local weights.
DENSE, THICK = 0.1, 0.4

HALO = REACH + len(RECIPE.start) + 2 * len(RECIPE.sweeps) + 1
FADING = 8  # an estimate has no say further off, so a round of borrowing adds this to the halo


def prepare(damage: Damage, loans: list[np.ndarray | None] | None = None) -> Filler:
    backend, channels, loans = damage.backend, damage.channels, loans or colour.loans(damage)
    densities = damage.density.reshape(-1, channels).mean(1)
    rounds = [
        0 if loan is None else 1 + int(density > DENSE)
        for loan, density in zip(loans, densities, strict=True)
    ]
    local = [
        loan is not None and density > THICK and sharing.suits(loan)
        for loan, density in zip(loans, densities, strict=True)
    ]

    def fill_frames(image: Array, mask: Array) -> Array:
        image = fill(backend, image, mask)
        for frame, loan in enumerate(loans):
            own = slice(frame * channels, (frame + 1) * channels)
            if loan is not None and local[frame]:
                sharing.share(backend, image[own], mask[own], loan, RECIPE)
            elif loan is not None:
                for channel in np.flatnonzero(loan.any(1)).tolist() * rounds[frame]:
                    backend.borrow(image[own], mask[own], channel, loan[channel], RECIPE)
        return image

    halo = HALO + FADING * (sharing.ROUNDS if any(local) else max(rounds))
    halo += -halo % BLOCK  # so that all tiles sample the same pixels
    return Filler(fill_frames, halo, light=densities.max() <= DENSE)


def fill(backend: Backend, image: Array, mask: Array) -> Array:
    return backend.interpolate(image, mask, RECIPE)
