"""Points of light, and the sensor that counts what falls on it."""

import numpy as np

from training.common import Dice, Family, Scene, Shape, blur, deposit

REACH = 5  # of a point of light, in sigmas


def points(
    dice: Dice,
    shape: Shape,
    density: float,
    faintest: float,
    brightest: float,
    width: float | tuple[float, float],
    centred: bool = False,
) -> np.ndarray:
    """Gaussians with peaks in this range, at any place between pixels or `centred` on them."""
    count = dice.poisson(density * shape[0] * shape[1]) + 1
    down, across = np.broadcast_to(width, 2)
    y, x = (dice.uniform(-1, side, count) for side in shape)
    y = np.rint(y / (pitch := dice.whole(4, 12))) * pitch if dice.chance(0.08) else y
    y, x = np.rint([y, x]) if centred else (y, x)
    peaks = dice.heights(count, faintest, brightest)
    if min(down, across) > 1.3:
        return blur(deposit(shape, y, x, peaks * 2 * np.pi * down * across, True), (down, across))
    rows, tall = _profiles(y, down, shape[0])
    columns, wide = _profiles(x, across, shape[1])
    places, amounts = rows[:, None] * shape[1] + columns, tall[:, None] * (peaks * wide)
    total = np.bincount(places.ravel(), amounts.ravel(), shape[0] * shape[1])
    return total.reshape(shape).astype(np.float32)


def _profiles(centres: np.ndarray, width: float, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Along one axis, the pixels that each Gaussian reaches, and its height there."""
    reach = round(REACH * width)
    at = np.rint(centres).astype(int) + np.c_[-reach : reach + 1]
    inside = at.clip(0, side - 1)
    return inside, np.exp(-0.5 * ((at - centres) / width) ** 2) * (at == inside)


def expose(dice: Dice, photons: np.ndarray, family: Family) -> Scene:
    """Add a sensor's noise and faults, and store the result as such cameras do."""
    shape, read = photons.shape[:2], dice.pick(0, dice.log(0.5, 15), dice.log(0.5, 15))
    smear = dice.pick(0, 0, dice.uniform(0.35, 1))
    if smear or photons.min() > 30:
        image = photons + np.sqrt(photons) * dice.grain(photons.shape, smear)
    else:
        image = dice.poisson(photons.clip(0, 1e9)).astype(np.float32)
    image = image + read * dice.grain(photons.shape)
    sigma = float(np.median(photons[::3, ::3]) + read**2 + 1) ** 0.5
    if dice.chance(0.2):  # each row or column has an offset of its own
        image += (
            sigma * dice.log(0.1, 1.5) * dice.grain(dice.pick((shape[0], 1, 1), (1, shape[1], 1)))
        )
    if dice.chance(0.15):
        image *= 1 + dice.log(0.002, 0.02) * dice.grain(photons.shape)
    if dice.chance(0.12):  # a bright or a dark line
        view = dice.pick(image, image.swapaxes(0, 1))
        view[dice.whole(0, len(view) - 1)] += sigma * dice.log(3, 300) * dice.pick(1, 1, -0.2)

    dtype = dice.weighted({np.uint16: 6, np.float32: 3, np.int32: 1, np.uint8: 0.7})
    white = 255 if dtype == np.uint8 else dice.pick(65535, 65535, 65535, 16383, 4095)
    gain = min(
        dice.pick(1, 1, dice.log(0.2, 12)),
        white * dice.pick(0.9, 0.9, 0.4, 2.5) / max(image.max(), 1),
    )
    image = (image * gain + dice.pick(0, white * dice.log(0.001, 0.03))).clip(None, white)
    if dtype == np.float32 and dice.chance(0.3):
        image -= np.median(image[::3, ::3])
    elif dtype != np.float32 or dice.chance(0.3):
        image = np.rint(image.clip(0))
    for _ in range(dice.pick(*[0] * 7, 1, 3)):  # gaps between a detector's modules
        view = dice.pick(image, image.swapaxes(0, 1))
        start = dice.whole(0, len(view))
        view[start : start + dice.whole(1, 17)] = (
            0 if np.dtype(dtype).kind == "u" else dice.pick(0, -1)
        )
    return Scene(image.astype(dtype), family, white, max(sigma * gain, 0.6), 0.7, smear > 0)
