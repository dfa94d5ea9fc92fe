"""Write and rule on a canvas."""

from functools import cache
from pathlib import Path

import matplotlib
from PIL import ImageDraw, ImageFont

from training.common import Dice, Shape

# Matplotlib's, and Pillow's own where there is no name.
FONTS = ["DejaVuSans", "DejaVuSans-Bold", "DejaVuSans-Oblique", "DejaVuSansMono", "DejaVuSerif"]
FONTS += ["DejaVuSerif-Italic", "STIXGeneral", "STIXGeneralBol", "STIXGeneralItalic", "", "", ""]
LATIN = "eeeettaaooiiinnsshrdlcumwfgypbvkjxqz" * 2 + "ABEFHILTMRS0123456789äöéij"
GREEK, CYRILLIC, ARABIC = range(0x3B1, 0x3C9), range(0x430, 0x452), range(0xFE8F, 0xFEF4)
SCRIPTS = [LATIN, "0123456789.,:", *("".join(map(chr, each)) for each in (GREEK, CYRILLIC, ARABIC))]
MARKS = [*"      ", ". ", ". ", ", ", ": ", "; ", "! ", "? ", "-", "'", '" ', "... ", "_", "/"]
MARKS += [" (", ") ", "="]


@cache
def font(name: str, size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    if not name:
        return ImageFont.load_default(size) if size != 11 else ImageFont.load_default_imagefont()
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf")
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)


def write(
    dice: Dice, pen: ImageDraw.ImageDraw, shape: Shape, ink: int | tuple[int, ...], size: int
) -> None:
    name = dice.pick(*FONTS)
    letters = dice.pick(*SCRIPTS) if name == "DejaVuSans" else SCRIPTS[dice.chance(0.2)]
    left, top = dice.pick((-dice.whole(0, size), -dice.whole(0, size)), (4, 4), point(dice, shape))
    leader, pitch = dice.pick(*[""] * 10, ".", ". ", " . "), size * dice.log(1.05, 2.4)
    length = int(2.4 * shape[1] / size) + 2
    for line in range(min(int(shape[0] / pitch) + 1, dice.pick(1, 3, 40, 40, 40))):
        text = "".join(
            letters[k] if k < len(letters) else dice.pick(*MARKS)
            for k in dice.integers(0, len(letters) * 5 // 4, length)
        )
        text = (
            text[: dice.whole(0, length)] + leader * length if leader or dice.chance(0.2) else text
        )
        pen.text((left, top + int(line * pitch)), text[: 2 * length], ink, font(name, size))


def rule(dice: Dice, pen: ImageDraw.ImageDraw, shape: Shape, ink: int | tuple[int, ...]) -> None:
    """A line across or down, solid, dashed or dotted."""
    (x, y), step, across = point(dice, shape), dice.pick(1, 1, 1, 1, 2, 3, 4, 6), dice.chance(0.6)
    dash, start = dice.whole(1, max(step - 1, 1)), dice.pick(0, x if across else y)
    run = [k for k in range(start, start + dice.pick(999, dice.whole(16, 99))) if k % step < dash]
    for thickness in range(dice.pick(1, 1, 2)):
        pen.point([(k, y + thickness) if across else (x + thickness, k) for k in run], ink)


def point(dice: Dice, shape: Shape) -> tuple[int, int]:
    return dice.whole(0, shape[1] - 1), dice.whole(0, shape[0] - 1)


def colour(dice: Dice) -> tuple[int, ...]:
    choices = (
        dice.integers(0, 256, 3),
        dice.choice([0, 128, 255], 3),
        dice.integers(0, 256, 1).repeat(3),
    )
    return tuple(dice.pick(*choices).tolist())
