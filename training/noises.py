"""Ways to spoil a scene. Each takes its image as floats, and gives back a noisy one."""

# mypy: no-warn-return-any

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from training.common import Dice, Family, Scene, blur, deposit

Noise = Callable[[Dice, Scene, np.ndarray], np.ndarray]

PATCHY = 0.1  # how often noise keeps to one part of the frame


def salt_and_pepper(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    density = dice.pick(dice.log(1e-4, 0.01), dice.log(0.003, 0.3), dice.uniform(0.05, 0.96))
    if scene.family == "bilevel":
        dense = dice.pick(dice.log(0.005, 0.7), dice.uniform(0.1, 0.5))
        density = dice.pick(dice.log(3e-4, 0.03), dice.log(0.005, 0.2), dense)
    elif scene.family == "print":
        density = dice.pick(dice.log(3e-4, 0.03), dice.log(0.01, 0.3), dice.uniform(0.03, 0.5))
    elif scene.family == "drawing":
        density = dice.pick(density, dice.uniform(0.02, 0.7))
    salt = dice.pick(0.5, 0.5, 0.5, 0.5, 1, 0, dice.random())
    shape, hit = _hits(dice, image, density)
    return np.where(hit, (dice.random(shape) < salt) * scene.white, image)


def dust(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    """Thin salt and pepper, down to a few specks."""
    shape, hit = _hits(dice, image, dice.log(1e-4, 0.02))
    return np.where(hit, (dice.random(shape) < dice.pick(0.5, 0.5, 0, 1)) * scene.white, image)


def burst(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    """Dense noise in a few narrow bands or blocks, where a link or a file has failed."""
    inside, width = np.zeros((*image.shape[:2], 1), bool), int(dice.log(2, 17))
    height, length = image.shape[:2]
    box = dice.pick((width, length), (height, width), (2 * width + 3, 2 * width + 3))
    for _ in range(dice.pick(1, 1, 1, 2, 3)):
        y, x = (dice.whole(0, max(room, 0)) for room in (height - box[0], length - box[1]))
        inside[y : y + box[0], x : x + box[1]] = True
    shape = (height, length, dice.pick(1, image.shape[2]))
    values = dice.pick([0, 255], [0, 255], [0, 255], range(256))
    hit = inside & (dice.random(shape) < dice.uniform(0.25, 1))
    return np.where(hit, dice.choice(values, shape) * (scene.white / 255), image)


def fixed_values(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    width = int(dice.log(2, 60))
    ranges = np.r_[:width, 256 - width : 256]
    values = dice.pick(ranges, dice.choice(256, int(dice.log(1, 40)), replace=False))
    shape, hit = _hits(dice, image, dice.pick(dice.log(0.002, 0.3), dice.log(0.01, 0.95)))
    return np.where(hit, dice.choice(values, shape) * (scene.white / 255), image)


def dense_values(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    """A set that covers most of the frame, and holds black and white, as the picture may."""
    width, count = int(dice.log(2, 40)), int(dice.log(1, 12))
    ranges = np.r_[:width, 256 - width : 256]
    steps = np.linspace(0, 255, count + 2).round()
    values = dice.pick(ranges, ranges, steps, np.r_[0, 255, dice.choice(256, count)])
    shape, hit = _hits(dice, image, dice.uniform(0.4, 0.93))
    return np.where(hit, dice.choice(values, shape) * (scene.white / 255), image)


def random_values(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    shape, hit = _hits(
        dice,
        image,
        dice.pick(dice.log(5e-4, 0.1), dice.uniform(0.03, 0.65), dice.uniform(0.1, 0.65)),
    )
    top = scene.white if scene.white == 255 else dice.pick(scene.white, image.max())
    return np.where(hit, dice.uniform(-0.5, top + 0.5, shape), image)


def ranged_values(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    """Any value of a wide range, as when only some bits are lost, up to most of the frame."""
    width = dice.pick(128, 256, dice.whole(60, 256))
    low = dice.pick(0, 256 - width, dice.whole(0, 256 - width))
    shape, hit = _hits(dice, image, dice.pick(dice.log(0.01, 0.5), dice.uniform(0.15, 0.85)))
    return np.where(hit, dice.integers(low, low + width, shape) * (scene.white / 255), image)


def strays(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    """A few random values, to go with other noise."""
    shape, hit = _hits(dice, image, dice.log(3e-4, 0.015))
    return np.where(hit, dice.uniform(image.min(), image.max(), shape), image)


def stuck_pixels(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    """A few, at full scale or near it."""
    shape, hit = _hits(dice, image, dice.log(3e-5, 3e-3))
    low = dice.pick(1, 1, 1, dice.uniform(0.6, 1))
    return np.where(hit, np.maximum(image, dice.uniform(low, 1, shape) * scene.white), image)


def dead_pixels(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    shape, hit = _hits(dice, image, dice.log(1e-4, 0.06))
    return np.where(
        hit, dice.pick(0, 0, image * dice.uniform(0, 0.5, shape), image.mean() * 0.01), image
    )


def hot_pixels(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    shape, hit = _hits(
        dice,
        image,
        dice.pick(
            dice.log(3e-5, 3e-3), dice.log(3e-4, 0.1), dice.log(0.01, 0.3 if scene.sigma else 0.02)
        ),
    )
    heights = np.zeros(shape)
    heights[hit] = _heights(dice, scene, int(hit.sum()))
    return image + heights


def spikes(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    """Wrong measurements of a distance, too near or too far."""
    errors = hot_pixels(dice, scene, image) - image
    return image + np.where(dice.random(errors.shape) < dice.pick(1, 0.5), errors, -errors)


def blobs(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    """Specks of a few pixels across, flat or rough, and at times crowded."""
    size = dice.whole(2, 6) if scene.sigma else dice.pick(2, 2, 2, 3)
    shape, hit = _hits(dice, image, dice.log(5e-4, dice.pick(0.06, 0.06, 0.3)) / size**2)
    heights = np.zeros(shape)
    heights[hit] = _heights(dice, scene, int(hit.sum())) * 2
    form = np.ones((size, dice.pick(size, size, size, size - 1), 1), bool)
    if dice.chance(0.3):
        form = (dice.random(form.shape) < 0.75) | (np.arange(form.size) == 0).reshape(form.shape)
    spread = ndimage.maximum_filter(heights, footprint=form)
    if dice.chance(0.3):
        spread += _hits(dice, spread, hit.mean() * dice.log(0.3, 3))[1] * heights.max()
    if scene.sigma and dice.chance(0.8):
        return image + spread * dice.pick(1, dice.uniform(dice.log(0.05, 0.8), 1, spread.shape))
    dark = dice.pick(0, 0.5, 1) if not scene.bilevel else dice.pick(0.5, *[image.mean() > 127] * 3)
    return np.where(spread > 0, (spread * 1e3 % 1 >= dark) * scene.white, image)


def gamma_spots(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    """Each particle wanders for a few pixels, and its charge or its light spreads a little."""
    shape, total = (image.shape[0], image.shape[1]), np.zeros(image.shape[:2])
    count = dice.poisson(dice.pick(dice.log(1e-4, 0.01), dice.log(2e-3, 0.12)) * total.size) + 1
    count *= dice.pick(1, 2, 4) if scene.family == "beam" else 1
    heights, length = _heights(dice, scene, count), dice.log(1.1, 4)
    heights[: dice.pick(0, 0, 2)] = scene.white * dice.log(0.1, 2)  # rare ones come near full scale
    widest = (
        min(0.6 * scene.sharpest, 0.55)
        if scene.family not in ("sensor", "beam")
        else dice.uniform(0.3, 1)
    )
    widths = np.sort(dice.uniform(0.15, max(widest, 0.2), 3))
    kinds = dice.choice(3, count, p=dice.dirichlet([3, 2, 1]))
    for kind, width in enumerate(widths):
        own = heights[kinds == kind]
        steps = dice.geometric(1 / (length * np.where(dice.random(len(own)) < 0.04, 4, 1))).clip(
            1, 24
        )
        angles = dice.uniform(0, 6.3, (len(own), 1)) + dice.normal(
            0, dice.log(0.15, 1), (len(own), 24)
        ).cumsum(1)
        path = (
            0.7 * np.exp(1j * angles).cumsum(1)
            + (dice.uniform(-1, shape[1], len(own)) + 1j * dice.uniform(-1, shape[0], len(own)))[
                :, None
            ]
        )
        on = np.arange(24) < steps[:, None]
        amounts = (
            (own / steps**0.5)[:, None]
            * dice.lognormal(0, 0.6, on.shape)
            * max(2 * np.pi * width**2, 1)
        )
        total += blur(
            deposit(shape, path.imag[on], path.real[on], amounts[on], dice.chance(0.35)), width
        )
    return image + total[..., None] * _channels(dice, image)


def tracks(dice: Dice, scene: Scene, image: np.ndarray) -> np.ndarray:
    """Cosmic rays: straight or gently bent, and thinner than anything that came through a lens."""
    shape, longest = (image.shape[0], image.shape[1]), dice.log(8, 70)
    density = dice.pick(dice.log(5e-4, 0.02), dice.log(5e-4, 0.02), dice.log(0.02, 0.15))
    count = dice.poisson(density * shape[0] * shape[1] / longest) + 1
    along = np.arange(0, longest, 0.34)
    lengths = dice.uniform(dice.pick(1, longest / 4), longest, (count, 1))
    angles = dice.uniform(0, 6.3, (count, 1)) + dice.pick(0, 0, 0.03) * dice.normal(
        0, 1, (count, len(along))
    ).cumsum(1)
    start = dice.uniform(0, shape[1], (count, 1)) + 1j * dice.uniform(0, shape[0], (count, 1))
    path, on = start + 0.34 * np.exp(1j * angles).cumsum(1), along < lengths
    amounts = (
        0.34
        * np.maximum(_heights(dice, scene, count), 6 * scene.sigma)[:, None]
        * dice.lognormal(0, dice.log(0.05, 0.9), on.shape)
    )
    amounts *= dice.pick(
        1, 1, np.exp(-(((along / lengths - dice.random((count, 1))) * dice.log(1, 4)) ** 2))
    )
    shared = dice.chance(0.6)
    width = dice.uniform(0.1, min(0.65 * max(scene.sharpest, 0.7), 0.75) + 0.1 * (not shared))
    total = blur(deposit(shape, path.imag[on], path.real[on], amounts[on], shared), width)
    if width < 0.35 and dice.chance(0.3):  # in a thick sensor, the charge fills two pixels
        total = np.maximum(total, np.roll(total, 1, dice.whole(0, 1)) * dice.log(0.6, 1))
        total *= dice.uniform(dice.uniform(0.4, 1), 1, shape)
    total *= total > dice.pick(0, scene.sigma * dice.uniform(0.5, 8))
    return image + total[..., None] * _channels(dice, image)


_DIGITAL: dict[Noise, float] = {
    salt_and_pepper: 1,
    random_values: 0.3,
    stuck_pixels: 0.4,
    blobs: 0.5,
}
MENUS: dict[Family, dict[Noise, float]] = {
    "picture": {
        salt_and_pepper: 5,
        fixed_values: 3,
        dense_values: 3,
        random_values: 8,
        ranged_values: 2.5,
        stuck_pixels: 3,
        hot_pixels: 1.2,
        dead_pixels: 0.3,
        blobs: 0.8,
        burst: 3,
    },
    "drawing": {
        salt_and_pepper: 8,
        fixed_values: 0.5,
        dense_values: 1.2,
        random_values: 1,
        stuck_pixels: 0.5,
        blobs: 0.3,
    },
    "form": {random_values: 3, fixed_values: 2, salt_and_pepper: 1.5},
    "print": {salt_and_pepper: 6, random_values: 2, fixed_values: 1.5, blobs: 1},
    "bilevel": {salt_and_pepper: 4, blobs: 3.5},
    "ledger": {dust: 5, blobs: 1},
    "sparkle": {stuck_pixels: 2, dust: 2, salt_and_pepper: 1},
    "sensor": {**_DIGITAL, gamma_spots: 8, hot_pixels: 2.5, tracks: 2, dead_pixels: 0.6},
    "camera": {**_DIGITAL, blobs: 3, hot_pixels: 3, gamma_spots: 1.5, dead_pixels: 0.5},
    "beam": {gamma_spots: 4, hot_pixels: 1, blobs: 1, tracks: 0.6, salt_and_pepper: 0.8},
    "points": {**_DIGITAL, gamma_spots: 2.5, hot_pixels: 3, tracks: 4.5, dead_pixels: 1},
    "counts": {hot_pixels: 5, stuck_pixels: 1, gamma_spots: 1, tracks: 0.5, salt_and_pepper: 0.3},
    "map": {dead_pixels: 3, spikes: 4, salt_and_pepper: 1, stuck_pixels: 0.5},
}


def _hits(dice: Dice, image: np.ndarray, density: float) -> tuple[tuple[int, ...], np.ndarray]:
    """At least one. They fall in all channels at once or in each apart, at times in a patch."""
    shape = (*image.shape[:2], dice.pick(1, image.shape[2]))
    hit = dice.random(shape, np.float32) < density
    if dice.chance(0.03):  # in a grid, as the focusing pixels of a camera are
        down, across = (dice.whole(3, 50) for _ in range(2))
        hit[:] = False
        hit[dice.whole(0, down - 1) :: down, dice.whole(0, across - 1) :: across] = True
    elif dice.chance(PATCHY):
        inside = np.zeros(shape, bool)
        spans = [(dice.whole(0, side - 1), int(dice.log(6, 2 * side + 6))) for side in shape[:2]]
        rows, columns = (slice(max(at - size // 2, 0), at + size // 2) for at, size in spans)
        inside[rows, dice.pick(columns, slice(None))] = True
        hit = inside & (
            dice.random(shape, np.float32)
            < max(density, dice.pick(dice.log(0.01, 0.95), dice.random()))
        )
    hit.flat[dice.integers(hit.size)] = True
    if shape[2] > 1 and dice.chance(0.1):
        hit &= np.arange(shape[2]) == hit.sum((0, 1)).argmax()
    return shape, hit


def _heights(dice: Dice, scene: Scene, count: int) -> np.ndarray:
    if not scene.sigma:
        return dice.uniform(dice.uniform(0.15, 0.6), 1, count) * scene.white
    if dice.chance(0.4 if scene.family == "camera" else 0.08):  # none is faint
        return scene.sigma * dice.log(60, 2000) * dice.uniform(dice.uniform(0.2, 0.9), 1, count)
    few = count < 30 or scene.family == "counts"
    if scene.family == "beam" and not few:  # a real detector's events are mostly faint
        return (
            scene.sigma
            * dice.log(0.2, 4)
            * np.minimum(1 + dice.pareto(dice.uniform(0.6, 1.6), count), 1e4)
        )
    faintest = (
        dice.log(6 + 6 * (scene.family == "counts"), 300)
        if few
        else dice.log(*((0.3, 3) if dice.chance(0.4 + 0.3 * (count > 300)) else (1.5, 60)))
    )
    return scene.sigma * dice.heights(count, faintest, max(faintest * dice.log(3, 3000), 30))


def _channels(dice: Dice, image: np.ndarray) -> np.ndarray:
    channels = image.shape[2]
    return dice.pick(np.ones(channels), np.eye(channels)[dice.integers(channels)])
