"""NumPy's own format, without pickles. It has no alpha: every channel is filtered."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from unsalt_service.files.document import CannotHold, Document, Extent, Page, Parts, Space
from unsalt_service.problems import BadFile, Unprocessable

SPACES: dict[int, Space] = {1: "grey", 3: "rgb"}


@dataclass(frozen=True)
class Native:
    shape: tuple[int, ...]
    dtype: np.dtype
    fortran: bool
    channel_axis: int | None


def weigh(data: bytes) -> Iterator[Parts]:
    yield Parts(1)  # NumPy bounds the header


def scan(data: bytes, channel_axis: int | str = "auto") -> Iterator[Extent]:
    native, _ = _header(data, channel_axis)
    *frames, height, width, channels = _arranged(native)
    yield Extent(math.prod(frames), height, width, channels, native.dtype.itemsize)


def decode(data: bytes, channel_axis: int | str = "auto") -> Document:
    native, start = _header(data, channel_axis)
    count = math.prod(native.shape)
    if len(data) < start + count * native.dtype.itemsize:
        raise BadFile("the .npy file is truncated")
    array = np.frombuffer(data, native.dtype, count, start).reshape(
        native.shape, order="F" if native.fortran else "C"
    )
    if native.channel_axis is not None:
        array = np.moveaxis(array, native.channel_axis, -1)
    pixels = array.reshape(-1, *_arranged(native)[-3:])
    bilevel = pixels.dtype == bool
    pixels = pixels * np.uint8(255) if bilevel else pixels
    page = Page(pixels, SPACES.get(pixels.shape[3], "other"), top=1 if bilevel else None)
    return Document("npy", [page], native=native)


def encode(document: Document) -> bytes:
    if len({(page.pixels.shape[1:], page.pixels.dtype) for page in document.pages}) > 1:
        raise CannotHold("npy", "frames of different sizes or kinds")
    array, native = np.concatenate([page.pixels for page in document.pages]), document.native
    if isinstance(native, Native):
        array = array.reshape(_arranged(native))
        array = (
            array[..., 0]
            if native.channel_axis is None
            else np.moveaxis(array, -1, native.channel_axis)
        )
        dtype = bool if document.pages[0].top == 1 else native.dtype
        array = array.astype(dtype, "F" if native.fortran else "C")
    else:
        array = array.squeeze(tuple(axis for axis in (0, 3) if array.shape[axis] == 1))
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return file.getvalue()


def _header(data: bytes, channel_axis: int | str) -> tuple[Native, int]:
    file = io.BytesIO(data)
    first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    if dtype.kind not in "buif" or dtype.itemsize > 8:
        held = "pickled objects" if dtype.hasobject else dtype
        raise Unprocessable(f"the .npy file holds {held}, not integers or floats")
    if len(shape) < 2:
        raise Unprocessable(f"an image needs two axes, but the array's shape is {shape}")
    if isinstance(channel_axis, str):
        axis = -1 if channel_axis == "auto" and len(shape) > 2 and shape[-1] <= 4 else None
    elif len(shape) == 2:  # a plane, such as a mask for all channels, has none
        axis = None
    elif -len(shape) <= channel_axis < len(shape):
        axis = channel_axis
    else:
        raise Unprocessable(f"channel_axis={channel_axis} does not fit the shape {shape}")
    return Native(shape, dtype, fortran, axis), file.tell()


def _arranged(native: Native) -> list[int]:
    """The shape with the channels last."""
    shape = list(native.shape)
    channels = 1 if native.channel_axis is None else shape.pop(native.channel_axis)
    return [*shape, channels]
