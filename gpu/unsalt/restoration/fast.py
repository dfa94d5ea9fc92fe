"""A few steps of AIM, a short descent towards the biharmonic interpolant, and a turn to edges."""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.filling import REACH
from unsalt.layout import Array
from unsalt.restoration import aim
from unsalt.restoration.damage import Damage, Filler

# These were fitted together on the tuning images, from 10% to 95% noise.
START = aim.schedule(np.array([0.72]))[:, :6]  # AIM's first steps, as if at this density
SWEEPS = np.array([(0.043, 0), (0.089, 0.19), (0.051, 0.69), (0.023, 0.13)])  # (step, momentum)
STEERING = (0.164, 0.173, 13.4)

HALO = REACH + START.shape[1] + 2 * len(SWEEPS) + 1


def prepare(damage: Damage) -> Filler:
    return Filler(lambda image, mask: fill(damage.backend, image, mask), HALO)


def fill(backend: Backend, image: Array, mask: Array) -> Array:
    image = backend.rough_fill(image, mask, START.repeat(len(image), axis=0))
    return backend.steer(backend.relax(image, mask, SWEEPS), mask, STEERING)
