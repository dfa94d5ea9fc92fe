"""The Adaptive Iterative Mean filter of Hosseini and Marvasti."""

import numpy as np

from unsalt.backends.arrays.filling import FARTHEST_SQUARED, REACH
from unsalt.layout import Array
from unsalt.restoration.damage import Damage, Filler


def prepare(damage: Damage) -> Filler:
    backend = damage.backend
    steps = schedule(damage.density)

    def fill(image: Array, mask: Array) -> Array:
        filled, squared_distance = backend.nearest(image, mask)
        return backend.average(filled, squared_distance, steps)  # equations 8 to 10

    return Filler(fill, halo=REACH + steps.shape[1], tolerance=_tolerance(damage))


def schedule(density: np.ndarray) -> np.ndarray:
    """Per plane and step k, the least squared distance that satisfies DT ≥ k / 3p."""
    rate = 3 * np.maximum(density, 1e-9)[:, None]
    steps = np.arange(1, int(rate.max() * np.sqrt(FARTHEST_SQUARED)) + 1)
    return np.asarray(np.minimum(np.ceil((steps / rate) ** 2 - 1e-9), 255), np.uint8)


def _tolerance(damage: Damage) -> np.ndarray | float:
    """The paper's false-alarm check. Deeper data has its clean range divided into 255 levels."""
    level = 1.0 if damage.planes.dtype == np.uint8 else damage.high / 255 - damage.low / 255
    return damage.options.correlation_threshold * level
