"""The segments of a JPEG file: weighed before Pillow reads them, or sifted for metadata."""

import re
from collections.abc import Generator

from unsalt_service.files import directories
from unsalt_service.files.directories import EXIF_PREFIX
from unsalt_service.files.document import Metadata, Parts

END, SCAN, APP0, APP1, APP2 = 0xD9, 0xDA, 0xE0, 0xE1, 0xE2
BARE = {0xC8, *range(0xD0, 0xDA), *range(0xF0, 0xFE)}  # Pillow reads no length after these
ADOBE, APP15, COMMENT = 0xEE, 0xEF, 0xFE
JFIF, JFIF_BYTES, PROFILE = b"JFIF\0", 12, b"ICC_PROFILE\0"  # a thumbnail follows those bytes
INDEX = b"MPF\0"

# Each scan is a pass over the whole picture. Encoders write a dozen.
USUAL_SCANS, PARTS_PER_SCAN = 20, 2000
TABLE_BYTES_PER_PART, JOINED_BYTES_PER_PART = 8, 4096

_MARKER = re.compile(rb"\xff[\xc0-\xfe]")
_MARKER_AFTER_SCAN = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")


def weigh(data: bytes, position: int) -> Generator[Parts, None, int]:
    """One picture. Returns the place from which an MPO's index counts its other pictures."""
    scans, exif, origin = 0, b"", 0
    while found := (_MARKER_AFTER_SCAN if scans else _MARKER).search(data, position):
        marker, padding, position = found[0][1], found.start() - position, found.end()
        yield Parts(1 if scans else 1 + padding)  # Pillow passes over it byte by byte
        if marker == END and scans:
            break
        if marker in BARE:
            continue
        start, position = position + 2, position + int.from_bytes(data[position : position + 2])
        body = data[start:position]
        if marker == SCAN:
            scans += 1
            yield Parts(PARTS_PER_SCAN * (scans > USUAL_SCANS))
        elif marker == APP1 and body.startswith(EXIF_PREFIX) and not scans:
            exif += body.removeprefix(EXIF_PREFIX)
            yield Parts(len(exif) // JOINED_BYTES_PER_PART)
        elif marker == APP2 and body.startswith(INDEX) and not scans:
            origin = start + len(INDEX)
            yield from directories.weigh(body.removeprefix(INDEX))
        else:
            yield _weigh_plain(marker, body)
    yield Parts(0 if scans else max(len(data) - position, 0) // TABLE_BYTES_PER_PART)
    yield from directories.weigh_metadata(Metadata(exif=exif))
    return origin


def sifted(data: bytes, exif: bytes | None) -> bytes:
    """The first picture, with this EXIF, and only what decodes it or gives its colours."""
    jfif, kept, position, scanning = b"", [], 2, False
    while found := (_MARKER_AFTER_SCAN if scanning else _MARKER).search(data, position):
        kept.append(data[position : found.start()] * scanning)
        marker, position = found[0][1], found.end()
        if marker == END and scanning:
            break
        if marker in BARE:
            continue
        start, position = position + 2, position + int.from_bytes(data[position : position + 2])
        body, scanning = data[start:position], scanning or marker == SCAN
        if marker == APP0 and body.startswith(JFIF):
            jfif = _segment(APP0, body[:JFIF_BYTES] + bytes(2))
        elif (
            not (APP0 <= marker <= APP15 or marker == COMMENT)
            or (marker == APP2 and body.startswith(PROFILE))
            or (marker == ADOBE and body.startswith(b"Adobe"))
        ):
            kept.append(_segment(marker, body))
    else:
        kept.append(data[position:])
    turned = _segment(APP1, EXIF_PREFIX + exif) if exif else b""
    return b"".join([data[:2], jfif, turned, *kept, bytes([0xFF, END])])


def _segment(marker: int, body: bytes) -> bytes:
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body


def _weigh_plain(marker: int, body: bytes) -> Parts:
    """Pillow parses the tables, and of other segments only Photoshop's list of resources."""
    return Parts(len(body) // TABLE_BYTES_PER_PART if marker < APP0 else body.count(b"8BIM"))
