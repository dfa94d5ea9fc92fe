"""Screen a frame for candidates, and put them to a small network."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from unsalt.backends.arrays import features
from unsalt.backends.arrays.counting import LEVELS, Counting
from unsalt.backends.arrays.features import BRIEF, INNER, NEAR, PATCH, RADIUS, UNSEEN
from unsalt.backends.arrays.stencils import reflected
from unsalt.layout import Array
from unsalt.tiles import Tile

LIMIT = 2.0**40  # scaled values are held below this, so that nothing made from them overflows

# The heights of a pixel in an even area, of one that equals its medians, of one near them, of one
# a little below or above the wide median, and of one that is a candidate for its value alone.
FLAT, MEDIAN, USUAL, DIPPED, RAISED, ACCUSED = range(6)
FAINT = 0.4375  # of the threshold for candidates: from here on, a pixel is `DIPPED` or `RAISED`
LIKELY = -13  # odds, for a chance of 0.15
SCREEN_HALO = 6
BROAD = 0.40625  # the wide median follows a picture less well, so its residual counts for less
TOWERING = 0.125  # both medians follow a flat, square spot, so its height over 6 away counts too
SPREAD = 0.390625  # times a sum of nine typical residuals: about 1.8 sigma of Gaussian noise

ACTIVE = 1023  # the greatest activation
SURE = 126  # and the greatest output


@dataclass(frozen=True)
class Evidence:
    """One frame as the judge sees it. The arrays are on the device, with the channel first."""

    planes: Array
    gain: float  # a value is read as `raw * gain - bias`, or as 0 if it is not finite
    bias: float
    edges: Array  # of the levels
    facts: Array  # (channel, level, fact)
    odds: Array  # int8, what is believed of each pixel so far


@dataclass(frozen=True, eq=False)
class Layer:
    """Weights are 16-bit whole numbers, and so small that no sum of products needs over 24 bits.

    So a sum is exact in any order, as integers or as float32, and all back ends agree.
    """

    weights: Array  # float32 (input, output)
    bias: Array
    step: float  # a power of two, which turns a sum into an output


Network = tuple[Layer, ...]


class Judging(Counting):
    chunk = 2**12  # candidates that are described at once

    def screen(self, out: Array, evidence: Evidence, floors: np.ndarray, tile: Tile) -> None:
        """Write how far the core of a tile stands out from its medians.

        That is up to `RAISED`, or for a candidate from 6 up: two for each eighth of an octave
        that it lies above a threshold, and one if it is bright. A channel's row of `floors` is what
        to add to the local spread to get that threshold, and its least and its greatest.
        """
        _, rows, columns = tile.core
        _, height, width = evidence.planes.shape
        down = reflected(height, SCREEN_HALO)[rows.start : rows.stop + 2 * SCREEN_HALO]
        across = reflected(width, SCREEN_HALO)[columns.start : columns.stop + 2 * SCREEN_HALO]
        image = _read(evidence, evidence.planes[:, down[:, None], across])
        narrow = _median_of_nine(image, 1)
        residual = abs(_trim(image, 1) - narrow)
        excess = _trim(_trim(image, 3) - _median_of_nine(narrow, 2), 3)
        spread = _median_of_nine(residual, 2)
        for axis in (1, 2):
            a, b, c = _triple(spread, axis, 3)
            spread = a + b + c
        added, lowest, highest = floors.T[:, :, None, None]
        above, _, below = _triple(image[:, :, 6:-6], 1, 6)
        left, own, right = _triple(image[:, 6:-6], 2, 6)
        towering = (own - np.maximum(np.maximum(above, below), np.maximum(left, right))) * TOWERING
        ratio = np.maximum(np.maximum(_trim(residual, 5), abs(excess) * BROAD), towering)
        threshold = np.maximum(np.minimum(spread * SPREAD + added, highest), lowest)
        ratio, bright = ratio / threshold, excess > 0
        code = np.minimum(features.octaves(ratio, 8) + 3, 127).astype(np.uint8) * 2 + bright
        usual = np.where(ratio > 0, np.uint8(USUAL), (spread > 0) * np.uint8(MEDIAN))
        usual = np.where(abs(excess) > threshold * FAINT, bright + np.uint8(DIPPED), usual)
        out[tile.core] = np.where(ratio > 1, code, usual)

    def presume(self, heights: Array, odds: Array, usual: Array, flat: Array) -> None:
        """Set first odds, which differ where the height is `FLAT`, and accuse the likely pixels."""
        odds[...] = self.xp.where(heights == FLAT, flat, usual)
        heights[...] = self.xp.maximum(heights, (odds >= LIKELY) * np.uint8(ACCUSED))

    def describe(self, evidence: Evidence, places: Array, count: int) -> Array:
        """The first `count` features of the pixels at some places, as int8 (feature, place)."""
        planes, full = evidence.planes, count > BRIEF
        channels, height, width = planes.shape
        channel, y, x = np.unravel_index(places, planes.shape)
        dy, dx = PATCH[: None if full else NEAR].T[:, :, None] + RADIUS
        around = reflected(height, RADIUS)[y + dy] * width + reflected(width, RADIUS)[x + dx]
        own = around + channel * (height * width)

        partners = np.zeros((2, INNER + 1, len(places)), np.float32)
        partners[:, INNER] = UNSEEN
        for rows, other in zip(partners, partners_of(channels)[channel].T, strict=True):
            if channels > 1:
                theirs = around[:INNER] + other * (height * width)
                rows[:INNER] = _read(evidence, planes.take(theirs))
                rows[INNER] = evidence.odds.take(theirs[0])
        levels = np.empty(len(places), int)
        for c in np.unique(channel):
            levels[channel == c] = self.levels(planes.take(places[channel == c]), evidence.edges[c])
        margins = [
            np.minimum(np.minimum(at, end - 1 - at), 4) for at, end in ((y, height), (x, width))
        ]
        facts = np.vstack([evidence.facts[channel, levels].T, *(64 - 16 * m for m in margins)])

        out = np.empty((count, len(places)), np.float32)
        values, odds = _read(evidence, planes.take(own)), evidence.odds.take(own)
        odds, facts = odds.astype(np.float32), facts.astype(np.float32)
        spare = np.empty_like(values), np.empty_like(values[:NEAR]), np.empty_like(values[:NEAR])
        features.describe(out, values, odds, np.concatenate(partners), facts, spare, count)
        return out.astype(np.int8)

    def around(self, odds: Array, places: Array, low: int, high: int) -> Array:
        """The places in the 3 × 3 around these whose odds are from `low` to `high`. Some repeat."""
        _, height, width = odds.shape
        y, x = places // width % height, places % width
        steps = self.upload(np.c_[-1:2])
        down, across = (y + steps).clip(0, height - 1) - y, (x + steps).clip(0, width - 1) - x
        near = ((places + down * width)[:, None] + across).ravel()
        theirs = odds.take(near)
        return near[(theirs >= low) & (theirs <= high)]

    def tally(self, evidence: Evidence, places: Array, signs: Array) -> np.ndarray:
        """On the host, the sum of int8 `signs` over the places of each channel and level."""
        planes, counts = evidence.planes, np.zeros((len(evidence.planes), LEVELS), np.int64)
        for channel, own in enumerate(
            np.split(
                np.arange(len(places)),
                places.searchsorted(np.arange(1, len(planes)) * planes[0].size),
            )
        ):
            counts[channel] = np.bincount(
                self.levels(planes.take(places[own]), evidence.edges[channel]), signs[own], LEVELS
            )
        return counts

    def layer(self, inputs: Array, layer: Layer, low: int, high: int) -> Array:
        return np.rint((layer.weights.T @ inputs + layer.bias[:, None]) * layer.step).clip(
            low, high
        )

    def opinions(self, evidence: Evidence, places: Array, network: Network) -> Array:
        """A network's outputs for the pixels at these flat indices, as int8 (output, place)."""
        *hidden, last = (
            Layer(self.upload(each.weights), self.upload(each.bias), each.step) for each in network
        )
        out = self.xp.empty((len(last.bias), len(places)), np.int8)
        for start in range(0, len(places), self.chunk):
            part = slice(start, start + self.chunk)
            rows = self.describe(evidence, places[part], len(network[0].weights))
            for layer in hidden:
                rows = self.layer(rows, layer, 0, ACTIVE)
            out[:, part] = self.layer(rows, last, -SURE, SURE).astype(np.int8)
        return out


