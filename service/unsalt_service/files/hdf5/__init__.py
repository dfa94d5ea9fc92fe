"""HDF5 and NeXus. A result is a copy of the file, with the new pixels put in."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

from unsalt_service import storage
from unsalt_service.files import isolation
from unsalt_service.files.document import Choice, Document, Extent, Parts
from unsalt_service.files.frames import Pixels
from unsalt_service.files.hdf5 import library
from unsalt_service.files.isolation import HEADER_SECONDS, PIXEL_SECONDS
from unsalt_service.files.volumes import Volume
from unsalt_service.storage import Data, Scratch, Stored


@dataclass(frozen=True)
class Native:
    data: Data
    volumes: dict[str, Volume]  # for each page, by a path of hard links


def scan(data: Data, choice: Choice) -> Iterator[Extent | Parts]:
    for found in isolation.run(library.survey, data, choice, seconds=HEADER_SECONDS):
        if isinstance(found, Parts):
            yield found
            continue
        for volume in found.values():
            yield from volume.scan()
            if volume.chunks:  # one is decoded whole, however little of it the data set uses
                yield Extent.buffer(math.prod(volume.chunks) * volume.dtype.itemsize)


@contextmanager
def opened(data: Data, choice: Choice, scratch: Scratch) -> Iterator[Document]:
    *_, volumes = isolation.run(library.survey, data, choice, seconds=HEADER_SECONDS)
    assert isinstance(volumes, dict)
    read = partial(isolation.run, library.read, data, seconds=PIXEL_SECONDS)
    pages = [each.page(partial(read, path, each), name=path) for path, each in volumes.items()]
    yield Document("hdf5", pages, native=Native(data, volumes), related=False, carried=len(data))


def save(document: Document, file: BinaryIO) -> None:
    """Any other document becomes NeXus, with an entry for each run of frames that are alike."""
    if isinstance(native := document.native, Native):
        storage.copy(native.data, file)
        for page, (path, volume) in zip(document.pages, native.volumes.items(), strict=True):
            if page.changed:
                _put(file, path, volume, page.pixels)
    else:
        for number, pixels in enumerate(document.stacks(), 1):
            entry = "entry" if number == 1 else f"entry{number}"
            _put(file, f"/{entry}/data/data", Volume.of(pixels), pixels)


def _put(file: BinaryIO, path: str, volume: Volume, pixels: Pixels) -> None:
    file.flush()
    target = file.getvalue() if isinstance(file, io.BytesIO) else Stored(file, Path(file.name))
    for whole in isolation.run(
        library.write, target, path, volume, seconds=PIXEL_SECONDS, feed=pixels
    ):
        file.seek(0)
        file.truncate(file.write(whole))
