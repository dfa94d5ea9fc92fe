"""Weigh the tags of a TIFF file or of EXIF, before a library makes objects of them all."""

import struct
from collections.abc import Iterator

from unsalt_service.files.document import Metadata, Parts
from unsalt_service.storage import Data

EXIF_PREFIX = b"Exif\0\0"
COLOUR_MAP, SUB_FILES = 320, 330
POINTERS = {SUB_FILES, 400, 34665, 34853, 40965}  # also global parameters, EXIF, GPS and interop
DEEPEST = 3
PIECES = {273, 279, 324, 325}  # the places and lengths of strips and tiles

# By type: the bytes of one value, and how many numbers it holds.
TYPES = {
    **dict.fromkeys((1, 2, 7), (1, 0)),
    6: (1, 1),
    **dict.fromkeys((3, 8), (2, 1)),
    **dict.fromkeys((4, 9, 11, 13), (4, 1)),
    **dict.fromkeys((12, 16, 17, 18), (8, 1)),
    **dict.fromkeys((5, 10), (8, 2)),
}
OFFSETS = {2: "H", 4: "I", 8: "Q"}

# A tag takes as long as two chunks, and a strip has two numbers. Tags may share a value, which is
# then copied for each.
PARTS_PER_TAG, NUMBERS_PER_PART, REPEATED_BYTES_PER_PART = 2, 2, 128


def weigh(data: Data, *, pages: bool = False) -> Iterator[Parts]:
    """Damage is passed over, for the reader to judge. Tags can loop, so the caller must stop."""
    if len(data) >= 16 and data[:2] in (b"II", b"MM"):
        structure = _Structure(data)
        yield from structure.weigh(structure.first, 0, pages)


def weigh_metadata(metadata: Metadata, frames: int = 1) -> Iterator[Parts]:
    """When an animation becomes a TIFF file, each of its pages gets a copy."""
    exif = metadata.exif or b""
    while exif.startswith(EXIF_PREFIX):  # as Pillow does
        exif = exif.removeprefix(EXIF_PREFIX)
        yield Parts(1 + len(exif) // REPEATED_BYTES_PER_PART)
    for parts in weigh(exif):
        yield Parts(frames * parts.number)
    yield Parts(0, frames * sum(len(blob or b"") for blob in (metadata.icc, exif, metadata.xmp)))


class _Structure:
    def __init__(self, data: Data) -> None:
        self._data, self._order = data, "<" if data[:2] == b"II" else ">"
        self._word, self._count = (8, 8) if b"+" in data[2:4] else (4, 2)
        self._entry = struct.Struct(self._order + "HH" + 2 * OFFSETS[self._word])
        self._unread = len(data)  # values beyond this many bytes must be repeats
        self.first = self._integer(self._word, self._word)

    def weigh(self, offset: int, depth: int, chained: bool) -> Iterator[Parts]:
        seen, size = set(), self._entry.size
        while 0 < offset < len(self._data) and offset not in seen:
            seen.add(offset)
            start = offset + self._count
            end = start + size * self._integer(offset, self._count)
            entries = range(start, min(end, len(self._data) - size + 1), size)
            yield Parts(1 + PARTS_PER_TAG * len(entries))
            for position in entries:
                yield from self._weigh_value(position, depth)
            offset = self._integer(end, self._word) if chained else 0

    def _weigh_value(self, position: int, depth: int) -> Iterator[Parts]:
        entry = self._data[position : position + self._entry.size]
        code, kind, count, start = self._entry.unpack(entry)
        size, numbers = TYPES.get(kind, (0, 0))
        if (nbytes := size * count) <= self._word:
            start = position + self._entry.size - self._word
        elif start + nbytes > len(self._data):
            return
        else:
            repeated, self._unread = max(nbytes - self._unread, 0), max(self._unread - nbytes, 0)
            numbers *= 0 if code == COLOUR_MAP and count <= 3 * 256 else count  # every page has it
            parts = numbers // NUMBERS_PER_PART + repeated // REPEATED_BYTES_PER_PART
            yield Parts(parts, nbytes * (code not in PIECES), passing=code in PIECES)
        if code in POINTERS and size > 1 and depth < DEEPEST:
            for at in range(start, start + nbytes, size):
                yield from self.weigh(self._integer(at, size), depth + 1, code == SUB_FILES)

    def _integer(self, at: int, size: int) -> int:
        return int.from_bytes(self._data[at : at + size], "little" if self._order == "<" else "big")
