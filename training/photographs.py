"""Scenes made from the training photographs, as cameras and editors leave them."""

# mypy: no-warn-return-any

import os
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from training.common import Dice, Scene, Shape, as_bytes, as_jpeg, as_pillow, blur, deposit, resize

FILTERS = Image.Resampling
LUMA = np.array([[0.299], [0.587], [0.114]], np.float32)


@cache
def library() -> list[Image.Image]:
    folder = Path(os.environ.get("UNSALT_TEST_DATA", ""), "training")
    if not (paths := sorted(folder.glob("*.webp"))):
        raise FileNotFoundError(f"no photographs in {folder}; set UNSALT_TEST_DATA")
    return [Image.open(path).convert("RGB") for path in paths]


def crop(dice: Dice, shape: Shape, grey: bool = False) -> np.ndarray:
    """Any part of any photograph, at any size, in floats from 0 to 255."""
    source, (height, width) = dice.pick(*library()), shape
    zoom = dice.pick(1, 1, dice.log(1, 4), dice.log(1, 2), dice.log(0.5, 1))
    zoom = min(zoom, source.width / width, source.height / height) * (1 - 1e-9)
    left, top = (
        int(dice.uniform(0, a - b * zoom)) for a, b in zip(source.size, shape[::-1], strict=True)
    )
    how = dice.pick(FILTERS.LANCZOS, FILTERS.LANCZOS, FILTERS.BICUBIC, FILTERS.BOX, FILTERS.HAMMING)
    how = FILTERS.NEAREST if 1 < zoom < 2 and dice.chance(0.1) else how
    box = left, top, left + width * zoom, top + height * zoom
    image = np.array(source.resize((width, height), how, box), np.float32)
    image = image[:: dice.pick(1, -1), :: dice.pick(1, -1)]
    image = image[..., dice.permutation(3)] if dice.chance(0.4) else image
    return (image @ LUMA if dice.chance(0.8) else image[..., :1]) if grey else image


def photograph(dice: Dice, shape: Shape) -> Scene:
    return _developed(dice, crop(dice, shape, grey=dice.chance(0.5)))


def annotated(dice: Dice, shape: Shape) -> Scene:
    return _developed(dice, crop(dice, shape, grey=dice.chance(0.5)), marked=True)


def rough(dice: Dice, shape: Shape) -> Scene:
    """Sand, stone, canvas or paint: grain that comes in bursts, and may lean to one side."""
    image, width = crop(dice, shape, grey=dice.chance(0.4)), dice.uniform(0.35, 0.9)
    grain = dice.grain((*shape, 1), width)
    grain = grain + dice.pick(0, dice.random()) * dice.grain(image.shape, width)
    grain = grain + dice.normal(0, 0.12) * (grain**2 - 1)
    bursts = np.exp(dice.uniform(0, 0.6) * dice.clouds(shape, dice.log(1.5, 12)))
    cover = (dice.clouds(shape, 60) + dice.pick(4, dice.uniform(-0.5, 1))).clip(0, 1)
    return _developed(dice, image * (1 + dice.log(0.04, 0.3) * grain * (bursts * cover)[..., None]))


def glittering(dice: Dice, shape: Shape) -> Scene:
    """Varnish, frost or granite, where countless facets under a pixel wide catch the light."""
    image, count = rough(dice, shape).image, int(dice.log(0.02, 0.5) * shape[0] * shape[1]) + 1
    amounts = (dice.log(1.5, 12) * dice.lognormal(0, dice.uniform(0.7, 1.2), count)).clip(0, 200)
    y, x = (dice.uniform(0, side, count) for side in shape)
    light = deposit(shape, y, x, amounts, True)
    light *= np.exp(dice.uniform(0.2, 0.7) * dice.clouds(shape, dice.log(10, 60)))
    light += dice.uniform(0, 1) * (light - blur(light, 0.8))
    image = as_bytes(image * dice.uniform(0.4, 0.9) + light[..., None])
    return Scene(dice.pick(image, as_jpeg(image, dice.whole(70, 96), 2)), "picture")


def halftone(dice: Dice, shape: Shape) -> Scene:
    """A printed picture, scanned so coarsely that its dots beat with the pixels."""
    zoom = dice.uniform(1.5, 3)
    large = int(shape[0] * zoom), int(shape[1] * zoom)
    shades = crop(dice, large, grey=dice.chance(0.7)).transpose(2, 0, 1) / 255
    ink = np.dstack([shade > _thresholds(dice, large, "halftone") for shade in shades])
    image = resize(
        blur(ink * 255, dice.uniform(0.3, 1.2)), shape, dice.pick(FILTERS.BOX, FILTERS.NEAREST)
    )
    image = as_bytes(image * dice.uniform(0.4, 1) + dice.log(1, 10) * dice.grain(image.shape))
    return Scene(dice.pick(image, as_jpeg(image, dice.whole(30, 90), 2)), "picture")


