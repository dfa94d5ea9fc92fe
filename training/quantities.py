"""Arrays of numbers that are no pictures. Their tails are so long that they look like impulses."""

# mypy: no-warn-return-any

import numpy as np
from scipy import fft, ndimage

from training.common import Dice, Scene, Shape, as_bytes, blur, deposit
from training.photographs import crop
from training.sensors import expose, points


def speckled(dice: Dice, shape: Shape) -> Scene:
    """What radar or a laser sees: waves that add up at random, and a few strong reflectors."""
    ground = (_grey(dice, shape) + dice.log(0.02, 1)) ** dice.uniform(0.5, 2)
    count = dice.poisson(dice.pick(0, *[dice.log(5e-5, 5e-3)] * 3) * ground.size)
    strengths = dice.heights(count, 2, dice.log(8, 300))
    y, x = dice.uniform(0, shape, (count, 2)).T
    echoes = deposit(shape, y, x, strengths, False)
    band, taper, power = dice.uniform(0.2, 0.5), dice.uniform(0, 0.5), np.zeros(shape)
    down, across = (fft.fftfreq(side) / band for side in shape)
    window = np.outer(*((1 + 2 * taper * np.cos(np.pi * f)) * (abs(f) < 1) for f in (down, across)))
    for _ in range(dice.pick(1, 1, 1, dice.whole(2, 5))):
        waves = ground * (dice.grain(shape) + 1j * dice.grain(shape)) + echoes
        power += abs(fft.ifft2(fft.fft2(waves) * window)) ** 2
    return _stored(dice, power ** dice.pick(0.5, 1))


def matrix(dice: Dice, shape: Shape) -> Scene:
    """A table of contacts, mistakes or likenesses. Most have a strong diagonal."""
    side = max(shape)
    gaps = abs(np.subtract.outer(np.arange(side), np.arange(side)))
    traits = dice.normal(size=(side, rank := dice.whole(2, 40)))
    likeness = traits @ dice.pick(traits, traits, dice.normal(size=traits.shape)).T / rank**0.5
    weights = dice.lognormal(0, dice.log(0.05, 1), side)
    table = np.outer(weights, weights) * np.exp(likeness * dice.log(0.05, 2)).clip(0, 1e12)
    if dice.chance(0.3):
        return _stored(dice, (table / table.sum(1, keepdims=True))[: shape[0], : shape[1]])
    table *= dice.pick((1 + gaps) ** -dice.uniform(0.6, 1.5), (gaps == 0) + dice.log(1e-3, 0.1))
    counts = dice.poisson((table * dice.log(10, 1e4) / np.median(table.diagonal())).clip(0, 1e8))
    return _stored(dice, counts[: shape[0], : shape[1]], whole=True)


