"""PNG and APNG. libpng decodes the pixels; every other chunk is copied as it is."""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import imagecodecs
import numpy as np

from unsalt_service.files import directories, palettes
from unsalt_service.files.document import Document, Extent, Metadata, Page, Parts, squeeze
from unsalt_service.problems import BadFile

MAGIC = b"\x89PNG\r\n\x1a\n"
KINDS = ", ".join(
    f"{depth} {space}{alpha}"
    for depth in ("uint8", "uint16")
    for space in ("grey", "rgb")
    for alpha in ("", " with alpha")
)
CHANNELS = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}  # by colour type; 3 is a palette
STRUCTURE = {b"IHDR", b"IDAT", b"IEND", b"acTL", b"fcTL", b"fdAT"}
TIED_TO_LAYOUT = {b"PLTE", b"tRNS", b"hIST", b"sBIT", b"bKGD"}
COLOURING = (b"PLTE", b"tRNS")
FOR_VIEWING = {*TIED_TO_LAYOUT, *b"iCCP sRGB gAMA cHRM cICP mDCV cLLI pHYs".split()}
XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
METRES_PER_INCH = 0.0254
MOST_PROFILE_BYTES, MOST_CHUNK_BYTES = 2**24, 2**20
MOST_COLOURING_BYTES = 1024  # more than is valid, so one that is cut to this stays invalid
SUB_FILTER = 1
WEIGHED_AT_ONCE = 256  # chunks; checking the limits after each would double the time
HOLD = 65_535_000  # milliseconds: frames that are no animation leave the first one showing

Chunk = tuple[bytes, bytes | memoryview]


@dataclass(frozen=True)
class Native:
    layout: tuple[int, int]  # bit depth, colour type
    chunks: list[Chunk]


def weigh(data: bytes) -> Iterator[Parts]:
    frames, chunks = 0, _chunks(data)
    while names := [name for name, _ in islice(chunks, WEIGHED_AT_ONCE)]:
        frames += names.count(b"fcTL")
        yield Parts(len(names))
    yield from directories.weigh_metadata(_metadata(_chunks(data)), frames or 1)


