"""A few steps of AIM, a short descent towards the biharmonic interpolant, and a turn to edges."""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.filling import REACH
from unsalt.layout import Array
from unsalt.restoration import aim, colour
from unsalt.restoration.damage import Damage, Filler

# These were fitted together on the tuning images, from 10% to 95% noise.
START = aim.schedule(np.array([0.72]))[0, :6]  # AIM's first steps, as if at this density
SWEEPS = np.array([(0.043, 0), (0.089, 0.19), (0.051, 0.69), (0.023, 0.13)])  # (step, momentum)
STEERING = (0.164, 0.173, 13.4)
DENSE = 0.1  # above this density, channels borrow from each other twice

HALO = REACH + len(START) + 2 * len(SWEEPS) + 1


def prepare(damage: Damage, loans: list[np.ndarray | None] | None = None) -> Filler:
    backend, channels, loans = damage.backend, damage.channels, loans or colour.loans(damage)
    dense = damage.density.reshape(-1, channels).mean(1) > DENSE
    # For each frame, the channels that borrow in turn, with their weights.
    turns = [
        [] if loan is None else [*enumerate(loan)] * (1 + int(twice))
        for loan, twice in zip(loans, dense, strict=True)
    ]

    def fill_frames(image: Array, mask: Array) -> Array:
        image = fill(backend, image, mask)
        for first, own in zip(range(0, len(image), channels), turns, strict=True):
            frame = image[first : first + channels]
            for channel, weights in own:
                one = slice(first + channel, first + channel + 1)
                backend.lend(frame, channel, -weights)
                image[one] = fill(backend, image[one], mask[one])
                backend.lend(frame, channel, weights)
        return image

    # An estimate has no say further off than a few pixels, so one halo a round is ample.
    return Filler(fill_frames, HALO * (1 + max(map(len, turns)) // channels))


def fill(backend: Backend, image: Array, mask: Array) -> Array:
    return backend.interpolate(image, mask, START, SWEEPS, STEERING)
