"""NumPy's own format, without pickles. It has no alpha: every channel is filtered."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

import numpy as np

from unsalt_service import storage
from unsalt_service.files.document import CannotHold, Choice, Document, Extent, Parts
from unsalt_service.files.volumes import Raw, Volume, find_channels
from unsalt_service.problems import BadFile, Unprocessable
from unsalt_service.storage import Data, Scratch


@dataclass(frozen=True)
class Native:
    volume: Volume
    fortran: bool = False


def scan(data: Data, choice: Choice) -> Iterator[Extent | Parts]:
    yield Parts(1)  # NumPy bounds the header
    yield from _header(data, choice)[0].volume.scan()


@contextmanager
def opened(data: Data, choice: Choice, scratch: Scratch) -> Iterator[Document]:
    native, start = _header(data, choice)
    volume = native.volume
    if len(data) < start + math.prod(volume.shape) * volume.dtype.itemsize:
        raise BadFile("the .npy file is truncated")
    array = Raw(data, start, volume.shape, volume.dtype, native.fortran)
    page = volume.page(partial(volume.read, array))
    yield Document("npy", [page], native=native)


def save(document: Document, file: BinaryIO) -> None:
    pixels, *others = document.stacks()
    if others:
        raise CannotHold("npy", "frames of different sizes or kinds")
    native = document.native if isinstance(document.native, Native) else Native(Volume.of(pixels))
    shape, dtype = native.volume.shape, native.volume.dtype
    header = {"descr": dtype.str, "fortran_order": native.fortran, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    native.volume.fill(Raw(file, file.tell(), shape, dtype, native.fortran), pixels)


def _header(data: Data, choice: Choice) -> tuple[Native, int]:
    file = storage.reader(data[: 2**16])
    first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    if dtype.kind not in "buif" or dtype.itemsize > 8:
        held = "pickled objects" if dtype.hasobject else dtype
        raise Unprocessable(f"the .npy file holds {held}, not integers or floats")
    # In Fortran's order each frame is spread over the whole file, so many are best read at once.
    chunks = shape if fortran else None
    volume = Volume(shape, dtype, find_channels(shape, choice.channel_axis), chunks)
    return Native(volume, fortran), file.tell()
