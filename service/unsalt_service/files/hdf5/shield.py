"""The HDF5 library crashes on closing a file to which a write has failed, so it never sees one."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import h5py


@contextmanager
def writing(file: BinaryIO, mode: str, **options: Any) -> Iterator[tuple[Any, Callable[[], None]]]:
    """Gives the HDF5 file, and a check that raises if the disk has failed."""
    if isinstance(file, io.BytesIO):
        with h5py.File(file, mode, **options) as target:
            yield target, lambda: None
        return
    file.flush()
    shield = Shield(file.fileno())
    with h5py.File(shield, mode, **options) as target:
        yield target, shield.check
    shield.check()


class Shield(io.RawIOBase):
    """After a fault, writes stay in memory until `check` ends the work."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position = descriptor, 0
        self._size = os.fstat(descriptor).st_size
        self._fault: int | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._fault is not None:
            raise OSError(self._fault, os.strerror(self._fault))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        view[:] = os.pread(self._descriptor, len(view), start).ljust(len(view), b"\0")
        for at, data in self._unwritten:
            low, high = max(at, start), min(at + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - at : high - at]
        self._position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        rest = view = memoryview(buffer).cast("B")
        end = self._position + len(view)
        with self._noting():
            while rest and self._fault is None:
                rest = rest[os.pwrite(self._descriptor, rest, end - len(rest)) :]
        if rest:
            self._unwritten.append((end - len(rest), bytes(rest)))
        self._position, self._size = end, max(self._size, end)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        with self._noting():
            os.ftruncate(self._descriptor, self._size)
        return self._size

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._fault = self._fault or error.errno