def cut_out(dice: Dice, shape: Shape) -> Scene:
    """Much of it is pure black or white: a tomogram, a product on its backdrop, a bad exposure."""
    image = crop(dice, shape, grey=dice.chance(0.65)) * dice.pick(1, dice.uniform(0.2, 1))
    image = image + dice.pick(0, 0, dice.log(0.5, 6)) * dice.grain(image.shape)
    share = dice.uniform(0.15, 0.85)
    if dice.chance(0.5):
        image = (image - np.quantile(image, share)) * dice.log(0.8, 2.5)
    else:
        field = dice.clouds(shape, max(shape) * dice.log(0.15, 0.8))[..., None]
        image = image * blur(field > np.quantile(field, share), dice.pick(0, dice.random()))
    return Scene(as_bytes(dice.pick(image, 255 - image)), "picture")


def masked(dice: Dice, shape: Shape) -> Scene:
    """Whatever fell under a threshold was set to zero, which leaves ragged holes and islands."""
    image = crop(dice, shape, True) + dice.pick(0, dice.log(0.5, 8)) * dice.grain((*shape, 1))
    return Scene(as_bytes(image * (image > np.quantile(image, dice.log(0.03, 0.8)))), "picture")


def posterised(dice: Dice, shape: Shape) -> Scene:
    """A few tones and no dithering, so that edges are ragged and lone pixels are true."""
    image = blur(crop(dice, shape, grey=dice.chance(0.7)), dice.pick(0, dice.random()))
    step = 255 / int(dice.log(3, 20))
    return Scene(as_bytes(np.rint(image * dice.log(0.8, 1.6) / step) * step), "picture")


def _developed(dice: Dice, image: np.ndarray, marked: bool = False) -> Scene:
    if dice.chance(0.17):
        image = image * dice.pick(1, dice.uniform(0.1, 0.6)) + _glints(dice, image.shape)
    if dice.chance(0.3):
        image = image + dice.log(0.2, 1.8) * (image - blur(image, dice.uniform(0.6, 1.6)))
    if dice.chance(0.3):
        image = 255 * (image.clip(0) / 255) ** dice.log(0.5, 2)
    if dice.chance(0.35):
        image = (image - dice.pick(0, dice.uniform(0, 70))) * dice.log(0.9, 2.2)
    elif dice.chance(0.2):
        image = image * dice.uniform(0.4, 0.9) + dice.uniform(0, 30)
    if dice.chance(0.3):
        grain = dice.grain(
            (*image.shape[:2], dice.pick(1, image.shape[2])),
            dice.pick(0, 0, dice.uniform(0.4, 1)),
        )
        image = image + dice.log(1, 28) * grain
    if dice.chance(0.15):
        image = _ruled(dice, image)
    image = as_bytes(image)
    if marked:
        image = _marked(dice, image)
    if dice.chance(0.25):
        image = as_jpeg(image, dice.whole(40, 98), dice.pick(0, 2))
    if dice.chance(0.06):  # stretched, which leaves gaps between the tones
        step = dice.log(1.3, 12)
        image = as_bytes(np.rint(image / step) * step)
    if image.shape[2] == 1 and dice.chance(0.05):
        image = image.repeat(3, axis=2)
    return Scene(image, "picture")


def dithered(dice: Dice, shape: Shape) -> Scene:
    style = dice.weighted(
        {"bilevel": 3, "palette": 4, "web": 1, "ordered": 3, "halftone": 1, "random": 1}
    )
    image = crop(dice, shape, grey=style != "palette" and style != "web" and dice.chance(0.6))
    if dice.chance(0.3):  # so dark or so pale that lone dots are strewn all over
        image = dice.log(2, 25) + dice.log(20, 230) * (image / 255).clip(0, 1) ** dice.log(1, 8)
        image = dice.pick(image, image, 255 - image)
    else:
        image = (image - dice.pick(0, 40)) * dice.pick(1, 1, 1.6)
    image = as_bytes(image)
    if style == "bilevel":
        planes = (Image.fromarray(plane).convert("1") for plane in np.moveaxis(image, 2, 0))
        image = np.dstack([np.array(plane.convert("L")) for plane in planes])
    elif style == "web":
        image = np.array(as_pillow(image).convert("P").convert("RGB"))
    elif style == "palette":
        source = as_pillow(dice.pick(image, as_bytes(crop(dice, (48, 48))), image)).resize(
            (48, 48), 0
        )
        palette = source.quantize(int(dice.log(4, 256)), Image.Quantize(dice.whole(0, 2)))
        indexed = as_pillow(image).quantize(palette=palette)
        image = np.array(indexed.convert(dice.pick("RGB", "RGB", "RGB", "L", "P")))
    else:
        step = 255 / (dice.pick(1, 1, 2, 3, 5, 7, 15) if style != "halftone" else 1)
        image = as_bytes(np.floor(image / step + _thresholds(dice, shape, style)[..., None]) * step)
    return Scene(np.atleast_3d(image), "picture")


