"""Scenes from scientific cameras: light, then a sensor that counts it."""

from dataclasses import replace

import numpy as np

from training.common import Dice, Scene, Shape, as_bytes, blur
from training.drawings import screen
from training.photographs import crop, photograph
from training.sensors import expose, points


def radiograph(dice: Dice, shape: Shape) -> Scene:
    """A soft picture, an open beam or a dark frame, with the faults of a scintillator."""
    style = dice.weighted({"picture": 6, "shapes": 1.5, "flat": 2, "dark": 1})
    softness = dice.pick(dice.uniform(0.7, 3), dice.uniform(0.7, 3), dice.uniform(0, 0.7))
    if style == "flat" or style == "dark":
        light = np.exp(dice.log(0.001, 0.4) * dice.clouds(shape, dice.log(20, 200)))
    else:
        source = crop(dice, shape, True) if style == "picture" else screen(dice, shape).image
        light = (blur(source[..., 0], softness + 0.7 * (style == "shapes")) / 128) ** dice.uniform(
            0.7, 2.2
        )
        light += dice.log(0.02, 2)
    if dice.chance(0.4):
        light *= 1 + dice.log(0.003, 0.05) * dice.grain(shape, dice.uniform(0.8, 3))
    if dice.chance(0.3):  # dust
        dust = points(dice, shape, dice.log(1e-4, 3e-3), 0.1, 1, dice.uniform(1, 2.5))
        light *= np.exp(-dice.log(0.05, 0.6) * dust)
    photons = dice.log(0.01, 20) if style == "dark" else dice.log(20, 60000)
    light = light / light.mean() * photons
    return expose(dice, (light + _beads(dice, shape, photons))[..., None], "sensor")


def camera(dice: Dice, shape: Shape) -> Scene:
    """A sharp picture with many photons, so that its texture stands far above their noise."""
    light = (photograph(dice, shape).image / np.float32(128)) ** dice.pick(1, dice.uniform(1, 2.2))
    light = light[..., : dice.pick(1, 1, 3)] + dice.log(0.02, 1)
    return expose(dice, light / light.mean() * dice.log(200, 30000), "camera")


def open_beam(dice: Dice, shape: Shape) -> Scene:
    """Nothing but photon noise on gentle shading, where the faintest spots can be told."""
    light = np.exp(dice.log(0.01, 0.35) * dice.clouds(shape, dice.log(40, 250))) * dice.log(
        30, 40000
    )
    light = light + _beads(dice, shape, float(np.median(light)))
    image = dice.poisson(light[..., None]).clip(0, 65535).astype(np.uint16)
    return Scene(image, "beam", 65535, float(np.median(light) ** 0.5))


def spectrum(dice: Dice, shape: Shape) -> Scene:
    """Lines and rings: a slit's sky lines, powder diffraction, or a spectrum in each row."""
    (y, x), width, level = np.indices(shape), dice.log(0.7, 3), dice.log(1, 3000)
    style = dice.pick("slit", "slit", "rings", "rows")
    if style == "rings":
        along = np.hypot(y - dice.uniform(-1, 2) * shape[0], x - dice.uniform(-1, 2) * shape[1])
    else:
        along = (
            x + dice.pick(0, dice.normal(0, 0.03)) * y + dice.pick(0, dice.normal(0, 2e-4)) * y**2
        )
    grid = np.arange(along.min(), along.max() + 1, 0.25)
    centres = dice.choice(grid, int(len(grid) * dice.log(0.002, 0.03) / width) + 1)
    widths = width * dice.pick(np.ones(1), dice.uniform(1, 8, len(centres)))
    peaks = np.exp(-0.5 * abs((grid[:, None] - centres) / widths) ** dice.pick(2, 2, 4))
    light = (
        np.interp(along, grid, peaks @ dice.heights(len(centres), 3, dice.log(10, 3000)))
        * (level + 9) ** 0.5
    )
    if style == "rows":
        light *= dice.uniform(dice.uniform(0.2, 1), 1, (shape[0], 1))
    elif dice.chance(0.4):  # an object's trace, or a ring's grains
        light += (
            level
            * dice.log(0.3, 30)
            * np.exp(-0.5 * ((y - dice.uniform(0, shape[0])) / dice.log(1, 4)) ** 2)
        )
        light *= np.exp(dice.log(0.01, 0.4) * dice.grain(shape, 1.2))
    scene = expose(dice, (light + level)[..., None], "points")
    return replace(scene, image=scene.image.swapaxes(0, 1) if dice.chance(0.3) else scene.image)


