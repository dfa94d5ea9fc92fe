"""Scenes that no lens has blurred: screens, charts, codes, labels and test patterns."""

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from training.common import Dice, Scene, Shape, as_bytes, as_jpeg, as_pillow, blur
from training.pens import colour, point, rule, write
from training.photographs import crop, dithered


def screen(dice: Dice, shape: Shape) -> Scene:
    """A slide, a chart or a window: flat shapes, rules, writing, icons and photographs."""
    palette: list[tuple[int, ...]] = [(0, 0, 0), (255, 255, 255)] * dice.whole(0, 2)
    palette += [colour(dice) for _ in range(dice.whole(2, 6))]
    zoom = dice.pick(1, 1, 2, 3)  # drawn larger, its edges come out soft
    large = (shape[0] * zoom, shape[1] * zoom)
    canvas = Image.new("RGB", large[::-1], dice.pick(*palette, (255, 255, 255), (0, 0, 0)))
    pen = ImageDraw.Draw(canvas)
    for _ in range(dice.whole(1, 12)):
        _figure(dice, pen, large, dice.pick(*palette), dice.pick(None, *palette), zoom)
    canvas = canvas.reduce(zoom)
    pen = ImageDraw.Draw(canvas)
    for _ in range(dice.pick(0, 0, 1, 2)):
        part = (dice.whole(1, shape[0]), dice.whole(1, shape[1]))
        inset = dice.pick(_photograph, _photograph, dithered, pattern)(dice, part).image
        canvas.paste(as_pillow(inset), point(dice, shape))
    for _ in range(dice.pick(0, 0, 2, 6)):
        rule(dice, pen, shape, dice.pick(*palette))
    for _ in range(dice.pick(0, 0, 1, 4)):
        icon = dice.integers(0, dice.whole(2, 4), (dice.whole(4, 14), dice.whole(2, 7)))
        colours = np.array(dice.permutation(palette * 2), np.uint8)
        canvas.paste(as_pillow(colours[np.hstack([icon, icon[:, ::-1]])]), point(dice, shape))
    pen.fontmode = dice.pick("1", "L", "L")
    for _ in range(dice.pick(0, 1, 1, 2)):
        write(dice, pen, shape, dice.pick(*palette), int(dice.log(8, 40)))
    image = np.atleast_3d(np.array(canvas.convert(dice.pick("RGB", "L"))))
    return Scene(as_jpeg(image, dice.whole(60, 95), 2) if dice.chance(0.1) else image, "drawing")


def shapes(dice: Dice, shape: Shape) -> Scene:
    """Silhouettes and phantoms: a few flat tones, often black and white among them."""
    tones = dice.pick(
        [0, 255],
        *[[0, 0, 255, 255, *dice.integers(20, 230, 3).tolist()]] * 2,
        dice.integers(0, 256, 3).tolist(),
    )
    canvas = Image.new("L", shape[::-1], dice.pick(*tones))
    for _ in range(dice.pick(0, 1, 2, 3, 5, 8)):
        _figure(dice, ImageDraw.Draw(canvas), shape, dice.pick(*tones), dice.pick(None, *tones), 2)
    image = np.array(canvas)
    if dice.chance(0.3):
        image = np.where(dice.clouds(shape, dice.log(6, 60)) > 0.5, dice.pick(*tones), image)
    if len(tones) > 2 and dice.chance(0.4):  # shaded, or with soft edges
        shading = dice.pick(0, 60) * dice.clouds(shape, 60) * (image == dice.pick(*tones))
        image = blur(image + shading, dice.pick(0, dice.uniform(0.3, 0.8)))
    return Scene(as_bytes(image), "bilevel" if len(tones) == 2 else "drawing")


def blank(dice: Dice, shape: Shape) -> Scene:
    """One tone, or a gentle ramp. On mid-grey, its noise is most like an event camera's frame."""
    (y, x), slope = np.indices(shape), dice.pick(0, 0, dice.log(0.05, 1.5))
    ramp = slope * (dice.normal() * y + dice.normal() * x)
    tone = dice.uniform(*dice.pick((5, 250), (5, 250), (120, 136)), dice.pick(1, 1, 3))
    return Scene(as_bytes(ramp[..., None] + tone), "drawing")


