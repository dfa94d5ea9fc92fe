"""Cases of the kinds that users bring, made anew from a seed.

They share no code and no picture with `training/`. The default seed is for reporting alone: to look
into a failure or to choose between weights, take another. If its results lead to a change, move it.
"""

import io
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
import tifffile
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, ndimage
from skimage import data

import unsalt
from benchmarks.cases import Case
from benchmarks.common import PAPER, data_folder, load

Dice = np.random.Generator
Pair = tuple[np.ndarray, np.ndarray | None]  # an image, and its truth unless it is good as it is
Maker = Callable[[Dice], Pair]

SIDE = 256
SHAPE = SIDE, SIDE
COLOUR = ("astronaut", "chelsea", "coffee", "immunohistochemistry", "rocket")
WORDS = "It is 3.14, i.e. pi; fifty little jets lift off at 10:45. Quite a view: the valley!"
ITEMS = "i. ii. iii. xi. 1.5 0.25 7.10 in. min. mi. fig. i.d. 9:30 lit. it: tin;"


def make(count: int, seed: int = 27182) -> Iterator[Case]:
    """So many of each kind."""
    for n, (kind, maker) in enumerate(KINDS.items()):
        for index in range(count):
            pair = maker(np.random.default_rng((seed, n, index)))
            yield Case(kind, f"{kind}-{index + 1}", *pair, 0)


@cache
def _pictures(colour: bool) -> list[np.ndarray]:
    pictures = [load(f"paper/{name}") for name in PAPER]
    pictures += [getattr(data, name)() for name in COLOUR] + [*data.stereo_motorcycle()[:2]]
    if colour:
        return [each for each in pictures if each.ndim == 3]
    return [np.array(Image.fromarray(each).convert("L")) for each in pictures]


def _between(dice: Dice, low: float, high: float, size: int | None = None) -> np.ndarray:
    """Even in the logarithm."""
    return low * (high / low) ** np.asarray(dice.random(size))


def _photo(dice: Dice, colour: bool | None = None) -> np.ndarray:
    pictures = _pictures(dice.random() < 0.6 if colour is None else colour)
    picture = pictures[dice.integers(len(pictures))]
    top, left = (dice.integers(side - SIDE) for side in picture.shape[:2])
    return picture[top : top + SIDE, left : left + SIDE]


def _grey(dice: Dice) -> np.ndarray:
    return _photo(dice, False)


def _grainy(dice: Dice) -> np.ndarray:
    light = _grey(dice) * dice.uniform(1, 1.8) + dice.normal(0, dice.uniform(3, 20), SHAPE)
    return light.round().clip(0, 255).astype(np.uint8)


def _dithered(dice: Dice) -> np.ndarray:
    picture = Image.fromarray(_photo(dice, True))
    palette = picture.quantize(int(_between(dice, 8, 128)))
    forms = picture.convert("1").convert("L"), picture.quantize(palette=palette).convert("RGB")
    return np.array(forms[dice.integers(2)])


def _code(dice: Dice) -> np.ndarray:
    modules = np.pad(dice.random([dice.integers(21, 70)] * 2) < 0.5, 4, constant_values=True)
    return np.kron(modules, np.full([dice.integers(1, 4)] * 2, 255, np.uint8))


