"""HDF5 and NeXus, through h5py. A result is a copy of the file, with the new pixels put in."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

import h5py
import hdf5plugin  # noqa: F401  registers the filters that detectors use

from unsalt_service import storage
from unsalt_service.files.document import Choice, Document, Extent, Parts, quoted
from unsalt_service.files.hdf5 import choosing, shield
from unsalt_service.files.volumes import Volume, find_channels
from unsalt_service.problems import Unprocessable
from unsalt_service.storage import Data, Scratch

PARTS_PER_OBJECT = 16  # by the time that the library takes for one


@dataclass(frozen=True)
class Native:
    data: Data
    volumes: dict[str, Volume]  # for each page, by a path of hard links


def scan(data: Data, choice: Choice) -> Iterator[Extent | Parts]:
    with _reading(data) as file:
        objects = []
        for path, found in choosing.walk(file):
            yield Parts(PARTS_PER_OBJECT)
            objects += [path] * choosing.matters(found)
        for path in choosing.choose(file, objects, choice.dataset):
            yield from (volume := _volume(file[path], choice)).scan()
            if volume.chunks:  # one is decoded whole, however little of it the data set uses
                yield Extent.buffer(math.prod(volume.chunks) * volume.dtype.itemsize)


@contextmanager
def opened(data: Data, choice: Choice, scratch: Scratch) -> Iterator[Document]:
    with _reading(data) as file:
        objects = [path for path, found in choosing.walk(file) if choosing.matters(found)]
        paths = choosing.choose(file, objects, choice.dataset)
        volumes = {path: _volume(file[path], choice) for path in paths}
        pages = [volumes[path].page(file[path], name=path) for path in paths]
        native = Native(data, volumes)
        yield Document("hdf5", pages, native=native, related=False, carried=len(data))


def save(document: Document, file: BinaryIO) -> None:
    if not isinstance(native := document.native, Native):
        return _save_new(document, file)
    storage.copy(native.data, file)
    with shield.writing(file, "r+") as (target, check):
        for page, (path, volume) in zip(document.pages, native.volumes.items(), strict=True):
            if page.changed:
                volume.fill(target[path], page.pixels, check)
    return None


def _save_new(document: Document, file: BinaryIO) -> None:
    """As NeXus, with an entry for each run of frames that are alike."""
    with shield.writing(file, "w", track_order=True) as (target, check):
        target.attrs["default"] = "entry"
        for number, pixels in enumerate(document.stacks(), 1):
            entry = target.create_group("entry" if number == 1 else f"entry{number}")
            entry.attrs.update(NX_class="NXentry", default="data")
            group, volume = entry.create_group("data"), Volume.of(pixels)
            group.attrs.update(NX_class="NXdata", signal="data")
            volume.fill(group.create_dataset("data", volume.shape, volume.dtype), pixels, check)


@contextmanager
def _reading(data: Data) -> Iterator[Any]:
    with storage.reader(data) as stream, h5py.File(stream, "r") as file:
        yield file


def _volume(dataset: Any, choice: Choice) -> Volume:
    settings = dataset.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise Unprocessable(
                f"{quoted(dataset.name)} is compressed with filter {code}, which is not installed"
            )
    axis = find_channels(dataset.shape, choice.channel_axis)
    return Volume(dataset.shape, dataset.dtype, axis, dataset.chunks)