def powder(dice: Dice, shape: Shape) -> Scene:
    """Thin rings around a beam, on a halo that falls by many orders, in counted photons."""
    (y, x), width = np.indices(shape), dice.log(0.45, dice.pick(1, 2.5))
    down, across = (side * dice.pick(dice.uniform(0, 1), dice.uniform(-1, 2)) for side in shape)
    radius = np.hypot(y - down, (x - across) * dice.pick(1, 1, dice.uniform(0.8, 1)))
    halo = (1 + radius / dice.log(2, 40)) ** -dice.uniform(0.5, 4)
    halo = halo / np.median(halo) + dice.log(0.05, 3)
    pitch, light = dice.log(8, 80), np.ones(shape)
    tallest, tails = dice.log(10, 1000), dice.pick(0, 0.5, 1)
    for centre in np.arange(radius.min() + pitch * dice.random(), radius.max(), pitch):
        gap = ((radius - centre - dice.normal(0, pitch / 3)) / width) ** 2
        profile = (1 + gap / 4) ** -2 if dice.chance(tails) else np.exp(-gap / 2)
        light += dice.log(0.3, tallest) * profile / dice.pick(1, np.maximum(halo, 1))
    light *= halo * np.exp(dice.log(0.005, 0.2) * dice.grain(shape, dice.uniform(1, 4)))
    light *= 1 - blur(radius < dice.pick(0, dice.log(2, 12)), 0.6) * 0.999  # a beam stop
    light *= dice.log(0.5, dice.pick(30, 3000))
    image = dice.poisson(light.clip(0, 1e6)[..., None]).astype(np.int32)
    for _ in range(dice.pick(0, 0, 1, 2)):  # gaps between the detector's modules
        view = dice.pick(image, image.swapaxes(0, 1))
        view[dice.whole(0, len(view)) :][: dice.whole(1, len(view) // 8 + 1)] = dice.pick(-1, 0)
    return Scene(image, "points", 2**20, float(np.median(image) + 1) ** 0.5, width)


def cells(dice: Dice, shape: Shape) -> Scene:
    """Fluorescence: bodies with texture, puncta and fibres."""
    width, channels = dice.log(0.7, 2), []
    for _ in range(dice.pick(1, 1, 1, 2, 3)):
        bodies = (dice.clouds(shape, dice.log(3, 25)) - dice.uniform(0, 1.3)).clip(
            0
        ) ** dice.uniform(0.2, 1)
        light = bodies * np.exp(dice.log(0.1, 0.7) * dice.grain(shape, 1))
        light += dice.pick(0, 1) * np.exp(-((dice.clouds(shape, 30) * 20) ** 2)) * dice.log(0.2, 2)
        light = blur(light, width) + points(
            dice, shape, dice.log(1e-4, 0.01), 0.1, dice.log(0.3, 6), width
        )
        channels.append((light + dice.log(0.003, 0.3)) * dice.log(10, 20000))
    return replace(expose(dice, np.dstack(channels), "points"), sharpest=width)


def dark_field(dice: Dice, shape: Shape) -> Scene:
    """Only the highlights or the edges of a specimen rise from an even ground, in ragged scraps."""
    specimen, width = crop(dice, shape, True)[..., 0], dice.uniform(1, 2.5)
    if dice.chance(0.25):
        specimen = abs(specimen - blur(specimen, 2))
    specimen = blur(specimen, width)
    lit = (specimen - np.quantile(specimen, 1 - dice.log(0.02, 0.7))).clip(0)
    light = (1 + lit / (lit.max() + 1e-3) * dice.log(0.3, 40)) * dice.log(10, 5000)
    return replace(expose(dice, light[..., None], "sensor"), sharpest=width)


def counts(dice: Dice, shape: Shape) -> Scene:
    """So few photons or ions that most pixels differ from all their neighbours."""
    planes, fractional = [], dice.chance(0.45)
    for _ in range(dice.pick(1, 1, 1, 1, 3)):
        rate = (
            crop(dice, shape, True)[..., 0] ** dice.uniform(1, 2.2) + 1
            if dice.chance(0.6)
            else np.ones(shape)
        )
        if dice.chance(0.25):  # tissue: patches with much more than the rest
            rate = rate * np.exp(dice.log(0.3, 1.8) * dice.clouds(shape, dice.log(2, 15)))
        elif dice.chance(0.35):
            stained = (dice.clouds(shape, dice.log(3, 20)) - dice.uniform(0, 1.8)).clip(0, 1)
            rate = rate * (1 + dice.log(10, 3000) * stained)
        if dice.chance(0.2):
            rate = rate * (dice.clouds(shape, 50) > -0.5) + 1e-9
        if fractional and dice.chance(0.6):  # ions come in bursts
            rate = rate * dice.gamma(dice.log(0.8, 10), size=shape)
        plane = dice.poisson(rate / rate.mean() * dice.log(0.004, 15)).astype(np.float32)
        if fractional:  # from a pulse's area, or after a flat field
            jitter = plane + dice.log(0.03, 0.6) * plane**0.5 * dice.grain(shape)
            jitter = np.maximum(jitter, dice.pick(0, 0.25, 1) * (plane > 0))
            plane = np.where(
                dice.random(shape) < dice.pick(1, dice.uniform(0.1, 0.6) * plane),
                jitter.clip(0),
                plane,
            )
        planes.append(plane)
    image, gain = np.dstack(planes), dice.pick(1, 1, 1, 1, dice.log(0.01, 30))
    dtype = (
        np.float32
        if fractional or gain != 1
        else dice.pick(np.uint16, np.uint16, np.int32, np.uint8, np.float32)
    )
    white = 255 if dtype == np.uint8 else 65535
    sigma = max(np.quantile(image, 0.999) ** (0.8 if fractional else 0.5), 1.5) * gain
    return Scene((image * gain).clip(0, white).astype(dtype), "counts", white, sigma, 0)


def _photons(dice: Dice, shape: Shape) -> np.ndarray:
    """Few of them, from a faint specimen."""
    rate = (crop(dice, shape, True) + 1) ** dice.pick(0, *dice.uniform(1, 2.4, 4))
    if dice.chance(0.3):
        rate = rate * np.exp(dice.log(0.3, 1.5) * dice.clouds(shape, dice.log(4, 30)))[..., None]
    rate = rate / rate.mean() * dice.log(0.01, 15)
    if dice.chance(0.2):  # single molecules
        peak, width = dice.log(3, 300), dice.log(0.9, 2.5)
        rate = rate + points(dice, shape, dice.log(2e-4, 5e-3), peak / 4, peak, width)[..., None]
    return np.asarray(dice.poisson(rate))


def amplified(dice: Dice, shape: Shape) -> Scene:
    """A few photons through a multiplier tube or an EMCCD, where each gets a gain of its own."""
    gain, stages = dice.log(4, 300), dice.pick(1, 1, dice.log(1, 8))
    signal = dice.gamma(_photons(dice, shape) * stages, gain / stages)
    read = gain / dice.log(1, 30)
    image = signal + read * (dice.grain(signal.shape) + dice.log(4, 80))
    image = image.clip(0, 65535).astype(dice.pick(np.uint16, np.uint16, np.float32))
    return Scene(image, "counts", 65535, _scatter(dice, signal, gain) + read, 0)


def confocal(dice: Dice, shape: Shape) -> Scene:
    """The same with a true black, and at a gain that may saturate much of the frame."""
    gain, stages = dice.log(3, 120), dice.log(1, 12)
    signal = dice.gamma(_photons(dice, shape) * stages, gain / stages)
    read = dice.pick(0, gain / dice.log(2, 30))
    light = signal + read * (dice.grain(signal.shape) - dice.uniform(0, 3))
    if dice.chance(0.6):
        return Scene(image := as_bytes(light), "counts", 255, _scatter(dice, image, gain), 0)
    image = np.rint(light).clip(0, dice.pick(255, 1023, 4095)).astype(np.uint16)
    return Scene(image, "counts", dice.pick(4095, 65535), _scatter(dice, image, gain), 0)


def _scatter(dice: Dice, signal: np.ndarray, gain: float) -> float:
    """What spots are measured in. At the low end, the faintest are no taller than true photons."""
    return (float(np.quantile(signal, 0.999)) + 2 * gain) * dice.log(0.08, 0.5)


def mosaic(dice: Dice, shape: Shape) -> Scene:
    """A colour camera's raw frame."""
    drawn = dice.weighted({None: 5, photograph: 3, screen: 2})
    source = drawn(dice, shape).image * np.ones(3) if drawn else crop(dice, shape)
    light = (blur(source, dice.pick(0, 0, dice.uniform(0.4, 1.2))) / 255) ** dice.pick(1, 2.2, 2.2)
    light *= dice.pick(1, *[[dice.uniform(0.35, 0.8), 1, dice.uniform(0.35, 0.9)]] * 3)
    y, x = np.indices(shape)
    light = light[y, x, (y + dice.whole(0, 1)) % 2 + (x + dice.whole(0, 1)) % 2][..., None]
    white = 2 ** dice.pick(8, 10, 12, 14, 14, 16) - 1
    black, well = dice.pick(0, white // 32, white // 16), dice.log(500, 60000)
    light = light * dice.log(0.2, 2)
    noise = (
        np.sqrt(light / well + (dice.log(1, 8) / well) ** 2)
        * dice.grain(light.shape)
        * dice.pick(0, 1, 1, 1)
    )
    step = dice.pick(1, 1, 1, 4)
    image = (
        np.rint((black + (light + noise) * white).clip(0, white) / step).clip(0, white // step)
        * step
    )
    sigma = max(white * (light.mean() / well) ** 0.5, white / 400)
    return Scene(image.astype(np.uint16 if white > 255 else np.uint8), "sensor", white, sigma, 0)


def difference(dice: Dice, shape: Shape) -> Scene:
    """One exposure less another, of a scene that may have shifted a little."""
    light = blur(crop(dice, shape, True), dice.uniform(0.5, 2)) / 128 * dice.log(100, 20000) + 10
    if dice.chance(0.4):
        light += points(dice, shape, dice.log(3e-4, 5e-3), 50, 20000, dice.log(0.5, 2))[..., None]
    moved = dice.pick(0, dice.log(0.01, 0.5)) * (np.roll(light, 1, dice.whole(0, 1)) - light)
    if dice.chance(0.3):  # flashes
        moved += points(dice, shape, dice.log(5e-5, 1e-3), 100, 20000, dice.log(0.9, 2.5))[
            ..., None
        ]
    image = moved + np.sqrt(light) * dice.grain(light.shape, dice.pick(0, dice.uniform(0.3, 0.8)))
    return Scene(
        image.astype(np.float32), dice.pick("sensor", "points"), 65535, float(light.mean() ** 0.5)
    )


def _beads(dice: Dice, shape: Shape, photons: float) -> np.ndarray:
    """Now and then a few true points of light, as wide as a lens makes them, amid anything else."""
    sigma = (photons + 9) ** 0.5
    light = points(
        dice, shape, dice.log(3e-5, 6e-4), 10 * sigma, dice.log(30, 1000) * sigma, dice.log(1.15, 3)
    )
    return light if dice.chance(0.45) else np.zeros_like(light)
