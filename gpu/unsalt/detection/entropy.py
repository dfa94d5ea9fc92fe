"""The Impulse Value Detector of Hosseini and Marvasti, as printed."""

from functools import partial

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.filling import NEIGHBOURS
from unsalt.detection.levels import Levels
from unsalt.layout import Array
from unsalt.options import Options
from unsalt.report import Noise
from unsalt.tiles import Progress, Tile


def find(
    backend: Backend,
    plane: Array,
    known: Array,
    levels: Levels,
    options: Options,
    progress: Progress,
) -> tuple[Array, Noise]:
    image = backend.lookup(plane, levels.edges, np.arange(LEVELS, dtype=np.uint8)) * ~known
    histogram = backend.histogram(image)
    impulse = np.arange(LEVELS) == 0  # zero marks a removed pixel, so it is always an impulse
    while True:
        count = partial(_noisy_part, backend, image, options.correlation_threshold)
        noisy = np.sum(backend.map_tiles(count, image.shape, 1, progress), axis=0)
        noisy[0] = 0
        if not noisy.any():
            break
        impulse[noisy.argmax()] = True
        image = image * (image != int(noisy.argmax()))
        if _entropy(histogram[~impulse]) > options.entropy_threshold:
            break
    return image == 0, levels.describe(impulse)


def _noisy_part(backend: Backend, image: Array, threshold: float, tile: Tile) -> np.ndarray:
    """Equations 5 to 7, with both sides multiplied by the count of neighbours, which may be 0."""
    y, h = image[tile.outer].astype(np.float32), backend.upload(NEIGHBOURS[0])
    total = backend.ndimage.convolve(y, h, mode="constant")
    neighbours = backend.ndimage.convolve((y > 0).astype(np.float32), h, mode="constant")
    detailed = abs(total - y * neighbours) > threshold * neighbours
    return backend.histogram((image[tile.outer] * detailed)[tile.inner])


def _entropy(counts: np.ndarray) -> float:
    """Equation 4, in bits."""
    shares = counts[counts > 0] / max(counts.sum(), 1)
    return float(-(shares * np.log2(shares)).sum())
