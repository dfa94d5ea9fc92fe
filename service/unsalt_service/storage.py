"""A file's bytes, in memory if they are few and on disk if they are many."""

import errno
import io
import os
import secrets
import shutil
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

MOST_HELD_BYTES = 2**25  # more than this goes to disk
PIECE_BYTES = 2**20
DRAFT_PREFIX = ".draft-"


class Stored:
    """An open file that is measured and sliced as bytes are, from any thread.

    It is not mapped: what had been read would then count as the process's memory.
    """

    def __init__(self, file: BinaryIO, path: Path, *, draft: bool = False) -> None:
        self.file, self.path, self.draft = file, path, draft
        self._size = os.fstat(file.fileno()).st_size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, span: slice) -> bytes:
        start, stop, _ = span.indices(self._size)
        pieces = []
        while start < stop and (piece := os.pread(self.file.fileno(), stop - start, start)):
            pieces.append(piece)
            start += len(piece)
        return b"".join(pieces)


Data: TypeAlias = bytes | Stored


def reader(data: Data) -> BinaryIO:
    """A file with a position of its own."""
    return io.BytesIO(data) if isinstance(data, bytes) else io.BufferedReader(_Cursor(data))


def copy(data: Data, file: "BinaryIO | Draft", start: int = 0, stop: int | None = None) -> None:
    stop = len(data) if stop is None else stop
    for position in range(start, stop, PIECE_BYTES):
        file.write(data[position : min(position + PIECE_BYTES, stop)])


class Scratch(ExitStack):
    """The files of one task. Leaving it closes them, and removes its drafts.

    Without a folder, every draft stays in memory.
    """

    def __init__(self, folder: Path | None = None) -> None:
        super().__init__()
        self.folder, self.is_used = folder, False

    def open(self, path: Path) -> Data:
        file = self.enter_context(path.open("rb"))
        return Stored(file, path) if path.is_file() else self.absorb(file)

    def absorb(self, stream: BinaryIO) -> Data:
        """All of a pipe."""
        draft = Draft(self)
        shutil.copyfileobj(stream, draft, PIECE_BYTES)
        return draft.finish()

    def keep(self, data: bytes) -> Data:
        if self.folder is None or len(data) <= MOST_HELD_BYTES:
            return data
        draft = Draft(self, len(data))
        draft.write(data)
        return draft.finish()


class Draft:
    """A file that is being written. `write` moves it to disk once it has grown large."""

    def __init__(self, scratch: Scratch, expected: int = 0) -> None:
        self._scratch = scratch
        self.file: BinaryIO = io.BytesIO()
        self.path: Path | None = None
        if expected > MOST_HELD_BYTES:
            self.spill()

    def write(self, data: bytes | memoryview) -> int:
        if self.file.tell() + len(data) > MOST_HELD_BYTES:
            self.spill()
        return self.file.write(data)

    def spill(self) -> None:
        if self._scratch.folder is not None and isinstance(held := self.file, io.BytesIO):
            self.path = self._scratch.folder / f"{DRAFT_PREFIX}{secrets.token_hex(16)}"
            self.file = self.path.open("x+b")
            self._scratch.callback(self.discard)
            self._scratch.is_used = True
            self.file.write(held.getvalue())

    def finish(self) -> Data:
        if self.path is not None:
            self.file.flush()
            return Stored(self.file, self.path, draft=True)
        assert isinstance(self.file, io.BytesIO)
        with self.file:  # a library's cycles may keep the file, but then not its bytes
            return self.file.getvalue()  # which is no copy

    def discard(self) -> None:
        if self.path is not None:
            self.path.unlink(missing_ok=True)
        with suppress(OSError):  # there was no room for the rest, which nobody wants now
            self.file.close()


def is_disk_fault(error: BaseException) -> bool:
    """Libraries also raise `OSError` for a damaged file, with no number or after a wild seek."""
    return isinstance(error, OSError) and error.errno not in (None, errno.EINVAL, errno.EOVERFLOW)


class _Cursor(io.RawIOBase):
    def __init__(self, data: Stored) -> None:
        self._data, self._position = data, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, len(self._data))[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= len(self._data):
            return 0
        count = os.preadv(self._data.file.fileno(), [buffer], self._position)
        self._position += count
        return count
