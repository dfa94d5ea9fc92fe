"""Recognise a 2 × 2 colour mosaic, and treat its four kinds of site as four channels."""

from functools import lru_cache

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.layout import Array
from unsalt.options import Mosaic
from unsalt.tiles import scattered

SITES = 2**8  # blocks of 4 × 4 that are sampled
LEAST_SIDE, LEAST_LINES = 8, 32  # of a frame, and runs of four good pixels in the sample

# These were chosen on simulated mosaics, and on the tuning images with and without noise.
ZIGZAG = 1.2  # next pixels must differ by this many times what those two apart do
IN_STEP = 5.0  # and rise and fall in step with the grid, by this many standard errors
LEAST_TONES = 24  # ordered dithering and patterns zigzag too, but in few tones

NOTE = (
    "The pixels alternate as in a raw colour mosaic, so that pattern was kept. "
    "mosaic=none would judge and repair each pixel by all its neighbours."
)


def is_one(backend: Backend, frame: Array, known: Array | None, option: Mosaic) -> bool:
    """Whether a frame, (channel, row, column), is to be treated as a mosaic."""
    channels, height, width = frame.shape
    if option != "auto" or channels > 1 or min(height, width) < LEAST_SIDE:
        return option == "bayer" and min(height, width) > 1
    sites = _sites(height, width)
    blocks = backend.sample(frame, sites)[0]
    blocks = np.where(np.isfinite(blocks), blocks, np.nan).astype(np.float64)  # no signalling NaN
    if known is not None:
        blocks[backend.sample(known, sites)[0]] = np.nan
    tones = np.sort(blocks[..., ::4], axis=None)
    tones = tones[np.isfinite(tones)]
    if np.count_nonzero(tones[1:] != tones[:-1]) + 1 < LEAST_TONES:
        return False
    inside = (blocks > tones[0]) & (blocks < tones[-1])  # the others may be salt and pepper
    if np.count_nonzero(inside.all(0)) < LEAST_LINES:
        return False
    blocks = np.where(inside, blocks / 16, np.nan)
    return _zigzags(blocks) and _zigzags(blocks.swapaxes(0, 1))


def split(plane: Array, xp: Array) -> Array:
    """(4, rows, columns). At an odd edge, the last site of a kind stands in for the missing one."""
    height, width = plane.shape
    rows, columns = (_own_kind(length, xp) for length in (height, width))
    even = plane.take(rows, axis=0).take(columns, axis=1) if (height | width) & 1 else plane
    cells = even.reshape(len(rows) // 2, 2, len(columns) // 2, 2).transpose(1, 3, 0, 2)
    return xp.ascontiguousarray(cells).reshape(4, len(rows) // 2, -1)


def join(kinds: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `split`, as a frame of one channel."""
    _, down, across = kinds.shape
    plane = kinds.reshape(2, 2, down, across).transpose(2, 0, 3, 1).reshape(2 * down, 2 * across)
    return plane[None, : shape[-2], : shape[-1]]


def _own_kind(length: int, xp: Array) -> Array:
    index = xp.arange(length + length % 2)
    return xp.where(index < length, index, index - 2)


@lru_cache(16)
def _sites(height: int, width: int) -> np.ndarray:
    """The flat indices of some blocks that start at even places, as (row, column, block)."""
    down, across = height // 2 - 1, width // 2 - 1
    y, x = np.divmod(scattered(down * across, min(SITES, down * across // 2)), across)
    return np.asarray((2 * y + np.arange(4)[:, None, None]) * width + 2 * x + np.arange(4)[:, None])


def _zigzags(blocks: np.ndarray) -> bool:
    """In a picture a pixel is most like the next. In a mosaic it is most like the next but one.

    That must hold along the first axis, in the even lines or in the odd ones.
    """
    a, b, c, d = blocks
    near, far = abs(a - b) + abs(b - c), abs(a - c) + abs(b - d)
    whole = (near > 0) & (far >= 0)
    ratios = np.divide(near, near + far, out=np.zeros(near.shape), where=whole)
    for lines in (np.s_[::2], np.s_[1::2]):
        count = np.count_nonzero(own := whole[lines])
        if count >= LEAST_LINES and (ratio := ratios[lines].sum() / count) > ZIGZAG / (1 + ZIGZAG):
            steps = (np.sign(a + c - 2 * b) + np.sign(2 * c - b - d))[lines][own]
            if ratio > 2 / 3 or abs(steps.sum()) > IN_STEP * np.sqrt((steps**2).sum()):
                return True
    return False
