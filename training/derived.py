"""Scenes that a program has computed from others. Their lone pixels are results, and no noise."""

# mypy: no-warn-return-any

import numpy as np
from scipy import ndimage, special

from training.common import Dice, Scene, Shape, as_bytes, as_jpeg, as_pillow, blur, deposit, resize
from training.drawings import code, pattern, screen
from training.photographs import FILTERS, crop, dithered, masked, photograph, posterised


def reproduced(dice: Dice, shape: Shape) -> Scene:
    """A dither or a code that was since rescaled, turned, scanned or saved as JPEG."""
    zoom = dice.pick(1, 1, dice.log(0.6, 1), dice.log(1, 1.2), dice.log(1, 3))
    first = max(int(shape[0] / zoom), 1), max(int(shape[1] / zoom), 1)
    source = dice.weighted({dithered: 8, thresholded: 1, code: 0.5})(dice, first).image
    image = resize(source, shape, dice.pick(*FILTERS))
    if dice.chance(0.15):
        image = ndimage.rotate(image, dice.normal(0, 3), reshape=False, order=1, mode="reflect")
    if scanned := dice.chance(0.4):
        image = blur(image, dice.pick(0, dice.uniform(0.2, 0.7))) * dice.uniform(0.6, 1)
        image += dice.uniform(0, 30) + dice.log(0.5, 12) * dice.grain(image.shape)
    image = as_bytes(image)
    if dice.chance(0.3) or (zoom == 1 and not scanned):
        image = as_jpeg(image, dice.whole(40, 98), dice.pick(0, 2))
    return Scene(image, "picture")


def montage(dice: Dice, shape: Shape) -> Scene:
    """A picture with panels on it or beside it, as in a figure that compares methods."""
    first = dice.pick(photograph, photograph, photograph, screen)(dice, shape).image
    canvas = as_pillow(first).convert(dice.pick("L", "RGB"))
    menu = {dithered: 8, reproduced: 3, photograph: 3, edges: 1.5, thresholded: 1, fourier: 0.5}
    for _ in range(dice.pick(1, 1, 1, 2, 3)):
        sizes = [max(int(n * dice.pick(1, 0.5, dice.uniform(0.15, 0.9))), 1) for n in shape]
        rooms = [side - size for side, size in zip(shape, sizes, strict=True)]
        top, left = (dice.pick(0, room, dice.whole(0, room)) for room in rooms)
        draw = dice.weighted(menu | dict.fromkeys((posterised, masked, pattern), 0.3))
        canvas.paste(as_pillow(draw(dice, (sizes[0], sizes[1])).image), (left, top))
    return Scene(np.atleast_3d(np.array(canvas)), "picture")


def edges(dice: Dice, shape: Shape) -> Scene:
    """The slope of a picture, its curvature, or lines one pixel wide along the steepest places."""
    image = blur(crop(dice, shape, grey=dice.chance(0.8)), dice.pick(0, 0, dice.uniform(0.5, 2)))
    down, across = (np.roll(image, 1, axis) - np.roll(image, -1, axis) for axis in (0, 1))
    slope, curve = np.hypot(down, across), image - blur(image, 0.8)
    if dice.chance(0.4):
        crests = [slope >= ndimage.maximum_filter1d(slope, 3, axis) for axis in (0, 1)]
        lines = np.where(abs(down) > abs(across), *crests)
        image = as_bytes(255 * (lines & (slope > np.quantile(slope, dice.uniform(0.6, 0.97)))))
        return Scene(dice.pick(image, image, 255 - image), "bilevel")
    image = dice.pick(slope, slope, down, curve, abs(curve))
    image = image * 255 / (np.quantile(abs(image), dice.pick(1, 0.99)) + 1e-3)
    shown = dice.pick(image, image, 255 - image) if image.min() >= 0 else image / 2 + 128
    return Scene(as_bytes(shown), "picture")


def thresholded(dice: Dice, shape: Shape) -> Scene:
    """Two tones, cut at one level or at each neighbourhood's own."""
    image = crop(dice, shape, grey=dice.chance(0.9))
    if dice.chance(0.3):
        return Scene(as_bytes(255 * (image > blur(image, 4) - dice.log(2, 20))), "bilevel")
    return Scene(as_bytes(255 * (image > np.quantile(image, dice.uniform(0.05, 0.95)))), "bilevel")


def hue(dice: Dice, shape: Shape) -> Scene:
    """An angle or a ratio: it wraps around, and is unsteady where there is little signal."""
    image = as_bytes(crop(dice, shape))
    image = dice.pick(image, as_jpeg(image, dice.whole(60, 95), 2))
    planes = np.array(as_pillow(image).convert("HSV"))
    return Scene(planes[..., dice.pick([0], [0], [1], [0, 1, 2])], "picture")


def fourier(dice: Dice, shape: Shape) -> Scene:
    """The logarithm of a picture's spectrum, which has a sharp peak and dark pits."""
    image = dice.pick(photograph, photograph, screen)(dice, shape).image.mean(2)
    level = np.log1p(abs(np.fft.fftshift(np.fft.fft2(image))))
    return Scene(as_bytes(level * 255 / (level.max() + 1e-9)), "picture")


def modelled(dice: Dice, shape: Shape) -> Scene:
    """The spread of a few points, as a formula gives it: with no noise at all."""
    (y, x), image, width = np.indices(shape), np.zeros(shape), dice.log(0.7, 5)
    profile = dice.whole(0, 2)
    for _ in range(dice.pick(1, 1, dice.whole(2, 12))):
        top, left = dice.pick(np.array(shape) // 2, dice.uniform(0, shape))
        radius = np.hypot(y - top, x - left) / width + 1e-6
        gauss, moffat = np.exp(-(radius**2) / 2), (1 + radius**2 / 4) ** -2.5
        airy = (special.j1(1.4 * radius) / (0.7 * radius)) ** 2
        image += dice.log(0.05, 1) * (gauss, moffat, airy)[profile]
    image = np.atleast_3d(image / (image.max() + 1e-300))
    if dice.chance(0.5):
        return Scene(image.astype(np.float32), "map", 1)
    return Scene(as_bytes(255 * image ** dice.pick(1, 0.5)), "drawing")


def scatter(dice: Dice, shape: Shape) -> Scene:
    """Plotted clouds of points, which thin out towards their rims."""
    image = np.full((*shape, 3), dice.pick(255, 255, 255, 235, 0), np.float32)
    size, opacity = dice.uniform(0.3, 1.2), dice.pick(1, 1, dice.log(0.1, 1))
    for _ in range(dice.pick(1, 1, 2, 5)):
        count = int(dice.log(0.002, 0.2) * shape[0] * shape[1]) + 3
        cloud = dice.normal(0, 0.12, (2, 2)) @ dice.normal(size=(2, count))
        y, x = (cloud + dice.uniform(0.25, 0.75, (2, 1))) * np.c_[list(shape)]
        ink = blur(deposit(shape, y, x, np.full(count, 12 * size**2), dice.chance(0.7)), size)
        cover = 1 - np.exp(-opacity * ink[..., None])
        image += cover * (dice.pick(0, *dice.integers(0, 220, (2, 3))) - image)
    return Scene(as_bytes(image[..., : dice.pick(1, 3, 3)]), "drawing")
