"""Read every page of a TIFF file, with what is needed to write it back."""

import json
import logging
import math
import re
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from unsalt_service.files import directories, frames
from unsalt_service.files.document import (
    COLOURS,
    Choice,
    Document,
    Extent,
    Page,
    Parts,
    Space,
    stretch,
)
from unsalt_service.files.tiff import tags
from unsalt_service.problems import BadFile, Unprocessable
from unsalt_service.storage import Data, Scratch, reader

# tifffile logs a damaged file's oddities and reads on. Those that matter are checked here.
logging.getLogger("tifffile").setLevel(logging.CRITICAL)

SPACES: dict[int, Space] = {
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.PALETTE: "grey",  # if it is not expanded
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
LOSSLESS = {
    *(COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.LZMA),
    *(COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE, COMPRESSION.ZSTD),
}
JPEG = {COMPRESSION.JPEG, COMPRESSION.OJPEG}
UNSPECIFIED, UNASSOCIATED_ALPHA = 0, 2

_JPEG_FRAME = re.compile(rb"\xff[\xc0-\xc3]\0[\x0b\x0e\x11\x14].(....)", re.DOTALL)


@dataclass
class Native:
    """How to write a page: arguments for `TiffWriter.write`, and the tags that ride along."""

    options: dict[str, Any]
    extra_tags: list[tags.Tag] = field(default_factory=list)


def scan(data: Data, choice: Choice) -> Iterator[Extent | Parts]:
    yield from directories.weigh(data, pages=True)
    with reader(data) as stream, parsed(stream) as file:
        for page in _pages(file):
            if page.dtype is None or page.dtype.kind not in "buif":
                raise Unprocessable(
                    f"TIFF samples of {page.bitspersample} bits in format {page.sampleformat} "
                    "are not supported"
                )
            channels = page.samplesperpixel * (3 if page.photometric == PHOTOMETRIC.PALETTE else 1)
            count = page.imagedepth * _frames_behind(file, page)
            yield Extent(count, page.imagelength, page.imagewidth, channels, page.dtype.itemsize)
            yield Extent.buffer(max(page.nbytes, min(sum(page.databytecounts), len(data))))
            # A tile or a JPEG strip is decoded whole, however little of it the page uses.
            yield Extent(
                0,
                page.tilelength * page.tiledepth or 1,
                page.tilewidth or 1,
                channels,
                page.dtype.itemsize,
            )
            for start in page.dataoffsets if page.compression in JPEG else ():
                if frame := _JPEG_FRAME.search(data[start : start + 4096]):
                    height, width = struct.unpack(">HH", frame[1])
                    yield Extent(0, height, width, channels, 1)


@contextmanager
def opened(data: Data, choice: Choice, scratch: Scratch) -> Iterator[Document]:
    """tifffile's objects form cycles. Closing the stream keeps them from holding on to the data."""
    with reader(data) as stream, parsed(stream) as file:
        lock = threading.Lock()
        pages = [_page(file, page, data, lock) for page in _pages(file)]
        _require_whole_chain(file, data)
        # ImageJ finds a stack's frames by assuming that they follow one another with no gaps.
        if file.is_imagej and len({(page.pixels.shape, page.kind) for page in pages}) == 1:
            pages[0].pixels = frames.joined([page.pixels for page in pages])
            del pages[1:]
        container = {"byteorder": file.byteorder, "bigtiff": file.is_bigtiff}
        yield Document("tiff", pages, native=container, carried=len(data))


def parsed(stream: BinaryIO) -> tifffile.TiffFile:
    return tifffile.TiffFile(stream, is_ome=False, is_lsm=False, is_ndpi=False)


def _pages(file: tifffile.TiffFile) -> Iterator[Any]:
    """In writing order: each page, then its reduced copies."""
    file.pages.useframes = False
    seen = set()
    for page in file.pages:
        if page.offset in seen:
            raise BadFile("the TIFF file's pages form a loop")
        seen.add(page.offset)
        yield page
        yield from (below.aspage() for below in page.pages or ())


def _is_display_table(file: tifffile.TiffFile, page: Any) -> bool:
    """Microscopy files store measurements, and a smooth palette that only colours them for view."""
    steps = abs(np.diff(page.colormap.astype(int)))
    smooth = page.bitspersample == 8 and steps.max() <= page.colormap.max() / 16
    return bool(smooth and (file.is_imagej or file.pages.first.is_ome))


def _frames_behind(file: tifffile.TiffFile, page: Any) -> int:
    """A page that was copied out of a stack keeps its description, but has no frames behind it."""
    if (claimed := _frames_claimed(file, page)) == 1 or not page.is_contiguous:
        return 1
    start = page.dataoffsets[0]
    return (
        claimed
        if (page.offset < start or file.is_stk) and file.filehandle.size > start + page.nbytes + 1
        else 1
    )


def _frames_claimed(file: tifffile.TiffFile, page: Any) -> int:
    """ImageJ, MetaMorph and tifffile may describe a whole stack with its first page alone."""
    if not (file.is_imagej or file.is_stk or file.is_shaped) or file.pages.is_multipage:
        return 1
    if file.is_imagej:
        return int((file.imagej_metadata or {}).get("images", 1))
    shape = (
        json.loads(page.shaped_description)["shape"]
        if page.is_shaped and page.shaped_description.startswith("{")
        else file.series[0].shape
    )
    return max(int(math.prod(shape) // page.size), 1)


def _require_whole_chain(file: tifffile.TiffFile, data: Data) -> None:
    end = file.pages.next_page_offset
    if end is None or data[end : end + file.tiff.offsetsize] != bytes(file.tiff.offsetsize):
        raise BadFile("the TIFF file is truncated: it points to a page that is not there")


def _page(file: tifffile.TiffFile, source: Any, data: Data, lock: threading.Lock) -> Page:
    pixels = _pixels(file, source, data, lock)
    photometric, bits = source.photometric, source.bitspersample
    if 262 not in source.tags:
        photometric = PHOTOMETRIC.RGB if pixels.shape[3] > 2 else PHOTOMETRIC.MINISBLACK
    if photometric == PHOTOMETRIC.CFA:
        raise Unprocessable("the TIFF file holds a colour mosaic, which must be developed first")
    palette = photometric == PHOTOMETRIC.PALETTE and not _is_display_table(file, source)
    if palette:
        pixels = frames.mapped(pixels, partial(_expand, colormap=source.colormap))
    if palette or (photometric == PHOTOMETRIC.YCBCR and source.compression in JPEG):
        photometric = PHOTOMETRIC.RGB
    space = SPACES.get(photometric, "other")
    extras = _extra_samples(source, pixels.shape[3] - COLOURS.get(space, 3))
    first = pixels.shape[3] - len(extras)
    page = Page(pixels, space, tuple(first + n for n, kind in enumerate(extras) if kind))

    if not palette and bits < 8 and pixels.dtype.kind in "bu":
        page.top = 2**bits - 1
        page.pixels = frames.mapped(pixels, partial(stretch, top=page.top))
    if photometric == PHOTOMETRIC.MINISWHITE and page.pixels.dtype.kind == "u":
        page.white = 255 if page.top else 2**bits - 1
        page.pixels = page.inverted()
    options = _storage(source) | {"photometric": photometric, "extrasamples": extras or None}
    if not palette and page.pixels.dtype.kind == "u" and bits not in (1, 8, 16, 32, 64):
        options |= {"bitspersample": bits, "compression": None, "predictor": None}
    if photometric == PHOTOMETRIC.PALETTE:
        options["colormap"] = source.colormap
    reshaped = palette or _frames_claimed(file, source) != _frames_behind(file, source)
    page.native = Native(options, tags.copied(source, data, reshaped))
    page.metadata = tags.metadata(source, data)
    return page


def _pixels(
    file: tifffile.TiffFile, source: Any, data: Data, lock: threading.Lock
) -> frames.Frames:
    """The page is parsed again when its turn comes, since its lists of strips may be long."""
    pieces = list(zip(source.dataoffsets, source.databytecounts, strict=False))
    count = _frames_behind(file, source)
    if count > 1:
        pieces.append((source.dataoffsets[0], count * source.nbytes))
    if len(pieces) < math.prod(source.chunked) or any(
        start + size > len(data) for start, size in pieces
    ):
        raise BadFile("the TIFF file is truncated: pixel data is missing")
    planes, depth, height, width, samples = shaped = source.shaped
    dtype, nbytes, origin = source.dtype, source.nbytes, source.dataoffsets[0]
    offset, index = source.offset, source.index

    def decode(number: int) -> np.ndarray:
        if count > 1:
            stored = data[origin + number * nbytes : origin + (number + 1) * nbytes]
            return np.frombuffer(stored, dtype.newbyteorder(file.byteorder)).astype(dtype)
        with lock:
            file.filehandle.seek(offset)
            return tifffile.TiffPage(file, index).asarray(squeeze=False, maxworkers=1)

    def read(first: int) -> Iterator[np.ndarray]:
        for number in range(first // depth, count):
            pixels = np.moveaxis(decode(number).reshape(shaped), 0, -1)
            yield from pixels.reshape(depth, height, width, -1)[max(first - number * depth, 0) :]

    return frames.Frames((count * depth, height, width, planes * samples), dtype, read)


def _expand(pixels: np.ndarray, colormap: np.ndarray) -> np.ndarray:
    colours = colormap.T
    if colours.max() < 256:  # some writers store bytes
        colours = colours.astype(np.uint8)
    elif not (colours % 257).any() or not (colours % 256).any():
        colours = (colours >> 8).astype(np.uint8)
    extra = pixels[..., 1:].astype(colours.dtype)
    extra *= np.iinfo(colours.dtype).max // 255 if pixels.itemsize == 1 else 1
    return np.concatenate([colours[pixels[..., 0].astype(np.intp)], extra], axis=-1)


def _extra_samples(source: Any, count: int) -> tuple[int, ...]:
    """Old writers leave the tag out or fill it with nonsense. Their one extra sample is alpha."""
    stated = tuple(int(kind) for kind in source.extrasamples)
    if len(stated) == count and all(kind <= UNASSOCIATED_ALPHA for kind in stated):
        return stated
    return (UNASSOCIATED_ALPHA,) if count == 1 else (UNSPECIFIED,) * count


def _storage(source: Any) -> dict[str, Any]:
    """A lossy or fax compression gives way to Deflate, so that good pixels stay as they are."""
    kept = source.compression in LOSSLESS
    tiled = source.is_tiled and source.tilelength % 16 == source.tilewidth % 16 == 0
    return {
        "compression": source.compression if kept else COMPRESSION.ADOBE_DEFLATE,
        "predictor": kept
        and source.compression != COMPRESSION.NONE
        and source.predictor > 1
        and (source.dtype.kind == "f" or source.dtype.itemsize < 8),
        "planarconfig": "separate" if source.planarconfig == 2 else "contig",
        "tile": (source.tilelength, source.tilewidth) if tiled else None,
        "rowsperstrip": source.rowsperstrip or None,
        "subfiletype": int(source.subfiletype) & 3,
        "subifds": len(source.pages or ()) or None,
        "volumetric": source.imagedepth > 1,
        **tags.resolution(source),
    }
