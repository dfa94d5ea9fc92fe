"""Draw a scene of any kind, and spoil it or leave it clean."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import ndimage

from training import (
    derived,
    drawings,
    handling,
    instruments,
    linework,
    noises,
    pages,
    photographs,
    quantities,
    skies,
)
from training.common import Dice, Scene, Shape, as_jpeg

# Each kind of scene: how often it is drawn, and how often it is then spoilt.
KINDS: dict[Callable[[Dice, Shape], Scene], tuple[float, float]] = {
    photographs.photograph: (34, 0.64),
    photographs.annotated: (5, 0.45),
    photographs.rough: (4, 0.4),
    photographs.glittering: (2.5, 0.3),
    photographs.halftone: (1.5, 0.25),
    photographs.cut_out: (5, 0.75),
    photographs.masked: (2, 0.3),
    photographs.posterised: (1.5, 0.55),
    photographs.dithered: (4, 0.1),
    photographs.ultrasound: (1, 0.3),
    pages.page: (13, 0.7),
    pages.ledger: (7, 0.55),
    pages.illustrated: (9, 0.7),
    pages.captioned: (4, 0.4),
    pages.form: (2.5, 0.85),
    drawings.screen: (8, 0.55),
    drawings.shapes: (4.5, 0.88),
    drawings.blank: (3, 1),
    drawings.code: (1.5, 0),
    drawings.labels: (2.5, 0.05),
    drawings.sprite: (1.5, 0.05),
    drawings.sketch: (1.5, 0.25),
    drawings.depth: (1.5, 0.6),
    drawings.terrain: (2, 0.6),
    drawings.pattern: (2, 0.05),
    instruments.radiograph: (14, 0.78),
    instruments.camera: (7, 0.85),
    instruments.open_beam: (5.5, 0.85),
    instruments.spectrum: (3, 0.6),
    instruments.powder: (5, 0.45),
    instruments.cells: (2.5, 0.5),
    instruments.dark_field: (4, 0.3),
    instruments.counts: (8, 0.3),
    instruments.amplified: (2.5, 0.35),
    instruments.confocal: (3.5, 0.3),
    instruments.mosaic: (4, 0.5),
    instruments.difference: (1, 0.7),
    skies.sky: (11, 0.5),
    skies.mock_sky: (1.5, 0.35),
    skies.crowded_sky: (1.5, 0.15),
    skies.night_sky: (3, 0.35),
    skies.particles: (2.5, 0.4),
    skies.turbulent: (3.5, 0.35),
    skies.pinholes: (3, 0.7),
    skies.false_colour: (2, 0.2),
    derived.reproduced: (3, 0.15),
    derived.montage: (4, 0.3),
    derived.edges: (2, 0.25),
    derived.thresholded: (3, 0.55),
    derived.hue: (1, 0.2),
    derived.fourier: (0.5, 0.3),
    derived.modelled: (1, 0.3),
    derived.scatter: (2.5, 0.3),
    quantities.speckled: (1.5, 0.3),
    quantities.matrix: (1.5, 0.15),
    quantities.coefficients: (1.5, 0.15),
    quantities.wrapped: (0.7, 0.15),
    quantities.branches: (1.2, 0.15),
    quantities.events: (0.7, 0.2),
    quantities.dazzling: (1.5, 0.3),
    quantities.lattice: (1, 0.45),
    linework.contours: (2, 0.3),
    linework.wireframe: (1.5, 0.3),
    linework.traces: (0.5, 0.15),
    linework.soundings: (0.7, 0.15),
}
# Every word that a frame's kind may hold: its scene, its noise, and what was done to it since.
_STEPS = chain(KINDS, *noises.MENUS.values(), handling.SPARSE, handling.OTHERS)
TRAITS = sorted({step.__name__ for step in _STEPS} | {"jpeg", "resized", "corrected", "two-tone"})
FAVOUR = 2  # how many times as often
HUGE = (350, 1200)  # the sides of frames that only the verdict can afford
SMALL = (drawings.pattern, drawings.code, drawings.sprite, drawings.sketch, drawings.blank)
LARGE: dict[object, float] = {  # how often
    instruments.open_beam: 0.6,
    pages.page: 0.35,
    pages.ledger: 0.5,
    pages.captioned: 0.4,
    pages.illustrated: 0.35,
}


@dataclass(frozen=True)
class Simulation:
    """The images are (row, column, channel). `truth` is `image` itself if that is clean."""

    kind: str
    image: np.ndarray
    truth: np.ndarray
    known: np.ndarray  # pixels that the user has masked
    measured: bool  # whether it comes from an instrument, and not for the eye


def simulate(dice: Dice, favoured: str = "", huge: bool = False) -> Simulation:
    """Scenes whose names match a pattern are drawn more often."""
    favour = {draw: FAVOUR if re.search(favoured, draw.__name__) else 1 for draw in KINDS}
    draw = dice.weighted({draw: weight * favour[draw] for draw, (weight, _) in KINDS.items()})
    noisy = dice.chance(KINDS[draw][1])
    scene = draw(dice, _shape(dice, noisy, draw, huge))
    kind, image, truth = draw.__name__, scene.image, scene.image
    if noisy:
        noise = dice.weighted(noises.MENUS[scene.family])
        noise = dice.pick(noise, noises.stuck_pixels) if draw is drawings.blank else noise
        kind, image = f"{kind}/{noise.__name__}", _spoil(dice, scene, image, noise)
        mixed = (0.25 if scene.sigma else 0.07) * (3 if noise is noises.salt_and_pepper else 1)
        if not scene.bilevel and dice.chance(mixed):
            second = dice.weighted(
                {
                    noises.hot_pixels: 2,
                    noises.dead_pixels: 1,
                    noises.strays: 1 if scene.sigma else 5,
                }
            )
            image = _spoil(dice, scene, image, second)
        if scene.sigma:
            truth = _tolerate(dice, scene, image, truth)
    edited = scene.family == "picture" and dice.chance(0.32 if noisy else 0.08)
    if edited and (not noisy or (image != truth).mean() < 0.35):
        step, image, truth = _reprocess(dice, image, truth, noisy)
        kind += step
    if not scene.bilevel and dice.chance(0.1 if noisy else 0.2):
        kind, (image, truth) = f"{kind}/corrected", _correct(dice, scene, image, truth)
    elif scene.sigma:
        handle = dice.weighted(handling.SPARSE if scene.family == "counts" else handling.OTHERS)
        image, truth = handle(dice, scene, np.stack([image, truth]))
        kind += f"/{handle.__name__}" * (handle is not handling.unchanged)
        noisy |= handle is handling.subtracted
    if image.dtype == np.uint8 and not scene.sigma:
        store = _storage(dice, scene)
        image, truth = store(image), store(truth)
    if ((image == image.min()) | (image == image.max())).all():
        kind += "/two-tone"
    known = np.zeros(image.shape, bool)
    if dice.chance(0.06):
        plane = (image.shape[0], image.shape[1])
        holes = dice.pick(
            dice.random(plane) < dice.log(0.001, 0.3),
            dice.clouds(plane, dice.log(3, 20)) > dice.uniform(1, 2.5),
        )
        known |= holes[..., None] & ~holes.all()
        if dice.chance(0.7):  # as NaN is read
            image, truth = image * ~known, truth * ~known
    return Simulation(kind, image, truth if noisy else image, known, scene.sigma > 0)


def _shape(dice: Dice, noisy: bool, draw: Callable[[Dice, Shape], Scene], huge: bool) -> Shape:
    """Large scenes cost more, and teach mostly how much a clean one can resemble noise."""
    if dice.chance(0.02):
        thin, long = dice.whole(1, 12), dice.whole(30, 1000)
        return dice.pick((thin, long), (long, thin))
    side = dice.log(48, 180)
    if huge:
        side = dice.log(*HUGE)
    elif dice.chance(0.5 if draw in SMALL else 0.03 if noisy else 0.12):
        side = dice.pick(dice.log(4, 48), dice.log(20, 48))
    elif dice.chance(LARGE.get(draw, 0.14 if noisy else 0.25)):
        side = dice.log(180, 420)
    stretch = dice.log(0.75, 1.33)
    return int(side * stretch), int(side / stretch)


def _spoil(dice: Dice, scene: Scene, image: np.ndarray, noise: noises.Noise) -> np.ndarray:
    spoilt = noise(dice, replace(scene, image=image), image.astype(np.float64))
    if image.dtype.kind == "f":
        return spoilt.astype(image.dtype)
    top: float = np.iinfo(image.dtype).max
    top = max(dice.pick(top, min(scene.white, top)), image.max())
    return np.rint(spoilt).clip(min(image.min(), 0), top).astype(image.dtype)


def _tolerate(dice: Dice, scene: Scene, image: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The truth, with what is lost in the sensor's own noise counted as part of it.

    That is the faint skirt of a spot, and in smeared noise any faint spot, though it may show.
    """
    excess = abs(image.astype(np.float32) - truth)
    faint = scene.sigma * dice.uniform(*((2.5, 4) if scene.smeared else (2, 3)))
    skirt = ndimage.maximum_filter(excess, (3, 3, 1)) > 2 * faint
    return np.where((excess < faint) & (skirt | scene.smeared), image, truth)


