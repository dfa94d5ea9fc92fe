"""All that is asked of h5py. These generators run in a process of their own."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import hdf5plugin  # noqa: F401 (it registers the filters that detectors use)
import numpy as np

from unsalt_service import storage
from unsalt_service.files import isolation
from unsalt_service.files.document import Choice, Parts, quoted
from unsalt_service.files.hdf5 import choosing
from unsalt_service.files.volumes import Volume, find_channels
from unsalt_service.problems import Unprocessable
from unsalt_service.storage import Data

PARTS_PER_OBJECT = 16  # by the time that the library takes for one


def survey(data: Data, choice: Choice) -> Iterator[Parts | dict[str, Volume]]:
    """The file's parts, and last the data sets to filter."""
    with _reading(data) as file:
        objects = []
        for path, found in choosing.walk(file):
            yield Parts(PARTS_PER_OBJECT)
            objects += [path] * choosing.matters(found)
        paths = choosing.choose(file, objects, choice.dataset)
        yield {path: _volume(file[path], choice) for path in paths}


def read(data: Data, path: str, volume: Volume, first: int) -> Iterator[np.ndarray]:
    with _reading(data) as file:
        yield from volume.read(file[path], first)


def write(target: Data, path: str, volume: Volume, frames: Iterator[np.ndarray]) -> Iterator[bytes]:
    """A file on disk is changed in place. For one in memory, this gives the new bytes."""
    stream = io.BytesIO(target) if isinstance(target, bytes) else _Output(target.file.fileno())
    with stream:
        with h5py.File(stream, "r+" if target else "w") as file:
            volume.fill(file[path] if path in file else _create(file, path, volume), frames)
        if isinstance(stream, io.BytesIO):
            yield stream.getvalue()


class _Output(io.FileIO):
    """The library would crash on closing a file to which a write has failed, and hide the cause."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(os.dup(descriptor), "r+")

    def write(self, buffer: Any) -> int:
        rest = whole = memoryview(buffer).cast("B")
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            isolation.give_up(error)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            isolation.give_up(error)


@contextmanager
def _reading(data: Data) -> Iterator[Any]:
    with storage.reader(data) as stream, h5py.File(stream, "r") as file:
        yield file


def _create(file: Any, path: str, volume: Volume) -> Any:
    dataset = file.create_dataset(path, volume.shape, volume.dtype)
    dataset.parent.attrs.update(NX_class="NXdata", signal="data")
    dataset.parent.parent.attrs.update(NX_class="NXentry", default="data")
    file.attrs["default"] = "entry"
    return dataset


def _volume(dataset: Any, choice: Choice) -> Volume:
    settings = dataset.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise Unprocessable(
                f"{quoted(dataset.name)} is compressed with filter {code}, which is not installed"
            )
    axis = find_channels(dataset.shape, choice.channel_axis)
    return Volume(dataset.shape, np.dtype(dataset.dtype.str), axis, dataset.chunks)