def sprite(dice: Dice, shape: Shape) -> Scene:
    """An object cut from its background, with a fringe of that, and put on another."""
    y, x = np.ogrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]
    power = dice.pick(1, 2, 4)
    outline = (
        abs(y) ** power
        + abs(x) ** power
        + dice.uniform(0, 0.3) * dice.clouds(shape, max(shape) / 3)
    )
    cover = blur(outline < dice.uniform(0.4, 1), dice.uniform(0.3, 0.8))[..., None]
    body = dice.pick(_photograph, _photograph, shapes, pattern)(dice, shape).image
    matted = body * cover + dice.pick(0, 255, 255) * (1 - cover)
    image = as_bytes(np.where(cover > dice.log(0.02, 0.4), matted, colour(dice)))
    return Scene(image[..., : dice.pick(1, 3)], "drawing")


def sketch(dice: Dice, shape: Shape) -> Scene:
    """Thin strokes of a pen: handwriting, a plot, a map."""
    zoom, tones = dice.pick(1, 2, 3, 4), dice.pick(2, 4, 16, 256, 256)
    canvas = Image.new("L", (shape[1] * zoom, shape[0] * zoom), 255)
    for _ in range(int(dice.log(1, 2 + shape[0] * shape[1] / 300))):
        turns = (
            dice.uniform(0, 6.3) + dice.normal(0, dice.log(0.1, 1.5), dice.whole(2, 24)).cumsum()
        )
        path = zoom * (
            complex(*point(dice, shape)) + dice.log(1.5, 12) * np.exp(1j * turns).cumsum()
        )
        ImageDraw.Draw(canvas).line(
            [(z.real, z.imag) for z in path], 0, dice.whole(max(zoom - 1, 1), 2 * zoom)
        )
    shade = (np.array(canvas.reduce(zoom)) / 255 - 0.5) * dice.pick(1, 1, 2, -1) + 0.5
    image = as_bytes(np.rint(shade * (tones - 1)) * 255 / (tones - 1))
    return Scene(image, "bilevel" if tones == 2 else "drawing")


