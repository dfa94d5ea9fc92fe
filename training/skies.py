"""Scenes whose true detail is small and bright, and so is easily taken for spots."""

from dataclasses import replace

import matplotlib
import numpy as np
from PIL import Image

from training.common import Dice, Scene, Shape, as_bytes, as_jpeg, blur, deposit, resize
from training.instruments import counts, powder
from training.photographs import crop
from training.sensors import expose, points

COLOUR_MAPS = ["viridis", "jet", "hot", "inferno", "gist_heat", "coolwarm", "nipy_spectral"]


def sky(dice: Dice, shape: Shape) -> Scene:
    """Points of light that share one profile: stars, beads, Bragg peaks, or an arc lamp's lines."""
    width, level = dice.pick(dice.log(0.55, 1.3), dice.log(0.7, 3)), dice.log(0.3, 5000)
    sigma = (level + 9) ** 0.5
    density = dice.pick(dice.log(1e-4, 6e-3), dice.log(5e-4, 6e-3), dice.log(4e-3, 0.12) / width**2)
    longer = width * dice.pick(1, 1, 1, dice.log(1, 1.3), dice.log(1, 2.5))
    widths = dice.pick((width, longer), (longer, width))
    faintest = sigma * dice.log(0.7, 30)
    light = points(dice, shape, density, faintest, faintest * dice.log(8, 3000), widths)
    if dice.chance(0.4):  # wings
        light += dice.uniform(0.05, 0.5) * blur(light, width * dice.uniform(1.5, 3))
    if dice.chance(0.3):  # galaxies and nebulae
        light += points(dice, shape, 3e-4, sigma, sigma * 100, (dice.log(2, 6), dice.log(2, 6)))
        light += blur(crop(dice, shape, True)[..., 0], width + 0.5) / 128 * sigma * dice.log(1, 60)
    if dice.chance(0.2):  # a plate or a stretched print, whose bright stars grow and do not rise
        knee = sigma * dice.log(5, 200)
        light = knee * dice.pick(np.tanh, np.log1p, np.arcsinh)(light / knee)
    tints = dice.uniform(0.4, 1, dice.pick(*[1] * 9, 3))
    return replace(expose(dice, (light[..., None] + level) * tints, "points"), sharpest=width)


def mock_sky(dice: Dice, shape: Shape) -> Scene:
    """Sharp stars that a program has put on whole pixels, where they peak as high as they can."""
    width, level = dice.log(0.57, 0.9), dice.log(3, 1000)
    faintest = level**0.5 * dice.log(3, 200)
    brightest = min(faintest * dice.log(10, 3000), 6e4)
    light = points(dice, shape, dice.log(1e-4, 5e-3), faintest, brightest, width, centred=True)
    return replace(expose(dice, light[..., None] + level, "points"), sharpest=width)


def crowded_sky(dice: Dice, shape: Shape) -> Scene:
    """So many stars that they are the background, in pixels too coarse to show their profile."""
    count, width = int(dice.log(0.02, 1) * shape[0] * shape[1]) + 1, dice.uniform(0.3, 0.7)
    y, x = (dice.uniform(-1, side, count) for side in shape)
    fluxes = dice.log(3, 300) * np.minimum(1 + dice.pareto(dice.uniform(0.8, 2), count), 1e4)
    light = blur(deposit(shape, y, x, fluxes, True), width)
    light *= np.exp(dice.log(0.02, 0.5) * dice.clouds(shape, 30))
    scene = expose(dice, light[..., None] + dice.log(1, 1000), "counts")
    return replace(
        scene, sigma=float(np.ptp(np.quantile(scene.image, (0.1, 0.999)))) / 4 + 1, smeared=False
    )


def night_sky(dice: Dice, shape: Shape) -> Scene:
    """Stars as they are published: stretched, in bytes, and made smaller than they were taken."""
    zoom, width = dice.pick(1, dice.uniform(1, 3)), dice.log(0.45, 1.2)
    large = int(shape[0] * zoom), int(shape[1] * zoom)
    light = dice.grain((*large, 3), dice.pick(0, 0.6)) + dice.uniform(0, 4)
    light += dice.log(0.2, 20) * dice.clouds(large, 60).clip(0)[..., None] * dice.random(3)
    density, faintest, colour = dice.log(3e-4, 0.08), dice.log(1, 10), dice.uniform(0.3, 1)
    for tint in dice.uniform(colour, 1, (4, 3)):
        stars = points(dice, large, density, faintest, faintest * dice.log(30, 3000), width)
        light += stars[..., None] * tint
    knee = dice.log(3, 100)
    light = dice.pick(light, knee * np.arcsinh(light / knee))
    light = light * 255 / max(np.quantile(light, 1 - dice.log(0.001, 0.05)), 8)
    how = dice.pick(Image.Resampling.BOX, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS)
    image = resize((light + dice.pick(0, dice.uniform(0, 70))).clip(0, 255), shape, how)
    image = as_bytes(image[..., dice.pick([0, 1, 2], [0, 1, 2], [0], [0, 0, 0])])
    return Scene(as_jpeg(image, dice.whole(60, 98), 2) if dice.chance(0.3) else image, "sparkle")