def coefficients(dice: Dice, shape: Shape) -> Scene:
    """A picture's finest wavelets, or its cosine transform, as a whole or in blocks."""
    if dice.chance(0.55):
        image = 255 * _grey(dice, (2 * shape[0], 2 * shape[1]))
        low, high = dice.pick(([1, 1], [1, -1]), ([-1, 2, 6, 2, -1], [-2, 4, -2]))
        for axis, taps in enumerate(dice.pick((high, high), (high, low), (low, high))):
            image = ndimage.convolve1d(image, taps, axis)
        image = image[::2, ::2]
    else:
        down, across = dice.pick((8, 8), (8, 8), (4, 4), (16, 16), shape)
        padded = np.pad(
            _grey(dice, shape), ((0, -shape[0] % down), (0, -shape[1] % across)), "edge"
        )
        blocks = 255 * padded.reshape(-1, down, padded.shape[1] // across, across)
        image = fft.dctn(blocks - dice.pick(0, 128), axes=(1, 3), norm="ortho")
        image = image.reshape(padded.shape)[: shape[0], : shape[1]]
    return _stored(dice, dice.pick(image, image, abs(image)), whole=dice.chance(0.4))


def wrapped(dice: Dice, shape: Shape) -> Scene:
    """A phase, or bytes that have overflowed. Where it wraps, grain jumps over the whole range."""
    if dice.chance(0.3):
        return Scene(as_bytes(np.rint(crop(dice, shape) * dice.log(1.1, 6)) % 256), "picture")
    phase = dice.clouds(shape, dice.log(15, 150)) * dice.log(1, 20)
    waves = np.exp(1j * phase) + dice.log(0.01, 0.7) * (dice.grain(shape) + 1j * dice.grain(shape))
    return _stored(dice, np.angle(waves))


def branches(dice: Dice, shape: Shape) -> Scene:
    """Lines one pixel wide that carry a value: the flow of rivers, or the width of a skeleton."""
    relief = dice.clouds(shape, dice.log(4, 40)) + dice.log(0.02, 0.5) * dice.grain(shape, 1)
    if dice.chance(0.45):
        relief = dice.pick(relief, _grey(dice, shape))
        depth = ndimage.distance_transform_edt(relief > np.quantile(relief, dice.uniform(0.2, 0.8)))
        crests = ndimage.laplace(depth) < -dice.uniform(0.5, 1)
        return _stored(dice, crests * dice.pick(depth, depth, relief - relief.min()))
    flow, columns = np.ones(shape), np.arange(shape[1])
    ways = (columns + np.c_[-1:2]).clip(0, shape[1] - 1)
    for row in range(1, shape[0]):
        lowest = ways[relief[row][ways].argmin(0), columns]
        flow[row] += np.bincount(lowest, flow[row - 1], shape[1]) * (relief[row] > -1.5)
    return _stored(dice, dice.pick(flow, flow, np.log(flow)))


def events(dice: Dice, shape: Shape) -> Scene:
    """Where a moving picture has grown brighter or darker by a step: white and black on grey."""
    light = np.log(_grey(dice, shape) + dice.log(0.05, 1))
    change = light - ndimage.shift(light, dice.normal(0, 1, 2), order=1, mode="nearest")
    step = np.quantile(abs(change), dice.uniform(0.7, 0.995))
    fired = np.sign(change) * (abs(change) > step * dice.uniform(dice.log(0.1, 1), 2, shape))
    return Scene(as_bytes(127.5 + 127.5 * fired), "drawing")


def dazzling(dice: Dice, shape: Shape) -> Scene:
    """Light over many powers of ten: a picture that was not toned down, or crowded reflections."""
    if dice.chance(0.4):
        peaks = points(dice, shape, dice.log(1e-3, 0.03), 10, dice.log(1e4, 1e8), dice.log(0.8, 2))
        return _stored(dice, dice.poisson(peaks + dice.log(0.5, 100)), whole=True)
    field = dice.pick(dice.grain(shape, dice.log(1, 8)) / 4, _grey(dice, shape))
    light = np.exp((field - field.max()) * dice.uniform(4, 18))
    return _stored(dice, dice.pick(light, dice.poisson(light * dice.log(1e4, 1e9))))


def lattice(dice: Dice, shape: Shape) -> Scene:
    """Spots in rows, as from an array of lenses, fibres or probes, within a round aperture."""
    y, x = np.indices(shape) - np.array(shape)[:, None, None] / 2
    step = dice.log(5, 25) * np.exp(1j * dice.pick(0, dice.uniform(0, 1.6)))
    cells = (x + 1j * y) / step + dice.random() * (1 + 1j)
    gaps = abs(cells - np.rint(cells)) * abs(step)
    light = np.exp(-((gaps / dice.log(0.7, 2)) ** 2) / 2) * np.exp(dice.clouds(shape, 30) / 3)
    light *= blur(np.hypot(y, x) < max(shape) * dice.uniform(0.3, 0.7), dice.pick(0, 0, 2))
    return expose(dice, (light * dice.log(100, 3e4) + dice.log(1, 300))[..., None], "points")


def _grey(dice: Dice, shape: Shape) -> np.ndarray:
    return crop(dice, shape, grey=True)[..., 0].clip(0) / 255


def _stored(dice: Dice, values: np.ndarray, whole: bool = False) -> Scene:
    """Only a pixel far beyond the usual step between neighbours can be told for noise in these."""
    if not whole:
        values = values * dice.log(1, 1e4) / (abs(values).max() or 1)
    image = np.rint(values).astype(np.int32) if whole else values.astype(np.float32)
    steps = abs(np.diff(image.ravel().astype(float), prepend=image.flat[0]))
    top = float(abs(image).max()) or 1
    return Scene(image[..., None], "map", top, max(float(np.quantile(steps, 0.98)), top / 1e4))