def code(dice: Dice, shape: Shape) -> Scene:
    """Square modules or bars, with a quiet zone."""
    size, margin = dice.pick(1, 1, 2, 2, 3, 4), dice.whole(0, 5)
    modules = dice.random([side // size + 1 for side in shape]) < dice.uniform(0.44, 0.56)
    if dice.chance(0.15):
        modules[:] = modules[0]
    rings = np.maximum(*abs(np.mgrid[-4:5, -4:5]))
    for _ in range(dice.pick(0, 3, 3)):
        corner = modules[:: dice.pick(1, -1), :: dice.pick(1, -1)][
            max(margin - 1, 0) :, max(margin - 1, 0) :
        ][:9, :9]
        corner[:] = np.isin(rings, (2, 4))[: corner.shape[0], : corner.shape[1]]
    for side in (modules, modules[::-1], modules.T, modules.T[::-1]):
        side[:margin] = True
    image = modules.repeat(size, 0).repeat(size, 1)[: shape[0], : shape[1]]
    return Scene(as_bytes(image * 255), "bilevel")


def labels(dice: Dice, shape: Shape) -> Scene:
    """A segmentation: each object has a number of its own, and some are down to a pixel."""
    canvas, radius = Image.new("I", shape[::-1]), dice.log(1.5, 14)
    count = int(shape[0] * shape[1] * dice.log(0.05, 1.5) / (3 * radius**2)) + 2
    pen, classes = ImageDraw.Draw(canvas), dice.pick(count, count, dice.whole(2, 20))
    for number in dice.permutation(count).tolist():
        pen.circle(point(dice, shape), radius * dice.uniform(0.15, 1.3), number % classes + 1)
    image = np.array(canvas)
    if dice.chance(0.5):  # what a threshold finds: any shape, numbered row by row
        image, classes = ndimage.label(dice.grain(shape, dice.log(0.8, 6)) > dice.uniform(0.3, 2))
    dtype = dice.pick(np.uint16, np.int32, np.uint8 if classes < 256 else np.uint16)
    return Scene(np.atleast_3d(image.astype(dtype)), "map", max(classes, 255))


def depth(dice: Dice, shape: Shape) -> Scene:
    """A range image, with zeros in the shadows of its edges and where nothing came back."""
    layers = np.floor(dice.clouds(shape, dice.log(12, 80)) * dice.uniform(0.5, 2))
    image = (
        3000
        + 500 * layers
        + dice.log(20, 300) * dice.clouds(shape, 60)
        + dice.log(0.3, 8) * dice.grain(shape)
    )
    edges = blur(layers != np.roll(layers, dice.whole(1, 4), 1), 0.7)
    holes = edges + 0.25 * dice.grain(shape, 1.2) * (edges > 0.05) > dice.uniform(0.3, 0.7)
    holes |= dice.clouds(shape, dice.log(4, 30)) > dice.uniform(1.2, 2.5)
    return Scene(np.atleast_3d((image.clip(300) * ~holes).astype(np.uint16)), "map", 65535)


def terrain(dice: Dice, shape: Shape) -> Scene:
    """An elevation map, whose slopes may be far steeper than its grain. It may have ridges."""
    relief, sigma = dice.clouds(shape, dice.log(6, 60)), dice.log(0.5, 5)
    relief = dice.pick(relief, relief, -abs(relief)) + dice.log(0.002, 0.1) * dice.clouds(shape, 3)
    heights = dice.log(20, 600) * (relief - relief.min()) + sigma * dice.grain(shape)
    image = (heights + dice.log(30, 2000)).astype(dice.pick(np.float32, np.int16))
    return Scene(np.atleast_3d(image), "map", 32767, sigma, 1.5)


def pattern(dice: Dice, shape: Shape) -> Scene:
    """Test cards: ramps that wrap, checks, rings, tiles, and plain random numbers."""
    tones, style, period = dice.pick(2, 2, 4, 4, 16, 256, 256), dice.whole(0, 7), dice.whole(1, 8)
    planes = [_card(dice, shape, style, period) for _ in range(dice.pick(1, 3))]
    return Scene(as_bytes(np.floor(np.dstack(planes) * tones) * 255 / (tones - 1)), "drawing")


def _card(dice: Dice, shape: Shape, style: int, period: int) -> np.ndarray:
    """From 0 up to 1."""
    y, x = np.indices(shape)
    down, across = 2 * y + 1 - shape[0], 2 * x + 1 - shape[1]
    a, b = dice.pick(0, 1, 1, dice.normal(0, 1)), dice.pick(0, 1, -1, dice.normal(0, 1))
    radius = np.hypot(y - shape[0] / 2, x - shape[1] / 2)
    square = np.maximum(abs(down), abs(across)) // 2
    cards: list[Callable[[], np.ndarray]] = [
        lambda: (a * y + b * x) / dice.log(2, 100) % 1,
        lambda: (y // period + x // period) % 2 * 0.99,
        lambda: radius ** dice.pick(1, 2) / dice.log(3, 300) % 1,
        lambda: dice.random((period + 1, period + 1))[y % (period + 1), x % (period + 1)],
        lambda: dice.random(period + 1)[square // dice.whole(1, 2) % (period + 1)],
        lambda: dice.random(shape),
        lambda: 0.5 + dice.log(0.4, 1.5) * np.sin(np.arctan2(down, across) + dice.uniform(0, 6.3)),
        lambda: 0.5 + dice.log(0.1, 1) * dice.clouds(shape, dice.log(6, 60)),
    ]
    return cards[style]().clip(0, 0.999)


def _photograph(dice: Dice, shape: Shape) -> Scene:
    return Scene(as_bytes(crop(dice, shape)), "picture")


def _figure(
    dice: Dice,
    pen: ImageDraw.ImageDraw,
    shape: Shape,
    fill: int | tuple[int, ...],
    outline: int | tuple[int, ...] | None,
    zoom: int,
) -> None:
    (x, y), width = point(dice, shape), dice.pick(1, 1, 2, 3, 5) * zoom
    across, down = (dice.log(3, max(*shape, 4) * 0.7) for _ in range(2))
    style = dice.whole(0, 5)
    if style < 4:
        draw = pen.ellipse if style < 2 else pen.rectangle
        draw((x - across, y - down, x + across, y + down), fill, outline, width)
    elif style == 4:
        pen.polygon([point(dice, shape) for _ in range(dice.whole(3, 5))], fill)
    else:
        pen.line([point(dice, shape) for _ in range(dice.whole(2, 6))], fill, width)