def particles(dice: Dice, shape: Shape) -> Scene:
    """Tracers in a sheet of light: a crowd of points about a pixel wide, of which some saturate."""
    width = dice.log(0.3, 0.9), dice.log(0.3, 0.9)
    light = points(dice, shape, dice.log(0.02, 0.5), 1, dice.log(5, 200), width)
    light *= np.exp(dice.log(0.03, 0.6) * dice.clouds(shape, dice.log(15, 150)))
    light *= 255 / (np.quantile(light, 1 - dice.log(1e-4, 0.02)) + 1) * dice.log(0.6, 1.2)
    light += dice.pick(0, dice.log(2, 40)) + dice.log(0.3, 4) * dice.grain(shape)
    return Scene(as_bytes(light), "sparkle")


def turbulent(dice: Dice, shape: Shape) -> Scene:
    """A corona, a nebula or a city at night: knots of all sizes, thickest where it is bright."""
    slope, field = dice.uniform(0, 0.6), np.zeros(shape, np.float32)
    for size in (1, 2, 4, 8, 16, 32):
        field += size**slope * dice.clouds(shape, size)
    field *= np.exp(dice.uniform(0, 0.5) * dice.clouds(shape, dice.log(8, 40)))
    field = field / (field.std() + 1e-6) + dice.uniform(0, 0.3) * dice.grain(shape).clip(1) ** 2
    light = np.exp((dice.uniform(0.3, 1.3) * field).clip(-9, 7))
    if dice.chance(0.5):  # a disc, with a smooth glow around it
        y, x = np.indices(shape) - dice.uniform(0.3, 0.7, (2, 1, 1)) * np.c_[[*shape]][..., None]
        radius = np.hypot(y, x) / (max(shape) * dice.uniform(0.3, 0.7))
        light = np.where(radius < 1, light, blur(light, 3) * radius.clip(1) ** -dice.log(2, 15))
    light = blur(light, dice.pick(0, dice.uniform(0.3, 0.9))) + dice.log(0.01, 1)
    scene = expose(dice, (light / light.mean() * dice.log(100, 8000))[..., None], "counts")
    rough = abs(scene.image - blur(scene.image, 1))
    return replace(scene, sigma=float(np.quantile(rough, 0.99)) + scene.sigma, smeared=False)


def pinholes(dice: Dice, shape: Shape) -> Scene:
    """Images of a hole or a slit, with flat tops and steep sides, far above a dark ground."""
    radii = dice.log(1.8, 6) * dice.permutation([1, dice.pick(1, dice.log(1, 4))])[:, None, None]
    pitch, power = 2 * radii + dice.log(5, 40), dice.pick(2, 2, 6)
    y, x = np.indices(shape) + dice.uniform(0, 99, (2, 1, 1))
    (row, column), within = np.divmod(np.stack([y, x + dice.normal(0, 0.03) * y]), pitch)
    reach = ((abs(within - pitch / 2) / radii) ** power).sum(0) ** (1 / power)
    lit = dice.random(97) < dice.pick(1, dice.random())
    peaks = (lit * dice.log(1.1, 1000) ** -dice.random(97))[(row * 13 + column).astype(int) % 97]
    light = (0.5 + (1 - reach) * radii.min()).clip(0, 1) * peaks
    light = blur(light, width := dice.uniform(0.5, 1.2))
    light += dice.log(0.002, 0.1) * blur(light, dice.uniform(2, 6))
    light = light * dice.log(1000, 100000) + dice.log(1, 300)
    return replace(expose(dice, light[..., None], "points"), sharpest=width + 0.2)


def false_colour(dice: Dice, shape: Shape) -> Scene:
    """A measured frame as a viewer shows it: clipped, through a colour map, and in large pixels."""
    zoom = dice.pick(1, 1, dice.log(1, 8))
    small = max(int(shape[0] / zoom), 2), max(int(shape[1] / zoom), 2)
    frame = dice.pick(sky, turbulent, counts, powder)(dice, small).image[..., :1].astype(np.float32)
    low, high = np.quantile(frame, [dice.uniform(0, 0.2), 1 - dice.log(1e-4, 0.03)])
    shade = ((frame - low) / (high - low or 1)).clip(0, 1) ** dice.pick(1, 0.5)
    shade = resize(shade, shape, Image.Resampling.NEAREST)[..., 0]
    colours = matplotlib.colormaps[dice.pick(*COLOUR_MAPS)](shade)
    return Scene(as_bytes(colours[..., :3] * 255), "sparkle")
