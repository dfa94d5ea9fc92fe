"""What people do to a measured frame before they send it. Each step treats the truth alike."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from training import noises
from training.common import Dice, Scene, as_bytes

# Both the argument and the result are the image and its truth, stacked.
Step = Callable[[Dice, Scene, np.ndarray], np.ndarray]


def subtracted(dice: Dice, scene: Scene, both: np.ndarray) -> np.ndarray:
    """Less a dark frame, whose own hot pixels are now cold ones."""
    cold = noises.hot_pixels(dice, scene, np.zeros(both.shape[1:]))
    return np.array([both[0] - cold * dice.pick(1, 1, 1, dice.log(1, 1e4)), both[1]], np.float32)


def floored(dice: Dice, scene: Scene, both: np.ndarray) -> np.ndarray:
    """Less its background, with zeros for what fell below that."""
    floor = np.quantile(both[1], dice.uniform(0.2, 0.9), method="lower")
    return np.asarray(np.maximum(both, floor) - floor)


def compressed(dice: Dice, scene: Scene, both: np.ndarray) -> np.ndarray:
    """Its root or its logarithm, in which spots are far less tall."""
    light = both.clip(0).astype(np.float32)
    return dice.pick(np.sqrt(light), np.log1p(light))


def absorbance(dice: Dice, scene: Scene, both: np.ndarray) -> np.ndarray:
    """What a tomogram is reconstructed from. Its spots are dark."""
    light = both.clip(0).astype(np.float32) + np.float32(scene.sigma * dice.log(0.05, 1))
    return np.asarray(np.log(np.quantile(light[1], 0.95) * dice.log(0.9, 3) / light), np.float32)


def displayed(dice: Dice, scene: Scene, both: np.ndarray) -> np.ndarray:
    """Stretched into bytes, as a viewer saves it, with a little of each end cut off."""
    cut = dice.log(1e-4, 0.02)
    low, high = np.quantile(both[1].astype(float), [dice.pick(0, cut, cut), 1 - cut])
    shades = ((both - low) / (high - low or scene.sigma)).clip(0, 1)
    shades = as_bytes(255 * shades ** dice.pick(1, 1, 1, dice.uniform(0.4, 1)))
    return shades.repeat(3, 3) if shades.shape[3] == 1 and dice.chance(0.2) else shades


def resampled(dice: Dice, scene: Scene, both: np.ndarray) -> np.ndarray:
    """Aligned to another frame, or enlarged, so that a lone photon covers several pixels."""
    angle, zoom = dice.pick((dice.log(0.005, 0.8), 1), (0, 1), (0, 2), (0, dice.uniform(1.2, 3)))
    matrix, order = np.eye(3), dice.pick(0, 1, 3) if zoom > 1 else dice.pick(1, 3)
    matrix[:2, :2] = np.array([[1, -angle], [angle, 1]]) / np.hypot(1, angle) / zoom
    offset = (*dice.random(2), 0)
    image, truth = (
        ndimage.affine_transform(each, matrix, offset, None, np.float32, order, "mirror")
        for each in both
    )
    return np.array([image, np.where(abs(image - truth) < scene.sigma, image, truth)])


def framed(dice: Dice, scene: Scene, both: np.ndarray) -> np.ndarray:
    """Blanked outside a round or a square field of view."""
    y, x = (np.arange(side) - side * dice.uniform(0.4, 0.6) for side in both.shape[1:3])
    gaps = dice.pick(np.hypot, np.hypot, np.maximum)(abs(y[:, None]), abs(x))
    blank = dice.pick(0, scene.white, np.median(both[1]), both[1].max())
    inside = gaps < max(both.shape[1:3]) * dice.uniform(0.2, 0.55)
    return np.where(inside[..., None], both, blank).astype(both.dtype)


def transformed(dice: Dice, scene: Scene, both: np.ndarray) -> np.ndarray:
    """Through a Fourier transform and back, which leaves errors of rounding where zeros were."""
    real = np.dtype(dice.pick("float32", "float64"))
    errors = np.finfo(real).eps * dice.log(0.1, 10) * both[1].std() * dice.grain(both.shape[1:])
    return np.asarray(dice.pick(np.positive, np.abs)(both + errors.astype(real)), real)


def unchanged(dice: Dice, scene: Scene, both: np.ndarray) -> np.ndarray:
    return both


_USUAL: dict[Step, float] = {
    subtracted: 5,
    floored: 3,
    compressed: 3,
    displayed: 8,
    framed: 3,
    unchanged: 75,
}
SPARSE = {**_USUAL, displayed: 20, resampled: 14, transformed: 4}  # how often, for counts
OTHERS = {**_USUAL, absorbance: 8}