def _text(dice: Dice) -> np.ndarray:
    page, size = Image.new("L", (384, 384), 255), int(_between(dice, 12, 44))
    for top in range(4, 384, size * 3 // 2):
        line = " ".join(dice.choice(WORDS.split(), 16))
        ImageDraw.Draw(page).text((4, top), line, 0, ImageFont.load_default(size))
    return np.where(np.array(page) > dice.uniform(110, 160), 255, 0).astype(np.uint8)


def _figures(dice: Dice) -> np.ndarray:
    """Print that is full of dots, which are about 2 × 2."""
    page, size = Image.new("L", (384, 384), 255), dice.integers(16, 27)
    face = dice.choice(["DejaVu Sans", "DejaVu Serif", "DejaVu Sans Mono"])
    font = ImageFont.truetype(findfont(str(face)), size)
    for top in range(4, 384, size * 3 // 2):
        line = " ".join(dice.choice(ITEMS.split(), 16))
        ImageDraw.Draw(page).text((4, top), line, 0, font)
    return np.where(np.array(page) > 127, 255, 0).astype(np.uint8)


def _captioned(dice: Dice) -> np.ndarray:
    picture, font = Image.fromarray(_photo(dice)), ImageFont.load_default_imagefont()
    time = "20{}-03-17 12:{}:{}".format(*dice.integers(10, 60, 3))
    ink = str(dice.choice(["white", "black"]))
    ImageDraw.Draw(picture).text(tuple(dice.integers((140, 240))), time, ink, font)
    return np.array(picture)


def _halftone(dice: Dice) -> np.ndarray:
    """A screen of dots at 45 degrees, three or four pixels apart."""
    y, x = np.indices(SHAPE) * 2 * np.pi / dice.uniform(2.5, 4.5)
    ink = np.tanh(2 * (_grey(dice) / 128 - 1 + np.cos(x) * np.cos(y)))
    return (128 + 100 * ink + dice.normal(0, 5, SHAPE)).clip(0, 255).astype(np.uint8)


def _corona(dice: Dice) -> np.ndarray:
    """A cascade: each pixel splits in four, and each of those is made brighter or fainter."""
    light, spread = np.ones((2, 2)), dice.uniform(0.3, 0.8)
    while len(light) < SIDE:
        light = ndimage.zoom(light, 2, order=1) * dice.lognormal(0, spread, [2 * len(light)] * 2)
    light = ndimage.gaussian_filter(light, dice.uniform(0.3, 0.7))
    return dice.poisson(light / light.mean() * _between(dice, 200, 3000)).astype(np.float32)


def _labels(dice: Dice) -> np.ndarray:
    field = ndimage.gaussian_filter(dice.normal(size=SHAPE), _between(dice, 1.5, 5))
    return ndimage.label(field > field.std() * dice.uniform(0.5, 1.5))[0].astype(np.uint16)


def _counts(dice: Dice) -> np.ndarray:
    light = (_grey(dice) + 1.0) ** 2
    return dice.poisson(light / light.mean() * _between(dice, 0.02, 8)).astype(np.uint16)


def _amplified(dice: Dice) -> np.ndarray:
    """An EMCCD's frame: each photon is multiplied at random, over the noise of reading."""
    signal = dice.gamma(_counts(dice), _between(dice, 20, 200))
    return (signal + dice.normal(500, dice.uniform(5, 30), SHAPE)).astype(np.uint16)


def _confocal(dice: Dice) -> np.ndarray:
    """The same through a multiplier tube, in bytes that may saturate."""
    return dice.gamma(_counts(dice) * 4.0, _between(dice, 2, 10)).clip(0, 255).astype(np.uint8)


def _flat(dice: Dice) -> np.ndarray:
    """Photon noise, with little to see in it."""
    light = ndimage.gaussian_filter(_grey(dice) / 255, 1.5)
    marks = (light - np.quantile(light, dice.uniform(0.4, 0.97))).clip(0) * _between(dice, 0.3, 30)
    return dice.poisson(_between(dice, 2, 2000) * (1 + marks)).astype(np.uint16)


def _stars(dice: Dice) -> np.ndarray:
    count, width = dice.integers(60, 300), _between(dice, 0.8, 2.2)
    down, across = (
        np.exp(-(((np.arange(SIDE) - dice.uniform(0, SIDE, (count, 1))) / width) ** 2) / 2)
        for _ in range(2)
    )
    light = down.T * _between(dice, 50, 20000, count) @ across
    return dice.poisson(light + _between(dice, 50, 1000)).astype(np.uint16)


def _rings(dice: Dice) -> np.ndarray:
    radius = np.hypot(*(np.indices(SHAPE) - dice.uniform(0, SIDE, (2, 1, 1))))
    centres, width = dice.uniform(20, 300, (10, 1, 1)), dice.uniform(0.8, 2)
    rings = _between(dice, 5, 500, 10)[:, None, None] * np.exp(-(((radius - centres) / width) ** 2))
    frame = dice.poisson(rings.sum(0) + 2e4 / (1 + radius / 3) ** 2 + 2).astype(np.int32)
    frame[dice.integers(240) :][:12] = -1  # a gap between the detector's modules
    return frame


def _mosaic(dice: Dice) -> np.ndarray:
    y, x = np.indices(SHAPE)
    light = (_photo(dice, True) / 255) ** 2.2 * [0.55, 1, 0.65] * _between(dice, 3000, 15000)
    return (dice.poisson(light[y, x, y % 2 + x % 2]) + 512).astype(np.uint16)


def _radiograph(dice: Dice) -> np.ndarray:
    light = ndimage.gaussian_filter(_grey(dice) / 255, dice.uniform(1, 3)) + 0.15
    return dice.poisson(light * _between(dice, 2000, 15000)).astype(np.uint16)


def _radar(dice: Dice) -> np.ndarray:
    """The amplitude of speckle, and of corner reflectors."""
    reflectors = (dice.random(SHAPE) < _between(dice, 1e-4, 3e-3)) * _between(dice, 3, 100, SIDE)
    waves = dice.normal(size=(*SHAPE, 2)) @ (1, 1j) * (_grey(dice) / 255 + 0.05) ** 1.5 + reflectors
    band = fft.ifftshift(np.hamming(SIDE) ** 0.7) * (
        abs(fft.fftfreq(SIDE)) < dice.uniform(0.25, 0.4)
    )
    return np.asarray(abs(fft.ifft2(fft.fft2(waves) * np.outer(band, band))), np.float32)


def _contacts(dice: Dice) -> np.ndarray:
    """How often two stretches of a chromosome touch."""
    (y, x), bias = np.indices(SHAPE), dice.lognormal(0, 0.3, SIDE)
    half = np.triu(dice.poisson(_between(dice, 20, 5000) * np.outer(bias, bias) / (1 + abs(y - x))))
    return np.asarray(half + np.triu(half, 1).T, np.int32)


def _cosines(dice: Dice) -> np.ndarray:
    """The blocks of coefficients that JPEG would store."""
    blocks = (_grey(dice) - 128.0).reshape(SIDE // 8, 8, -1, 8)
    return np.asarray(fft.dctn(blocks, axes=(1, 3), norm="ortho").round(), np.int16).reshape(SHAPE)


def _lenslets(dice: Dice) -> np.ndarray:
    """The spots of a wavefront sensor."""
    pitch, width = _between(dice, 6, 20), dice.uniform(0.7, 1.5)
    across = np.exp(-(((np.arange(SIDE) % pitch - pitch / 2) / width) ** 2) / 2)
    pupil = np.hypot(*np.indices(SHAPE) - SIDE / 2) < 120
    light = np.outer(across, across) * pupil * _between(dice, 200, 2e4)
    return dice.poisson(light + 20).astype(np.uint16)


def _stuck(dice: Dice, truth: np.ndarray) -> np.ndarray:
    hit = dice.random(truth.shape if dice.random() < 0.5 else SHAPE) < _between(dice, 2e-4, 1e-3)
    return np.where(hit.T, 255, truth.T).T


def _salted(dice: Dice, truth: np.ndarray) -> np.ndarray:
    return unsalt.add_noise(truth, float(_between(dice, 0.01, 0.1)), seed=dice.integers(2**31))


def _recompressed(dice: Dice, truth: np.ndarray) -> np.ndarray:
    file = io.BytesIO()
    Image.fromarray(_salted(dice, truth)).save(file, "JPEG", quality=int(dice.integers(70, 96)))
    return np.array(Image.open(file))


def _specks(dice: Dice, truth: np.ndarray) -> np.ndarray:
    size = dice.integers(1, 3)
    hit = dice.random(truth.shape) < _between(dice, 5e-4, 0.03) / size**2
    return np.where(ndimage.maximum_filter(hit, size), 0 if size > 1 else 255 - truth, truth)


def _hot(dice: Dice, truth: np.ndarray) -> np.ndarray:
    noisy, count = truth.copy(), int(truth.size * _between(dice, 5e-4, 2e-3))
    least = 200 + truth.std() * 2
    heights = _between(dice, least, max(4000, truth.max()), count)
    noisy.flat[dice.choice(truth.size, count, replace=False)] += heights.astype(truth.dtype)
    return noisy


def _tracks(dice: Dice, truth: np.ndarray) -> np.ndarray:
    canvas = Image.new("F", SHAPE)
    for height in _between(dice, 300, 4000, dice.integers(10, 60)):
        start = complex(*dice.uniform(0, SIDE, 2))
        end = start + dice.uniform(2, 25) * np.exp(1j * dice.uniform(0, 2 * np.pi))
        ImageDraw.Draw(canvas).line((start.real, start.imag, end.real, end.imag), float(height))
    light = ndimage.gaussian_filter(np.array(canvas) * dice.uniform(0.5, 1, SHAPE), 0.35)
    return truth + (light * (light > 50)).astype(truth.dtype)


def _real_spots(dice: Dice, truth: np.ndarray) -> np.ndarray:
    dark = tifffile.imread(data_folder() / "neutron" / "dark-frame.tif").astype(float)
    excess = np.roll(dark - np.median(dark), dice.integers(dark.shape), (0, 1))[:SIDE, :SIDE]
    return np.minimum(truth + excess * (excess > 50), 65535).astype(truth.dtype)


def _enlarged(dice: Dice) -> Pair:
    small = _grey(dice)[: (side := int(SIDE / dice.uniform(1.3, 2.5))), :side]
    how = Image.Resampling(dice.choice(4))  # nearest, Lanczos, bilinear or bicubic
    noisy, truth = (Image.fromarray(x).resize(SHAPE, how) for x in (_salted(dice, small), small))
    return np.array(noisy), np.array(truth)


def _open_beam(dice: Dice) -> Pair:
    """Real spots on a real frame. Under them, the truth is the median of the other exposures."""
    left = dice.integers(400)
    frames = tifffile.imread(data_folder() / "stacks" / "open-beam.tif")[1:, :, left : left + 435]
    frame, *others = dice.permutation(frames)
    usual = np.median(others, 0)
    excess = (frame - usual) / (1.48 * np.median(abs(frame - usual)))
    spots = ndimage.binary_propagation(excess > 5, np.ones((3, 3)), excess > 2.5)
    return frame, np.where(spots, usual, frame)


def _levelled(dice: Dice) -> np.ndarray:
    """Divided by a flat field: a lens's fall-off, and perhaps each pixel's own response."""
    draws = _counts, _confocal, _rings, _stars, _grainy, _grey
    rows, columns = np.indices(SHAPE) / SIDE - dice.uniform(0.3, 0.7, (2, 1, 1))
    flat = np.cos(np.hypot(rows, columns) * dice.uniform(0.1, 0.6)) ** 4
    flat = flat * dice.normal(1, dice.choice([0, 0.005, 0.02]), SHAPE)
    return np.asarray(draws[dice.integers(len(draws))](dice) / flat, np.float32)


def _good(draw: Callable[[Dice], np.ndarray]) -> Maker:
    return lambda dice: (draw(dice), None)


def _spoilt(
    draw: Callable[[Dice], np.ndarray], spoil: Callable[[Dice, np.ndarray], np.ndarray]
) -> Maker:
    return lambda dice: (spoil(dice, truth := draw(dice)), truth)


KINDS = {
    "amplified": _good(_amplified),
    "code": _good(_code),
    "confocal": _good(_confocal),
    "counts": _good(_counts),
    "diffraction": _good(_rings),
    "dither": _good(_dithered),
    "flat": _good(_flat),
    "grain": _good(_grainy),
    "labels": _good(_labels),
    "mosaic": _good(_mosaic),
    "photo": _good(_photo),
    "stars": _good(_stars),
    "text": _good(_text),
    "clipped": _spoilt(_grainy, _salted),
    "hot-counts": _spoilt(_counts, _hot),
    "hot-mosaic": _spoilt(_mosaic, _hot),
    "hot-photo": _spoilt(_photo, _stuck),
    "hot-stars": _spoilt(_stars, _hot),
    "jpeg": _spoilt(_photo, _recompressed),
    "neutron": _open_beam,
    "resized": _enlarged,
    "specks": _spoilt(_text, _specks),
    "spots": _spoilt(_radiograph, _real_spots),
    "tracks": _spoilt(_stars, _tracks),
    "caption": _good(_captioned),
    "corona": _good(_corona),
    "figures": _good(_figures),
    "halftone": _good(_halftone),
    "levelled": _good(_levelled),
    "hot-levelled": _spoilt(_levelled, _hot),
    "contacts": _good(_contacts),
    "cosines": _good(_cosines),
    "lenslets": _good(_lenslets),
    "radar": _good(_radar),
}