def scan(data: bytes) -> Iterator[Extent]:
    width, height, depth, colour = struct.unpack_from(">IIBB", data, 16)
    if data[12:16] != b"IHDR" or colour not in CHANNELS:
        raise BadFile("the PNG file does not start with a valid IHDR chunk")
    frame = Extent(1, height, width, CHANNELS[colour], -(-depth // 8))
    yield frame
    started = False
    for name, _ in _chunks(data):
        started |= name == b"IDAT"
        if name == b"fcTL" and started:
            yield frame._replace(channels=4)


def decode(data: bytes) -> Document:
    depth, colour = data[24:26]
    kept: list[Chunk] = [(n, bytes(body)) for n, body in _chunks(data) if n not in STRUCTURE]
    loops, metadata = 0, _metadata(kept)
    if (control := next((body for n, body in _chunks(data) if n == b"acTL"), None)) is not None:
        pages, loops = _animation(data, kept), struct.unpack(">II", control)[1]
    else:
        pixels = imagecodecs.png_decode(_essentials(data))
        pages = [palettes.expanded(pixels) if colour == 3 else Page.still(pixels)]
    for page in pages:
        page.metadata = metadata
        if colour == 0 and depth < 8:
            page.top = 2**depth - 1
    return Document("png", pages, loops=loops, native=Native((depth, colour), kept))


def encode(document: Document) -> bytes:
    document.require("png", KINDS, many=True)
    first, frames = document.pages[0], document.frames
    native = document.native if isinstance(document.native, Native) else None
    if native and _is_keyed(frames, native):
        frames = [frame[..., :-1] for frame in frames]
    height, width, channels = frames[0].shape
    depth, colour = 8 * frames[0].itemsize, (0, 4, 2, 6)[channels - 1]
    if channels == 1 and {page.top for page in document.pages} in ({1}, {3}, {15}):
        depth = (first.top or 0).bit_length()

    chunks: list[Chunk] = [(b"IHDR", struct.pack(">IIBBxxx", width, height, depth, colour))]
    if native is None:
        chunks += _metadata_chunks(first.metadata)
    else:
        same = native.layout == (depth, colour)
        chunks += [chunk for chunk in native.chunks if same or chunk[0] not in TIED_TO_LAYOUT]
    if len(frames) > 1:
        chunks.append(
            (
                b"acTL",
                struct.pack(">II", len(frames), 1 if document.loops is None else document.loops),
            )
        )
    sequence = 0
    for index, (frame, duration) in enumerate(zip(frames, document.durations, strict=True)):
        if len(frames) > 1:
            control = sequence, width, height, 0, 0, *_delay(duration), 0, 0
            chunks.append((b"fcTL", struct.pack(">IIIIIHHBB", *control)))
            sequence += 1
        for piece in _compress(frame, depth):
            chunks.append(
                (b"fdAT", struct.pack(">I", sequence) + piece) if index else (b"IDAT", piece)
            )
            sequence += bool(index)
    return _join([*chunks, (b"IEND", b"")])


def strip(document: Document) -> Document:
    if not isinstance(native := document.native, Native):
        return document
    chunks = [chunk for chunk in native.chunks if chunk[0] in FOR_VIEWING]
    chunks += _metadata_chunks(Metadata(exif=document.pages[0].metadata.exif))
    return replace(document, native=replace(native, chunks=chunks))


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    position, name = len(MAGIC), b""
    while name != b"IEND":
        end = position + 12 + int.from_bytes(data[position : position + 4])
        if end > len(data):
            raise BadFile("the PNG file is truncated")
        name = data[position + 4 : position + 8]
        yield name, memoryview(data)[position + 8 : end - 4]
        position = end


def _essentials(data: bytes) -> bytes:
    """Only what the pixels need, checksums and all. libpng would inflate every text as well."""
    file, view, position, keyed = io.BytesIO(), memoryview(data), len(MAGIC), False
    file.write(MAGIC)
    for name, body in _chunks(data):
        start, position = position, position + 12 + len(body)
        if name[:1].isupper() or (name == b"tRNS" and not keyed):
            keyed |= name == b"tRNS"
            file.write(view[start:position])
    return file.getvalue()


def _join(chunks: list[Chunk]) -> bytes:
    file = io.BytesIO()
    file.write(MAGIC)
    for name, body in chunks:
        checksum = zlib.crc32(body, zlib.crc32(name))
        file.writelines([len(body).to_bytes(4), name, body, checksum.to_bytes(4)])
    return file.getvalue()


def _compress(frame: np.ndarray, depth: int) -> list[memoryview]:
    """The Sub filter and libdeflate's first level: much faster than libpng, a little larger."""
    if depth < 8:
        bits = np.unpackbits(squeeze(frame, 2**depth - 1), axis=2)[..., -depth:]
        rows, pixel = np.packbits(bits.reshape(len(frame), -1), axis=1), 1
    else:
        stored = np.ascontiguousarray(frame, frame.dtype.newbyteorder(">"))
        rows, pixel = stored.reshape(len(frame), -1).view(np.uint8), frame[0, 0].nbytes
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0], filtered[:, 1 : 1 + pixel] = SUB_FILTER, rows[:, :pixel]
    np.subtract(rows[:, pixel:], rows[:, :-pixel], out=filtered[:, 1 + pixel :])
    stream = memoryview(imagecodecs.deflate_encode(filtered, level=1))
    return [stream[at : at + MOST_CHUNK_BYTES] for at in range(0, len(stream), MOST_CHUNK_BYTES)]


def _is_keyed(frames: list[np.ndarray], native: Native) -> bool:
    """Whether the file's one transparent colour still describes its alpha channel."""
    (depth, colour), key = native.layout, dict(native.chunks).get(b"tRNS")
    if key is None or colour not in (0, 2) or frames[0].shape[2] != len(key) // 2 + 1:
        return False
    top = 2**depth - 1
    stored = (squeeze(frame, top) if depth < 8 else frame for frame in frames)
    colours = np.frombuffer(key, ">u2", len(key) // 2)
    return all(np.array_equal((f[..., :-1] != colours).any(-1) * top, f[..., -1]) for f in stored)


def _animation(data: bytes, kept: list[Chunk]) -> list[Page]:
    """Each frame as it is shown. A default image that is not part of the animation comes first."""
    first = dict(chunk for chunk in reversed(kept) if chunk[0] in COLOURING)
    shared = [(name, first[name][:MOST_COLOURING_BYTES]) for name in COLOURING if name in first]
    width, height = struct.unpack_from(">II", data, 16)
    frames: list[tuple[tuple[int, ...], list[Chunk]]] = []
    for name, body in _chunks(data):
        if name == b"fcTL":
            frames.append((struct.unpack(">4xIIIIHHBB", body), []))
        elif name in (b"IDAT", b"fdAT"):
            frames = frames or [((width, height, 0, 0, 0, 0, 1, 0), [])]
            frames[-1][1].append((b"IDAT", body[4 * (name == b"fdAT") :]))
    pages: list[Page] = []
    for (across, down, left, top, delay, unit, dispose, blend), pieces in frames:
        if left + across > width or top + down > height:
            raise BadFile("a frame of the PNG file lies outside its canvas")
        header = (b"IHDR", struct.pack(">II", across, down) + data[24:29])
        patch = np.atleast_3d(
            imagecodecs.png_decode(_join([header, *shared, *pieces, (b"IEND", b"")]))
        )
        if not pages:
            canvas = np.zeros((height, width, patch.shape[2]), patch.dtype)
        shown, window = canvas.copy(), np.s_[top : top + down, left : left + across]
        shown[window] = _over(patch, shown[window]) if blend and patch.shape[2] % 2 == 0 else patch
        pages.append(Page.still(shown, duration=1000 * delay / (unit or 100)))
        if dispose < 2:  # 2 puts back what was there, 1 clears, and 0 leaves the frame
            canvas[window] = shown[window] * (dispose == 0)
    return pages


def _over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    full = np.iinfo(top.dtype).max
    upper = top[..., -1:] / np.float32(full)
    lower = bottom[..., -1:] / np.float32(full) * (1 - upper)
    colour = (top[..., :-1] * upper + bottom[..., :-1] * lower) / np.maximum(upper + lower, 1e-9)
    return np.asarray(np.dstack([colour, (upper + lower) * full]).round().clip(0, full), top.dtype)


def _delay(duration: float | None) -> tuple[int, int]:
    duration = HOLD if duration is None else min(duration, HOLD)
    return (round(duration), 1000) if duration < 2**16 - 1 else (round(duration / 1000), 1)


def _metadata(chunks: Iterable[Chunk]) -> Metadata:
    metadata, packed = Metadata(), b""
    for name, body in chunks:
        if name == b"iCCP":
            packed = bytes(body)
        elif name == b"eXIf":
            metadata.exif = bytes(body)
        elif name == b"iTXt" and body[: len(XMP)] == XMP:
            metadata.xmp = bytes(body[len(XMP) :])
        elif name == b"pHYs" and body[8:] == b"\1":
            across, down = struct.unpack(">IIx", body)
            metadata.dpi = across * METRES_PER_INCH, down * METRES_PER_INCH
    with suppress(ValueError, zlib.error):  # viewers ignore a damaged profile too
        profile = packed[packed.index(0) + 2 :]
        metadata.icc = zlib.decompressobj().decompress(profile, MOST_PROFILE_BYTES)
    return metadata


def _metadata_chunks(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", XMP + metadata.xmp
    if metadata.dpi:
        dots = (min(round(dpi / METRES_PER_INCH), 2**31 - 1) for dpi in metadata.dpi)
        yield b"pHYs", struct.pack(">IIB", *dots, 1)