@lru_cache(16)
def partners_of(channels: int) -> np.ndarray:
    """For each channel, two others of its group of three. So colours never look to alpha."""
    size, own = min(channels, 3), np.arange(channels)[:, None]
    first = np.minimum(own // 3 * 3, channels - size)
    return np.asarray(first + (own - first + [1, size - 1]) % size, np.int32)


def _read(evidence: Evidence, raw: np.ndarray) -> np.ndarray:
    real = evidence.edges.dtype.type
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = (raw * real(evidence.gain) - real(evidence.bias)).clip(-LIMIT, LIMIT)
    return np.where(np.isfinite(raw), scaled, 0).astype(np.float32)


def _median_of_nine(image: np.ndarray, spacing: int) -> np.ndarray:
    """Of three down the columns, and then of three along the rows. It shrinks by `spacing`."""
    for axis in (1, 2):
        a, b, c = _triple(image, axis, spacing)
        image = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return image


def _triple(image: np.ndarray, axis: int, spacing: int) -> list[np.ndarray]:
    windows = (slice(k * spacing, (k - 2) * spacing or None) for k in range(3))
    return [image[:, at] if axis == 1 else image[:, :, at] for at in windows]


def _trim(image: np.ndarray, margin: int) -> np.ndarray:
    return image[:, margin:-margin, margin:-margin]
