"""WebP. It is always written without loss."""

import struct
from collections.abc import Iterator

from unsalt_service.files import directories, pillow
from unsalt_service.files.document import Document, Extent, Metadata, Parts
from unsalt_service.problems import BadFile

KINDS = "uint8 grey, uint8 grey with alpha, uint8 rgb, uint8 rgb with alpha"
ANIMATED, XMP, EXIF, ALPHA, ICC = 2, 4, 8, 16, 32
FRAME_HEADER = 16
NO_BLENDING = b"\2"


def weigh(data: bytes) -> Iterator[Parts]:
    frames = 0
    for name, _ in _chunks(data):
        frames += name == b"ANMF"
        yield Parts(1)
    for name, body in _chunks(data):
        if name in (b"EXIF", b"ICCP", b"XMP "):
            blob = Metadata(exif=bytes(body)) if name == b"EXIF" else Metadata(icc=bytes(body))
            yield from directories.weigh_metadata(blob, frames or 1)


def scan(data: bytes) -> Iterator[Extent]:
    if data[12:16] == b"VP8X":
        width, height = (int.from_bytes(data[at : at + 3], "little") + 1 for at in (24, 27))
    elif data[12:16] == b"VP8L":
        (bits,) = struct.unpack_from("<I", data, 21)
        width, height = (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    else:
        width, height = (side & 0x3FFF for side in struct.unpack_from("<HH", data, 26))
    yield Extent(0, height, width, 4, 1)
    for name, _ in _chunks(data):
        if name in (b"VP8 ", b"VP8L"):
            yield Extent(1, height, width, 4, 1)


def decode(data: bytes) -> Document:
    document = Document("webp", [], lossy=any(name == b"VP8 " for name, _ in _chunks(data)))
    for image in pillow.frames(data, "WEBP"):
        document.pages.append(pillow.to_page(image))
        document.pages[-1].duration = image.info.get("duration")
        document.loops = image.info.get("loop")
    return document


def encode(document: Document) -> bytes:
    """The container is written here, because libwebp would merge frames that are alike."""
    document.require("webp", KINDS, many=True, longest=16_383)
    page, frames = document.pages[0], document.frames
    details, animated = page.metadata, len(frames) > 1
    size = _three(frames[0].shape[1] - 1) + _three(frames[0].shape[0] - 1)
    present = {
        ANIMATED: animated,
        XMP: details.xmp,
        EXIF: details.exif,
        ALPHA: page.alpha,
        ICC: details.icc,
    }
    parts = [
        _chunk(b"VP8X", struct.pack("<I", sum(flag for flag in present if present[flag])) + size)
    ]
    parts.append(_chunk(b"ICCP", details.icc))
    if animated:
        loops = 1 if document.loops is None else min(document.loops, 2**16 - 1)
        parts.append(_chunk(b"ANIM", struct.pack("<4xH", loops)))
    for frame, duration in zip(frames, document.durations, strict=True):
        file = pillow.save(pillow.to_image(frame), "WEBP", lossless=True, exact=True, method=1)
        picture = _chunk(b"VP8L", dict(_chunks(file))[b"VP8L"])
        header = bytes(6) + size + _three(round(duration or 0)) + NO_BLENDING
        parts.append(_chunk(b"ANMF", header + picture) if animated else picture)
    parts += [_chunk(b"EXIF", details.exif), _chunk(b"XMP ", details.xmp)]
    return _chunk(b"RIFF", b"WEBP" + b"".join(parts))


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Those inside a frame are listed in its place."""
    position, end = 12, 8 + int.from_bytes(data[4:8], "little")
    if end > len(data):
        raise BadFile("the WebP file is truncated")
    while position + 8 <= end:
        name, size = struct.unpack_from("<4sI", data, position)
        yield name, memoryview(data)[position + 8 : position + 8 + size]
        position += 8 + (FRAME_HEADER if name == b"ANMF" else size + size % 2)


def _chunk(name: bytes, body: bytes | memoryview | None) -> bytes:
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2) if body else b""


def _three(number: int) -> bytes:
    return min(number, 2**24 - 1).to_bytes(3, "little")
