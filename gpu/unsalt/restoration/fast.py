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

SHARED = 0.015  # above this density a few channels are repaired together, which reads every pixel
DENSE = 0.1  # and above this they need not borrow first, while more channels borrow twice
STARVED = 0.7  # a share of a lender's clean samples

HALO = REACH + len(RECIPE.start) + 2 * len(RECIPE.sweeps) + 1
FADING = 8  # an estimate has no say further off, so a round of borrowing adds this to the halo


def prepare(damage: Damage, loans: list[np.ndarray | None] | None = None) -> Filler:
    backend, channels, loans = damage.backend, damage.channels, loans or colour.loans(damage)
    densities, shared = damage.density.reshape(-1, channels), are_shared(damage, loans)
    dense = _densities(damage, loans) > DENSE
    rounds = (1 + dense) * [loan is not None for loan in loans]

    def fill_frames(image: Array, mask: Array) -> Array:
        image = fill(backend, image, mask)
        for frame, loan in enumerate(loans):
            own = slice(frame * channels, (frame + 1) * channels)
            if loan is None:
                continue
            borrowers = np.flatnonzero(loan.any(1)).tolist() * int(rounds[frame])
            if shared[frame] and dense[frame]:
                borrowers = _starved(loan, densities[frame])
            for channel in borrowers:
                backend.borrow(image[own], mask[own], channel, loan[channel], RECIPE)
            if shared[frame]:
                sharing.share(backend, image[own], mask[own], loan, densities[frame])
        return image

    halo = HALO + FADING * int(np.max(rounds + (shared & ~dense)))
    halo += -halo % BLOCK  # so that all tiles sample the same pixels
    return Filler(fill_frames, halo, light=not (dense | shared).any())


def are_shared(damage: Damage, loans: list[np.ndarray | None]) -> np.ndarray:
    """Per frame, whether its channels are repaired together."""
    related = [loan is not None and sharing.suits(loan) for loan in loans]
    return np.asarray((_densities(damage, loans) > SHARED) & related)


def _starved(loan: np.ndarray, densities: np.ndarray) -> list[int]:
    """The channels with far fewer samples than a lender. Sweeps would be slow to fill them."""
    best = ((1 - densities) * (loan > 0)).max(1)
    return [int(channel) for channel in np.flatnonzero(1 - densities < STARVED * best)]


def _densities(damage: Damage, loans: list[np.ndarray | None]) -> np.ndarray:
    """Per frame. Beside related channels, a blank or unrelated one does not count."""
    frames = zip(damage.density.reshape(-1, damage.channels), loans, strict=True)
    return np.array([(d if loan is None else d[loan.any(1)]).mean() for d, loan in frames])


def fill(backend: Backend, image: Array, mask: Array) -> Array:
    return backend.interpolate(image, mask, RECIPE)
