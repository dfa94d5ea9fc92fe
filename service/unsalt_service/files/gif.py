"""GIF. Frames are read as they are shown, and written whole, each with its own palette."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import GifImagePlugin, Image

from unsalt_service.files import palettes, pillow
from unsalt_service.files.document import CannotHold, Document, Extent, Parts
from unsalt_service.problems import BadFile

KINDS = "uint8 grey, uint8 grey with alpha, uint8 rgb, uint8 rgb with alpha"
IMAGE, EXTENSION, TRAILER = b",!;"
CLEAR_AFTERWARDS = 2
FULL_BYTES = 128  # a sub-block with this much data is paid for by its bytes


def weigh(data: bytes) -> Iterator[Parts]:
    for _, _, size in _pieces(data):
        if size < FULL_BYTES:
            yield Parts(1)


def scan(data: bytes) -> Iterator[Extent]:
    width, height = struct.unpack_from("<HH", data, 6)
    yield Extent(0, height, width, 4, 1)
    for block, position, _ in _pieces(data):
        if block == IMAGE:
            left, top, across, down = struct.unpack_from("<HHHH", data, position)
            width, height = max(width, left + across), max(height, top + down)
            yield Extent(1, height, width, 4, 1)


def decode(data: bytes) -> Document:
    frames, durations, loops = [], [], None
    for image in pillow.frames(data, "GIF"):
        frames.append(np.array(image.convert("RGBA")))
        durations.append(image.info.get("duration", 0))
        loops = image.info.get("loop", loops)
    channels = 3 if all(frame[..., 3].all() for frame in frames) else 4
    pages = [
        palettes.expanded(frame[..., :channels], closed=True, duration=duration)
        for frame, duration in zip(frames, durations, strict=True)
    ]
    if not all(page.top for page in pages):  # a bilevel frame among others stays like them
        for page, frame in zip(pages, frames, strict=True):
            page.pixels, page.space = frame[None, ..., :channels], "rgb"
    return Document("gif", pages, loops=loops)


def encode(document: Document) -> bytes:
    document.require("gif", KINDS, many=True, longest=2**16 - 1)
    height, width = document.frames[0].shape[:2]
    parts = [b"GIF89a", struct.pack("<HHxxx", width, height)]
    if len(document.frames) > 1 and document.loops is not None:
        parts.append(
            b"!\xff\x0bNETSCAPE2.0\x03\x01" + struct.pack("<Hx", min(document.loops, 2**16 - 1))
        )
    for frame, duration in zip(document.frames, document.durations, strict=True):
        image, clear = _indexed(frame)
        options: dict[str, Any] = {
            "duration": min(duration or 0, 655_350),
            "include_color_table": True,
        }
        if frame.shape[2] % 2 == 0:
            options |= {"disposal": CLEAR_AFTERWARDS} | (
                {} if clear is None else {"transparency": clear}
            )
        parts += GifImagePlugin.getdata(image, **options)
    return b"".join([*parts, bytes([TRAILER])])


def _pieces(data: bytes) -> Iterator[tuple[int | None, int, int]]:
    """The kind, place and size of each block, and of each sub-block, which has no kind.

    Pillow would take a file that stops between frames for a whole one.
    """
    try:
        position = 13 + _table_bytes(data[10])
        while (block := data[position]) != TRAILER:
            position += 1
            head = 9 + _table_bytes(data[position + 8]) if block == IMAGE else 0
            yield block, position, 0
            if block in (IMAGE, EXTENSION):
                position += head + 1
                while size := data[position]:
                    yield None, position, size
                    position += size + 1
                position += 1
    except IndexError:
        raise BadFile("the GIF file is truncated") from None


def _indexed(frame: np.ndarray) -> tuple[Image.Image, int | None]:
    """The frame as a palette image, and its transparent index."""
    rgba = np.array(pillow.to_image(frame).convert("RGBA"))
    hidden = rgba[..., 3] == 0
    if not (hidden | (rgba[..., 3] == 255)).all():
        raise CannotHold("gif", "partial transparency")
    rgba[hidden] = rgba[hidden][:1]
    packed = rgba.view("<u4")  # as `palettes.pack` would, with no copy
    colours = np.unique(packed)
    if len(colours) > 256:
        raise CannotHold("gif", f"{len(colours)} colours")
    image = pillow.to_image(
        np.stack([colours.searchsorted(row).astype(np.uint8) for row in packed])
    )
    image.putpalette(palettes.unpack(colours, 3).tobytes())
    return image, 0 if hidden.any() else None  # with no alpha, it sorts first


def _table_bytes(flags: int) -> int:
    return 6 << (flags & 7) if flags & 0x80 else 0
