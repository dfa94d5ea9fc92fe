"""gzip around a whole file, as astronomers keep FITS."""

import gzip
import zlib
from contextlib import suppress
from typing import BinaryIO, cast

from unsalt_service import storage
from unsalt_service.storage import Data, Draft, Scratch

LEVEL = 1  # on noisy pixels the higher ones take several times as long, for a few percent
HEAD_BYTES = 4096


def is_packed(data: Data) -> bool:
    return data[:2] == b"\x1f\x8b"


def peek(data: Data) -> bytes:
    """The first bytes inside, or none if they cannot be had."""
    with suppress(zlib.error):
        return zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(data[:HEAD_BYTES], 80)
    return b""


def reader(data: Data) -> BinaryIO:
    """Of what is inside, if the file is packed. Only seeking forward is then quick."""
    file = storage.reader(data)
    return cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_packed(data) else file


def unpack(data: Data, scratch: Scratch) -> Data:
    if not is_packed(data):
        return data
    with reader(data) as file:
        return scratch.absorb(file)


def pack(data: Data, scratch: Scratch) -> Data:
    if is_packed(data):
        return data
    draft = Draft(scratch, len(data))
    with gzip.GzipFile("", "wb", LEVEL, draft.file, mtime=0) as file:
        storage.copy(data, cast(BinaryIO, file))
    return draft.finish()
