"""Recognise a 2 × 2 colour mosaic, and treat its four kinds of site as four channels."""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.layout import Array
from unsalt.options import Mosaic
from unsalt.tiles import scattered

SITES = 2**9  # blocks of 4 × 4 that are sampled
LEAST_SIDE = 8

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
    down, across = height // 2 - 1, width // 2 - 1
    y, x = np.divmod(scattered(down * across, min(SITES, down * across // 2)), across)
    rows, columns = 2 * y[:, None, None] + np.c_[:4], 2 * x[:, None, None] + np.r_[:4]
    blocks = backend.sample(frame, rows, columns)[0]
    return _recognise(
        blocks
        if known is None
        else np.where(backend.sample(known, rows, columns)[0], np.nan, blocks)
    )


def _recognise(blocks: np.ndarray) -> bool:
    """In a picture a pixel is most like the next. In a mosaic it is most like the next but one."""
    blocks = blocks.astype(np.float64)
    tones = np.unique(blocks[:64])
    if len(tones) < LEAST_TONES:
        return False
    blocks[~((blocks > tones[0]) & (blocks < min(tones[np.isfinite(tones)][-1:], default=0)))] = (
        np.nan
    )
    return all(
        any(_zigzags(view[:, row::2]) for row in (0, 1)) for view in (blocks, blocks.swapaxes(1, 2))
    )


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


def _zigzags(rows: np.ndarray) -> bool:
    """Of runs of four pixels that start at an even place. Those with a NaN are left out."""
    a, b, c, d = (rows[..., k].ravel() / 4 for k in range(4))
    near, far = abs(a - b) + abs(b - c), abs(a - c) + abs(b - d)
    whole = np.isfinite(near + far) & (near > 0)
    if np.count_nonzero(whole) < 32:
        return False
    ratio = (near / (near + far + ~whole))[whole].mean()
    steps = np.sign((a + c) - 2 * b)[whole] + np.sign(2 * c - (b + d))[whole]
    in_step = abs(steps.sum()) > IN_STEP * np.sqrt((steps**2).sum())
    return bool(ratio > ZIGZAG / (1 + ZIGZAG) and (in_step or ratio > 2 / 3))
