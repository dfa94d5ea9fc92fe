"""Curves one pixel wide. Their steps touch only at the corners, so each looks like an impulse."""

# mypy: no-warn-return-any

import matplotlib
import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage, spatial

from training import pens
from training.common import Dice, Scene, Shape, as_bytes, blur, deposit
from training.photographs import crop
from training.skies import COLOUR_MAPS


def contours(dice: Dice, shape: Shape) -> Scene:
    """Where a field passes from one band to the next. On steep slopes the lines run together."""
    hills = dice.clouds(shape, dice.log(10, 120)) + dice.log(0.003, 0.2) * dice.clouds(shape, 5)
    field = dice.pick(hills, hills, blur(crop(dice, shape, grey=True), dice.log(1.5, 6))[..., 0])
    field = (field - field.min()) / (np.ptp(field) or 1)
    bands = (field * (count := dice.log(3, 60))).astype(int)
    lines = np.zeros(shape, bool)
    for axis, step in [(0, 1), (1, 1), (0, -1), (1, -1)]:
        lines |= bands > np.roll(bands, step, axis)
    if dice.chance(0.4):  # a simpler way, which leaves thicker diagonals
        lines = (bands != np.roll(bands, 1, 0)) | (bands != np.roll(bands, 1, 1))
    return _inked(dice, lines, dice.pick(field, bands / count, bands / count), field)


def wireframe(dice: Dice, shape: Shape) -> Scene:
    """The edges of a mesh, the paths of particles, or rings around points, with no smoothing."""
    pen = ImageDraw.Draw(canvas := Image.new("F", shape[::-1]))
    count = min(int(dice.log(2e-4, 0.015) * shape[0] * shape[1]), 3000) + 5
    sites = dice.uniform(-4, np.array(shape[::-1]) + 4, (count, 2))
    style, size = dice.pick("mesh", "mesh", "paths", "rings"), dice.log(1, 5)
    if style == "mesh":
        paths = sites[spatial.Delaunay(sites).simplices[:, [0, 1, 2, 0]]]
    elif style == "paths":
        steps = dice.normal(dice.normal(0, dice.pick(0, size), 2), size, (count // 3, 30, 2))
        paths = sites[: count // 3, None] + steps.cumsum(1)
    else:
        angles = np.linspace(0, 2 * np.pi, 17)
        radii = 2 * size * dice.uniform(0.5, 1.5, (count, 1, 1))
        paths = sites[:, None] + radii * np.c_[np.cos(angles), np.sin(angles)]
    for path in paths:
        pen.line(path.ravel().tolist(), dice.uniform(0.01, 1))
    drawn, shading = np.array(canvas), (dice.clouds(shape, 80) / 5 + 0.5).clip(0, 1)
    return _inked(dice, drawn > 0, dice.pick(drawn, shading), shading)


def traces(dice: Dice, shape: Shape) -> Scene:
    """How often signals passed each pixel, as on an oscilloscope or in a plot of orbits."""
    x, total = np.arange(shape[1]), np.zeros(shape)
    unrest = dice.log(0.003, 0.3) * (dice.clouds((1, shape[1]), 60)[0] + dice.normal()).clip(0)
    for _ in range(dice.whole(1, 5)):
        course = 0.5 + dice.log(0.05, 0.3) * dice.clouds((1, shape[1]), dice.log(15, 200))
        y = course + unrest * np.sin(dice.uniform(0, 2 * np.pi, (int(dice.log(5, 500)), shape[1])))
        y, columns = np.broadcast_arrays(y * shape[0], x)
        total += deposit(shape, y, columns, np.ones(y.shape), False)
    top = float(total.max()) or 1
    return Scene(total[..., None].astype(dice.pick(np.uint16, np.float32)), "map", top, top / 10)


def soundings(dice: Dice, shape: Shape) -> Scene:
    """Depths along a lidar's sweeps, or at the edges that two cameras can match. The rest is 0."""
    grey = crop(dice, shape, grey=True)[..., 0]
    rows = np.c_[: shape[0]] + dice.log(0.3, 10) * dice.clouds(shape, dice.log(30, 300))
    swept = (rows % dice.uniform(2.5, 10) < 1) & (dice.random(shape) < dice.uniform(0.3, 1))
    slope = ndimage.gaussian_gradient_magnitude(grey, dice.uniform(0.5, 1.5))
    hit = dice.pick(swept, swept, slope > np.quantile(slope, dice.uniform(0.4, 0.95)))
    hit &= np.c_[: shape[0]] >= shape[0] * dice.pick(0, dice.uniform(0, 0.5))
    top = dice.log(3e3, 6e4)
    depth = (blur(grey, dice.log(1, 8)).clip(0, 255) / 400 + dice.uniform(0.05, 0.3)) * top
    image = (hit * depth)[..., None].astype(dice.pick(np.uint16, np.float32))
    return Scene(image, "map", top, top / 20)


def _inked(dice: Dice, lines: np.ndarray, values: np.ndarray, shading: np.ndarray) -> Scene:
    """As numbers on zeros, or as ink on paper, on a shaded map or on a photograph."""
    shape = len(lines), lines.shape[1]
    if dice.chance(0.25):
        top = dice.log(100, 6e4)
        numbers = lines * (values + dice.log(0.02, 2)) * top / 3
        image = numbers[..., None].astype(dice.pick(np.uint16, np.float32))
        return Scene(image, "map", top, top / 20)
    colours = matplotlib.colormaps[dice.pick(*COLOUR_MAPS, "gray", "terrain")]
    plain = dice.pick((0, 0, 0), (255, 255, 255), pens.colour(dice))
    if dice.chance(0.55):
        paper = dice.pick((0, 0, 0), (255, 255, 255), (255, 255, 255), pens.colour(dice))
        graded = 255 * colours(values)[..., :3]
        ground, ink = np.array(paper), dice.pick(graded, graded, graded, plain)
    else:
        ground, ink = dice.pick(crop(dice, shape), 255 * colours(shading)[..., :3]), plain
    image = as_bytes(np.where(lines[..., None], ink, ground))
    return Scene(image[..., : dice.pick(1, 3, 3)], "drawing")