def ultrasound(dice: Dice, shape: Shape) -> Scene:
    """Speckle, as in radar too, inside a black frame."""
    size = (dice.uniform(0.3, 1.2), dice.uniform(0.4, 3))
    echo = np.hypot(*(blur(dice.grain(shape), size) for _ in range(2)))[..., None]
    image = (
        (echo / echo.mean()) ** dice.uniform(0.3, 1)
        * blur(crop(dice, shape, True), 2)
        * dice.log(0.3, 1.2)
    )
    image = image.repeat(dice.pick(1, 3), axis=2)
    if image.shape[2] == 3:
        flow = dice.clouds(shape, dice.log(2, 10)) + dice.clouds(shape, 30) - dice.uniform(1.2, 2.5)
        colours = flow[..., None] * dice.uniform(0, 300, 3) + dice.permutation([200, 30, 0])
        image = np.where(flow[..., None] > 0, colours, image)
    return Scene(
        as_bytes(_ruled(dice, image * (dice.clouds(shape, 200) > -0.7)[..., None])), "picture"
    )


def enlarged(dice: Dice, images: list[np.ndarray], shape: Shape) -> list[np.ndarray]:
    how = dice.pick(FILTERS.NEAREST, FILTERS.BILINEAR, FILTERS.BICUBIC, FILTERS.LANCZOS)
    return [as_bytes(resize(image, shape, how)) for image in images]


def _glints(dice: Dice, shape: tuple[int, ...]) -> np.ndarray:
    """Stars, sparkles and distant lamps. They are mostly faint, and a lens has spread them."""
    count, plane = int(dice.log(3e-4, 0.06) * shape[0] * shape[1]) + 2, (shape[0], shape[1])
    y, x = (dice.uniform(0, side, count) for side in plane)
    amounts = np.minimum(dice.log(8, 60) * (1 + dice.pareto(dice.uniform(1, 2), count)), 2500)
    if dice.chance(0.3):  # polished things, whose highlights are all alike
        amounts = dice.log(100, 900) * dice.lognormal(0, 0.5, count) * (dice.random(count) < 0.3)
        amounts *= dice.clouds(plane, 30)[y.astype(int), x.astype(int)] > 0.6
    amounts *= dice.pick(1, dice.clouds(plane, 25)[y.astype(int), x.astype(int)].clip(0) * 2)
    tints = dice.uniform(dice.uniform(0.5, 1), 1, (shape[2], count))
    light = np.dstack([deposit(plane, y, x, amounts * tint, True) for tint in tints])
    return blur(light, dice.uniform(0.3, 0.9)) * dice.pick(1, 1, 1, -0.5)


def _ruled(dice: Dice, image: np.ndarray) -> np.ndarray:
    """With a border, or lines across."""
    image = image.copy()
    for _ in range(dice.whole(1, 4)):
        view = dice.pick(image, image.swapaxes(0, 1))[:: dice.pick(1, -1)]
        start = dice.pick(0, 0, dice.whole(0, len(view)))
        reach = dice.pick(0, 0, dice.whole(0, view.shape[1] // 2))
        view[start : start + dice.pick(1, 1, 1, 2, 3, 8), reach:] = dice.pick(
            0, 0, 255, dice.whole(0, 255)
        )
    return image


def _marked(dice: Dice, image: np.ndarray) -> np.ndarray:
    """With thin lines and rings drawn on it at any angle, as a measurement or a contour is."""
    canvas = Image.new("1", image.shape[1::-1])
    pen, width = ImageDraw.Draw(canvas), dice.pick(1, 1, 1, 2)
    for _ in range(dice.whole(1, 4)):
        x, y = dice.uniform(0, canvas.size).tolist()
        reach, turn = (
            dice.log(12, 300),
            dice.pick(dice.uniform(0, 6.3), np.pi / 4 * dice.whole(0, 7)),
        )
        if dice.chance(0.3):
            pen.circle((x, y), reach / 3, outline=1, width=width)
        else:
            pen.line((x, y, x + reach * np.cos(turn), y + reach * np.sin(turn)), 1, width)
    drawn = np.array(canvas)
    if dice.chance(0.2):  # the outlines of a segmentation
        inside = dice.clouds(drawn.shape, dice.log(10, 60)) > dice.uniform(0, 1.3)
        drawn = inside & ~ndimage.binary_erosion(inside, border_value=1)
    colour = dice.integers(256, size=image.shape[2])
    ink = dice.pick(0 * colour, 0 * colour + 255, colour // 128 * 255, colour)
    return as_bytes(np.where(drawn[..., None], ink, image))


def _thresholds(dice: Dice, shape: Shape, style: str) -> np.ndarray:
    y, x = np.indices(shape)
    if style == "random":
        return dice.random(shape)
    if style == "halftone":
        turn = (
            np.exp(1j * dice.pick(0, np.pi / 4, dice.random()))
            * (x + 1j * y)
            * 6.28
            / dice.uniform(3, 9)
        )
        return np.asarray(0.5 + (np.cos(turn.real) + np.cos(turn.imag)) / 4.01)
    matrix = np.zeros((1, 1))
    for _ in range(dice.whole(1, 3)):
        matrix = np.block([[4 * matrix, 4 * matrix + 2], [4 * matrix + 3, 4 * matrix + 1]])
    return np.asarray((matrix[y % len(matrix), x % len(matrix)] + 0.5) / matrix.size)
