"""Weigh each pixel's fit with its neighbours against the rate of noise at its value.

Every round predicts a pixel from the neighbours that the last round trusted, measures how well
such predictions do nearby, and turns the miss into a new degree of trust by Bayes' rule.
"""

import numpy as np

from unsalt.detection.scene import Scene
from unsalt.layout import Array
from unsalt.tiles import Tile

# These were fitted together on the tuning images, with random values from 1% to 60%.
MEAN_TAPS = np.array([0.06, 0.29, 1, 0.29, 0.06], np.float32)
SCALE_TAPS = np.ones(7, np.float32)
USUAL_ERROR, USUAL_WEIGHT = 8.0, 0.4  # the scale that is assumed where nothing is trusted
MODEL = np.array(
    [
        *(1.6, 0.6),  # the width about the neighbours' mean: gain on the scale, and floor
        *(0.71, 0.86, 0.2),  # the width about a line's mean: the same, and gain on its ends' gap
        0.33,  # the weight of a diagonal line
        0.15,  # the weight of having no trusted line
        0.6,  # the weight of the lines against the mean
    ],
    np.float32,
)
SUSPICION = 2.1  # a missed impulse costs more than a true pixel that is estimated
TRUSTED = 0.46


def impulses(scene: Scene, mask: Array, odds: np.ndarray, density: float, unit: float) -> Array:
    """`odds` is, per level, the share of all pixels that noise puts in one unit of value there.

    Pixels in `mask` are taken as noise from the start.
    """
    backend, xp = scene.backend, scene.backend.xp
    rounds = 3 + int(10 * density)
    table = (SUSPICION * odds * scene.options.sensitivity**4 / max(1 - density, 0.05)).astype(
        np.float32
    )

    def weigh(image: Array, tile: Tile) -> Array:
        odds = backend.lookup(scene.plane[tile.outer], scene.levels.edges, table)
        odds = xp.where(mask[tile.outer], np.float32(1e20), odds)
        trusted, usual = (~mask[tile.outer]).astype(np.float32), xp.full_like(image, USUAL_ERROR)
        for _ in range(rounds):
            error = abs(image - backend.predict(image, trusted, MEAN_TAPS, image, 1e-5))
            scale = abs(backend.predict(error, trusted, SCALE_TAPS, usual, USUAL_WEIGHT))
            trusted = backend.trust(image, trusted, error, scale, odds, MODEL)
        return trusted < TRUSTED

    reach = len(MEAN_TAPS) // 2 + len(SCALE_TAPS) // 2
    return scene.map_tiles(weigh, rounds * reach, unit)
