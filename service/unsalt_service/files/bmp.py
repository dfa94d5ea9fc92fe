"""Windows bitmaps."""

import struct
from collections.abc import Iterator

import imagecodecs
import numpy as np

from unsalt_service.files import pillow
from unsalt_service.files.document import Document, Extent, Parts
from unsalt_service.problems import BadFile

INCHES_PER_METRE = 39.3701
RESOLUTION_OFFSET = 38
RUN_LENGTH_CODES, RUN_BYTES_PER_PART = (b"\1\0\0\0", b"\2\0\0\0"), 32


def weigh(data: bytes) -> Iterator[Parts]:
    """Pillow reads runs one by one, and a run may be empty."""
    if data[14] > 12 and data[30:34] in RUN_LENGTH_CODES:
        yield Parts(len(data) // RUN_BYTES_PER_PART)


def scan(data: bytes) -> Iterator[Extent]:
    for image in pillow.frames(data, "BMP"):
        yield Extent(1, image.height, image.width, 1 if image.mode in ("1", "L") else 4, 1)


def decode(data: bytes) -> Document:
    if int.from_bytes(data[2:6], "little") > len(data) + 4:  # some writers count absent padding
        raise BadFile("the BMP file is truncated")
    return Document("bmp", [pillow.to_page(image) for image in pillow.frames(data, "BMP")])


def encode(document: Document) -> bytes:
    document.require("bmp", "uint8 grey, uint8 rgb, uint8 rgb with alpha")
    page = document.pages[0]
    if page.alpha:  # Pillow writes no alpha mask, so readers would drop the channel
        file = bytearray(imagecodecs.bmp_encode(np.ascontiguousarray(page.pixels[0])))
    else:
        image = pillow.to_image(page.pixels[0])
        file = bytearray(
            pillow.save(image.convert("1") if page.top == 1 and image.mode == "L" else image, "BMP")
        )
    dots = (min(round(dpi * INCHES_PER_METRE), 2**31 - 1) for dpi in page.metadata.dpi or (0, 0))
    struct.pack_into("<ii", file, RESOLUTION_OFFSET, *dots)
    return bytes(file)
