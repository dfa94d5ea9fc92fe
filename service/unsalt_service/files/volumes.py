"""Arrays of any number of axes in a file, read and written in slabs of whole frames."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, product
from typing import Any, BinaryIO

import numpy as np

from unsalt_service.files.document import Extent, Page, Parts, Space
from unsalt_service.files.frames import Frames, Pixels, mapped
from unsalt_service.problems import Unprocessable
from unsalt_service.storage import Data

Index = tuple[slice, ...]

SPACES: dict[int, Space] = {1: "grey", 3: "rgb"}
MOST_AUTO_CHANNELS = 4
PARTS_PER_OPEN_CHUNK = 8  # by the memory that HDF5 takes for each chunk of a slab
LEAST_SLAB_BYTES, MOST_SLAB_BYTES, BLOCK_BYTES = 2**20, 2**26, 2**20


@dataclass(frozen=True)
class Volume:
    """The last two axes beside the channels are rows and columns. The others count frames."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    channel_axis: int | None = None
    chunks: tuple[int, ...] | None = None  # what is best read at once
    divisible: bool = True  # whether a part of a chunk can be read

    @classmethod
    def of(cls, pixels: Pixels, channel_axis: int = -1) -> "Volume":
        """For a new file, with no axis for a single frame or a single channel."""
        frames, height, width, channels = pixels.shape
        shape = [frames] * (frames > 1) + [height, width]
        if channels == 1:
            return cls(tuple(shape), pixels.dtype)
        shape.insert(axis := channel_axis % (len(shape) + 1), channels)
        return cls(tuple(shape), pixels.dtype, axis)

    @property
    def arranged(self) -> tuple[int, int, int, int]:
        """The shape as (frame, row, column, channel)."""
        *frames, height, width = (self.shape[axis] for axis in self._axes)
        channels = 1 if self.channel_axis is None else self.shape[self.channel_axis]
        return math.prod(frames), height, width, channels

    def scan(self) -> Iterator[Extent | Parts]:
        yield Extent(*self.arranged, self.dtype.itemsize)
        if not all(self.shape):
            return
        slab = lengths(next(self.slabs()))
        yield Extent.buffer(math.prod(slab) * self.dtype.itemsize)
        if self.chunks:
            at_once = count_chunks(slab, self.chunks)
            yield Parts(at_once * PARTS_PER_OPEN_CHUNK, passing=True)
            yield Parts(
                at_once, passing=True, times=count_chunks(self.shape, self.chunks) // at_once
            )

    def page(self, read: Callable[[int], Iterator[np.ndarray]], **fields: Any) -> Page:
        """`read` gives the frames from one on."""
        dtype, shape = self.dtype.newbyteorder("="), self.arranged
        page = Page(Frames(shape, dtype, read), SPACES.get(shape[3], "other"), **fields)
        if len(self._axes) > 3:  # as in the library, frames follow each other along one axis
            page.run = self.shape[self._axes[-3]]
        if dtype.kind == "b":
            page.pixels, page.top = mapped(page.pixels, lambda bits: bits * np.uint8(255)), 1
        return page

    def read(self, array: Any, first: int) -> Iterator[np.ndarray]:
        """`array` is anything that gives an array for a tuple of slices."""
        dtype, samples = self.dtype.newbyteorder("="), math.prod(self.arranged[1:])
        for index in self.slabs():
            if first < (count := math.prod(lengths(index)) // samples):
                slab = self._channels_last(array[index])
                for place in islice(np.ndindex(slab.shape[:-3]), max(first, 0), None):
                    yield slab[place].astype(dtype, "C", copy=count > 1)
                del slab  # before the next one is read
            first -= count

    def fill(self, array: Any, pixels: Pixels) -> None:
        frames = iter(pixels)
        for index in self.slabs():
            slab = np.empty(lengths(index), self.dtype)
            view = self._channels_last(slab)
            for place in np.ndindex(view.shape[:-3]):
                view[place] = next(frames)
            array[index] = slab
            del slab, view

    def slabs(self) -> Iterator[Index]:
        """In the order of the frames, and along the chunks' borders where memory allows."""
        index, leading = [slice(0, length) for length in self.shape], self._axes[:-2]
        if not leading:
            yield tuple(index)
            return
        most = MOST_SLAB_BYTES if self.divisible else math.inf
        layer = math.prod(self.shape) * self.dtype.itemsize
        for axis in leading:
            layer //= self.shape[axis]
            depth = min(self.chunks[axis], self.shape[axis]) if self.chunks else 1
            if layer <= (most if depth > 1 else LEAST_SLAB_BYTES):
                break
        depth *= max(LEAST_SLAB_BYTES // (depth * layer), 1)
        step = math.ceil(depth / math.ceil(depth / max(min(most / layer, depth) // 1, 1)))
        outer = leading[: leading.index(axis)]
        for place in np.ndindex(*(self.shape[each] for each in outer)):
            for each, position in zip(outer, place, strict=True):
                index[each] = slice(position, position + 1)
            for border in range(0, self.shape[axis], depth):
                end = min(border + depth, self.shape[axis])
                for start in range(border, end, step):
                    index[axis] = slice(start, min(start + step, end))
                    yield tuple(index)

    @property
    def _axes(self) -> list[int]:
        return [axis for axis in range(len(self.shape)) if axis != self.channel_axis]

    def _channels_last(self, slab: np.ndarray) -> np.ndarray:
        axis = self.channel_axis
        return slab[..., None] if axis is None else np.moveaxis(slab, axis, -1)


@dataclass(frozen=True)
class Raw:
    """An array that is stored as it lies in memory. It is read from data, or written to a file."""

    place: Any
    start: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fortran: bool = False

    def __getitem__(self, index: Index) -> np.ndarray:
        data: Data = self.place
        slab = np.empty(lengths(index), self.dtype)
        for offset, shape, inner, part in self._blocks(index, slab):
            block = data[offset : offset + math.prod(shape) * self.dtype.itemsize]
            part[...] = np.frombuffer(block, self.dtype).reshape(shape)[inner]
        return slab

    def __setitem__(self, index: Index, slab: np.ndarray) -> None:
        file: BinaryIO = self.place
        for offset, shape, inner, part in self._blocks(index, slab):
            block = np.zeros(shape, self.dtype)
            if part.shape != shape:  # other slabs share the block
                file.seek(offset)
                earlier = np.frombuffer(file.read(block.nbytes), np.uint8)
                block.reshape(-1).view(np.uint8)[: len(earlier)] = earlier
            block[inner] = part
            file.seek(offset)
            file.write(block.tobytes())

    def _blocks(
        self, index: Index, slab: np.ndarray
    ) -> Iterator[tuple[int, tuple[int, ...], Index, np.ndarray]]:
        """For each run of bytes: its place and shape, the slab's share of it, and that share."""
        shape = self.shape
        if self.fortran:
            shape, index, slab = shape[::-1], index[::-1], slab.T
        strides = [math.prod(shape[n + 1 :]) * self.dtype.itemsize for n in range(len(shape))]
        axis = next(n for n, stride in enumerate(strides) if stride <= BLOCK_BYTES)
        step = BLOCK_BYTES // strides[axis]
        for *outer, first in product(
            *map(range, slab.shape[:axis]), range(0, slab.shape[axis], step)
        ):
            part = slab[tuple(outer)][first : first + step]
            corner = zip(index, (*outer, first), strides, strict=False)
            offset = self.start + sum((span.start + n) * stride for span, n, stride in corner)
            yield offset, (len(part), *shape[axis + 1 :]), (slice(None), *index[axis + 1 :]), part


def lengths(index: Index) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in index)


def count_chunks(shape: tuple[int, ...], chunks: tuple[int, ...]) -> int:
    return math.prod(-(-length // side) for length, side in zip(shape, chunks, strict=True))


def find_channels(shape: tuple[int, ...], channel_axis: int | str) -> int | None:
    if len(shape) < 2:
        raise Unprocessable(f"an image needs two axes, but the array's shape is {shape}")
    if len(shape) == 2:  # a plane, such as a mask for all channels, has none
        return None
    if isinstance(channel_axis, str):
        found = channel_axis == "auto" and shape[-1] <= MOST_AUTO_CHANNELS
        return len(shape) - 1 if found else None
    if not -len(shape) <= channel_axis < len(shape):
        raise Unprocessable(f"channel_axis={channel_axis} does not fit the shape {shape}")
    return channel_axis % len(shape)
