"""Print, whose dots and thin strokes must stay: on paper, beside pictures and on top of them."""

import numpy as np
from PIL import Image, ImageDraw

from training.common import Dice, Scene, Shape, as_bytes, as_jpeg, as_pillow, blur
from training.pens import FONTS, LATIN, colour, font, point, rule, write
from training.photographs import crop, photograph

FIELDS = [
    "{:.2f}",
    "{:.1f}",
    "{:,.3f}",
    "{:05.2f}:00",
    "1.{:.1f}",
    "{:.0f}.",
    "i.{:.0f};",
    "{:.0f}...",
]


def page(dice: Dice, shape: Shape) -> Scene:
    """Print, rendered or scanned, in two tones or many."""
    bilevel, scanned = dice.chance(0.6), dice.chance(0.4)
    canvas = Image.new("L", shape[::-1], 255)
    pen = ImageDraw.Draw(canvas)
    pen.fontmode = "1" if bilevel and not scanned and dice.chance(0.5) else "L"
    write(dice, pen, shape, 0, int(dice.log(16, 70) if scanned else dice.log(8, 56)))
    for _ in range(dice.pick(0, 0, 0, 2, 6)):
        rule(dice, pen, shape, 0)
    image = np.array(canvas, np.float32)
    if scanned:
        image = np.array(canvas.rotate(dice.normal(0, 1), Image.Resampling.BILINEAR, fillcolor=255))
        image = blur(image, dice.uniform(0.4, 1.3))
        image += dice.log(2, 22) * dice.grain(shape, dice.pick(0, 0.7))
    if bilevel:
        image = (image > dice.uniform(105, 165)) * 255.0
    elif dice.chance(0.4):
        image = dice.uniform(0, 70) + image * dice.uniform(0.55, 0.75)
    image = as_bytes(255 - image if dice.chance(0.3) else image)
    if not bilevel and dice.chance(0.35):
        image = as_jpeg(image, dice.whole(50, 95), 0)
    return Scene(image, "bilevel" if bilevel else "drawing")


def ledger(dice: Dice, shape: Shape) -> Scene:
    """Two-tone print that is full of dots: figures, times, abbreviations and lists."""
    size, canvas = int(dice.log(11, 40)), Image.new("L", shape[::-1], 255)
    pen, face = ImageDraw.Draw(canvas), font(dice.pick(*FONTS), size)
    pen.fontmode, figures = dice.pick("1", "L", "L"), dice.pick(0, 1, dice.random())
    gap, pitch = " " * dice.pick(1, 1, 1, 2, 5), int(size * dice.log(1.1, 2))
    for top in range(-dice.whole(0, size // 2), shape[0], pitch):
        words = (_entry(dice, figures) for _ in range(shape[1] // size + 1))
        pen.text((dice.pick(2, -dice.whole(0, size)), top), gap.join(words), 0, face)
    image = (np.array(canvas) > dice.uniform(100, 170)) ^ dice.chance(0.2)
    return Scene(as_bytes(image * 255), "ledger")


def captioned(dice: Dice, shape: Shape) -> Scene:
    """A photograph with a few small words burnt into it, such as the time."""
    canvas = as_pillow(photograph(dice, shape).image)
    pen, size = ImageDraw.Draw(canvas), dice.pick(11, int(dice.log(8, 24)))
    pen.fontmode = dice.pick("1", "1", "L")
    face, ink = (
        font(dice.pick("", *FONTS[:: dice.pick(1, -9)]), size),
        dice.pick("white", "black", "yellow"),
    )
    for _ in range(dice.pick(1, 1, 2, 3)):
        words, (x, y) = [_entry(dice, 0.6) for _ in range(dice.whole(1, 5))], point(dice, shape)
        pen.text((x // 2, y - size // 2), " ".join(words), ink, face)
    return Scene(np.atleast_3d(np.array(canvas)), "picture")


def illustrated(dice: Dice, shape: Shape) -> Scene:
    """Print and plotted curves, mostly crisp, beside or on top of boxes and pictures."""
    canvas = Image.new("L", shape[::-1])
    pen = ImageDraw.Draw(canvas)
    pen.fontmode = dice.pick("1", "L", "L")
    for _ in range(dice.pick(1, 1, 1, 2)):
        write(dice, pen, shape, 255, int(dice.log(9, 44)))
    for _ in range(dice.pick(0, 0, 2, 6)):
        rule(dice, pen, shape, 255)
    cover = np.maximum(np.array(canvas), _curves(dice, shape, dice.pick(0, 0, 0, 1, 4))) / 255
    cover = (cover > dice.uniform(0.35, 0.65) if dice.chance(0.7) else cover)[..., None]
    black, white = (0, 0, 0), (255, 255, 255)
    ink, paper = dice.permutation([dice.pick(*[end] * 3, colour(dice)) for end in (black, white)])
    image = paper + cover * (ink - paper * 1.0)
    for _ in range(dice.pick(0, 1, 1, 1, 2, 3)):
        (x, y), size = point(dice, shape), [int(dice.log(0.05, 1) * n) + 1 for n in shape]
        part = np.s_[y : y + size[0], x : x + size[1]]
        inset = dice.pick(dice.integers(20, 236, 3), crop(dice, cover[part].shape[:2]))
        image[part] = inset + dice.pick(0, 0, 1) * cover[part] * (ink - inset)
    return Scene(as_bytes(image[..., : dice.pick(1, 1, 3)]), "print")


def form(dice: Dice, shape: Shape) -> Scene:
    """A page of pure white or black that is nearly blank: a few rules or words, if anything."""
    paper = dice.pick(0, 255, 255)
    canvas = Image.new("L", shape[::-1], paper)
    pen = ImageDraw.Draw(canvas)
    for _ in range(dice.pick(0, 0, 1, 2, 5)):
        rule(dice, pen, shape, 255 - paper)
    if dice.chance(0.25):
        pen.text(point(dice, shape), "".join(dice.choice([*LATIN], 9)), 255 - paper)
    return Scene(as_bytes(np.array(canvas)), "form")


def _entry(dice: Dice, figures: float) -> str:
    """A number with this chance, or else a short word."""
    if dice.chance(figures):
        return dice.pick(*FIELDS).format(dice.log(0.1, 3000))
    return "".join(dice.choice([*LATIN, *"iij" * 9], dice.whole(1, 6))) + dice.pick(
        *"..,:;!", "", ""
    )


def _curves(dice: Dice, shape: Shape, count: int) -> np.ndarray:
    """Random walks across the page, with soft edges, in white on black."""
    canvas = Image.new("L", (3 * shape[1], 3 * shape[0]))
    for _ in range(count):
        x = np.arange(0, canvas.width + 40, dice.log(4, 40))
        y = dice.uniform(0, canvas.height) + dice.normal(0, dice.log(1, 25), len(x)).cumsum()
        ImageDraw.Draw(canvas).line(np.c_[x, y].ravel().tolist(), 255, dice.whole(2, 6))
    return np.array(canvas.reduce(3))
