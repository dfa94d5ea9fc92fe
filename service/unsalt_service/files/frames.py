"""Pixels that stay in their file until each frame's turn comes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

Pixels: TypeAlias = Any  # an array or `Frames`, as (frame, row, column, channel)


@dataclass(frozen=True)
class Frames:
    """Stands in for an array, and gives its frames in order."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    starting: Callable[[int], Iterator[np.ndarray]]  # at this frame
    changed: Callable[[], bool] = lambda: True  # whether they may differ from their file's

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return self.starting(0)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def starting(pixels: Pixels, first: int) -> Iterator[np.ndarray]:
    return pixels.starting(first) if isinstance(pixels, Frames) else iter(pixels[first:])


def loaded(pixels: Pixels) -> np.ndarray:
    if isinstance(pixels, np.ndarray):
        return pixels
    if len(pixels) == 1:
        (frame,) = pixels
        return np.asarray(frame[None])
    array = np.empty(pixels.shape, pixels.dtype)
    for number, frame in enumerate(pixels):
        array[number] = frame
    return array


def mapped(pixels: Pixels, convert: Callable[[np.ndarray], np.ndarray]) -> Frames:
    """`convert` may change the dtype and the channels, which it shows on a frame of no rows."""
    probe = convert(np.empty((0, *pixels.shape[2:]), pixels.dtype))
    shape = (*pixels.shape[:3], probe.shape[2])
    return Frames(shape, probe.dtype, lambda first: map(convert, starting(pixels, first)))


def joined(parts: Sequence[Pixels]) -> Frames:
    """Of one size and dtype."""

    def read(first: int) -> Iterator[np.ndarray]:
        for part in parts:
            if first < len(part):
                yield from starting(part, max(first, 0))
            first -= len(part)

    return Frames((sum(map(len, parts)), *parts[0].shape[1:]), parts[0].dtype, read)