def _reprocess(
    dice: Dice, image: np.ndarray, truth: np.ndarray, noisy: bool
) -> tuple[str, np.ndarray, np.ndarray]:
    """Someone has resized or recompressed the image since it was spoilt."""
    if noisy and dice.chance(0.55):
        return "/jpeg", as_jpeg(image, dice.whole(55, 97), dice.pick(0, 2, 2)), truth
    zoom = dice.pick(2, 3, 1.5, *dice.uniform(1.05, 3.2, 3), dice.uniform(0.6, 0.95))
    height, width = (max(int(side / max(zoom, 1)), 2) for side in image.shape[:2])
    parts = [image[:height, :width], truth[:height, :width]]
    shape = tuple(max(int(side * zoom), 1) for side in parts[0].shape[:2])
    image, truth = photographs.enlarged(dice, parts, (shape[0], shape[1]))
    return "/resized", image, truth


def _correct(
    dice: Dice, scene: Scene, image: np.ndarray, truth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Someone has divided by a flat field, so whole numbers are so no more, but zeros stay."""
    plane = (image.shape[0], image.shape[1])
    shading = dice.log(0.005, 0.2) * dice.clouds(plane, dice.log(20, 150))[..., None]
    response = dice.pick(0, dice.log(0.001, 0.03)) * dice.normal(size=image.shape)
    gain, scale = np.exp(shading + response), dice.pick(1, 1 / scene.white)
    top = dice.pick(np.inf, np.inf, image.max())
    stuck = (image != truth) & (not scene.sigma and dice.chance(0.5))  # the noise came later
    both = np.minimum([np.where(stuck, image, image * gain), truth * gain], top) * scale
    return both[0].astype(np.float32), both[1].astype(np.float32)


def _storage(dice: Dice, scene: Scene) -> Callable[[np.ndarray], np.ndarray]:
    """Bytes also come as 16 bits, as floats, with an alpha channel, or as 0 and 1."""
    if scene.bilevel and dice.chance(0.3):
        return lambda image: image // 255
    if scene.image.shape[2] == 3 and dice.chance(0.04):
        return lambda image: np.dstack([image, np.full_like(image[..., 0], 255)])
    scale = dice.weighted(
        {np.uint8(1): 20, np.uint16(257): 1, np.float32(1 / 255): 1, np.uint16(4): 0.3}
    )
    return lambda image: image * scale
