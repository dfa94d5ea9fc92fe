"""Weigh each pixel's fit with its neighbours against the rate of noise at its value.

Every round predicts a pixel from the neighbours that the last round trusted, measures how well
such predictions do nearby, and turns the miss into a new degree of trust by Bayes' rule.
"""

import numpy as np

from unsalt.detection.scene import Scene
from unsalt.layout import Array
from unsalt.tiles import Tile

# These were fitted together on the tuning images, with random values from 1% to 60%.
MEAN_TAPS = np.array([0.04, 0.14, 1, 0.14, 0.04], np.float32)
SHARP_TAPS = np.array([-0.25, 1, -0.25], np.float32)  # follows ridges, which a mean flattens
SHARP_SHARE = 0.56
SCALE_TAPS = np.array([0.67, 1, 1, 1, 1, 1, 0.67], np.float32)
USUAL_ERROR, USUAL_WEIGHT = 17.0, 0.19  # the scale that is assumed where nothing is trusted
MODEL = np.array(
    [
        *(2.4, 0.4),  # the width about the prediction: gain on the scale, and floor
        *(1.0, 1.2, 0.2),  # the width about a line's mean: the same, and gain on its ends' gap
        0.33,  # the weight of a diagonal line
        0.225,  # the weight of having no trusted line
        0.9,  # the weight of the lines against the prediction
    ],
    np.float32,
)
SUSPICION = 3.2  # also makes up for the factors that the densities leave out
TRUSTED = 0.46

_SHARP_GAIN = 1 / (1 - float(SHARP_TAPS.sum()) ** 2)  # so that the neighbours' weights sum to one


def impulses(scene: Scene, mask: Array, odds: np.ndarray, density: float, unit: float) -> Array:
    """`odds` is, per level, the share of all pixels that noise puts in one unit of value there.

    Pixels in `mask` are taken as noise from the start.
    """
    backend, xp = scene.backend, scene.backend.xp
    rounds = 4 + int(10 * density)
    table = (SUSPICION * odds * scene.options.sensitivity**4 / max(1 - density, 0.05)).astype(
        np.float32
    )

    def weigh(image: Array, tile: Tile) -> Array:
        odds = backend.lookup(scene.plane[tile.outer], scene.levels.edges, table)
        odds = xp.where(mask[tile.outer], np.float32(1e20), odds)
        trusted, usual = (~mask[tile.outer]).astype(np.float32), xp.full_like(image, USUAL_ERROR)
        for turn in range(rounds):
            expected = backend.predict(image, trusted, MEAN_TAPS, image, 1e-5)
            if turn:
                mended = expected + trusted * (image - expected)
                sharp = (mended - backend.blur(mended, SHARP_TAPS)) * _SHARP_GAIN
                expected = expected + SHARP_SHARE * (sharp - expected)
            error = abs(image - expected)
            scale = abs(backend.predict(error, trusted, SCALE_TAPS, usual, USUAL_WEIGHT))
            trusted = backend.trust(image, trusted, error, scale, odds, MODEL)
        return trusted < TRUSTED

    reach = sum(len(taps) // 2 for taps in (MEAN_TAPS, SHARP_TAPS, SCALE_TAPS))
    return scene.map_tiles(weigh, rounds * reach, unit)
