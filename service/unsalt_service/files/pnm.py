"""PBM, PGM and PPM, plain and raw. Pillow would rescale their values and cut 16-bit colour."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from unsalt_service.files.document import (
    CannotHold,
    Document,
    Extent,
    Page,
    Parts,
    squeeze,
    stretch,
)
from unsalt_service.problems import BadFile

KINDS = ("uint8 grey", "uint8 rgb", "uint16 grey", "uint16 rgb")
PARTS_PER_HEADER = 8
PER_LINE, BATCH = 11, 11 * 2**12  # numbers; a line must stay under 70 characters

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10})"
_HEADER = re.compile(rb"\s*+P(?:([14])%b%b|([2356])%b%b%b)(?:#[^\r\n]*+)?\s" % ((_NUMBER,) * 5))
_ANOTHER = re.compile(rb"\s*+P")
_COMMENT = re.compile(rb"#[^\r\n]*")
_PLAIN_BODY = re.compile(rb"(?:[^#P]++|#[^\r\n]*+)*+")


@dataclass(frozen=True)
class Header:
    text: bytes  # with its comments
    kind: int
    width: int
    height: int
    top: int = 1

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.height, self.width, 3 if self.kind % 3 == 0 else 1

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(">u2" if self.top > 255 else "u1")


def weigh(data: bytes) -> Iterator[Parts]:
    with suppress(BadFile):  # `scan` judges the sizes first
        for header, body in _images(data):
            yield Parts(PARTS_PER_HEADER)
            yield from (Parts(1) for _ in _COMMENT.finditer(body if header.kind < 4 else b""))


def scan(data: bytes) -> Iterator[Extent]:
    for header, _ in _images(data):
        yield Extent(1, *header.shape, header.dtype.itemsize)


def decode(data: bytes) -> Document:
    return Document("pnm", [_page(header, body) for header, body in _images(data)])


def encode(document: Document) -> bytes:
    parts = []
    for page in document.pages:
        if page.kind not in KINDS:
            raise CannotHold("pnm", f"{page.kind} pixels")
        header = page.native if isinstance(page.native, Header) else _new_header(page)
        for frame in page.pixels:
            values = squeeze(frame, header.top) if header.top < 255 else frame
            values = (1 - values if header.kind % 3 == 1 else values).reshape(len(frame), -1)
            if header.kind < 4:
                body = b"".join(
                    map(_plain, np.array_split(values.ravel(), -(-values.size // BATCH)))
                )
            else:
                body = (
                    np.packbits(values, axis=1) if header.kind == 4 else values.astype(header.dtype)
                ).tobytes()
            parts += [header.text, body]
    return b"".join(parts)


def strip(document: Document) -> Document:
    def bare(header: Header) -> Header:
        return replace(header, text=_COMMENT.sub(b"", header.text))

    return replace(document, pages=[replace(p, native=bare(p.native)) for p in document.pages])


def _plain(values: np.ndarray) -> bytes:
    words = list(map(str, values.tolist()))
    lines = (" ".join(words[at : at + PER_LINE]) for at in range(0, len(words), PER_LINE))
    return "\n".join([*lines, ""]).encode()


def _images(data: bytes) -> Iterator[tuple[Header, memoryview]]:
    """A file may hold several images, one after another."""
    position = 0
    while match := _HEADER.match(data, position):
        header = Header(match[0].lstrip(), *(int(number) for number in match.groups() if number))
        if not 0 < header.top < 2**16:
            raise BadFile(f"the PNM file's greatest value is {header.top}, not from 1 to 65535")
        height, width, channels = header.shape
        row = -(-width // 8) if header.kind == 4 else width * channels * header.dtype.itemsize
        start = match.end()
        if header.kind < 4 and (plain := _PLAIN_BODY.match(data, start)):
            position = plain.end()
        else:
            # A text editor on Windows ends the header with two bytes, where one is allowed.
            start += data[start - 1 : start + 1] == b"\r\n" and len(data) > start + row * height
            position = start + row * height
        yield header, memoryview(data)[start:position]
    if position == 0 or position > len(data) or _ANOTHER.match(data, position):
        raise BadFile("the PNM file is truncated, or has a malformed header")


def _page(header: Header, body: memoryview) -> Page:
    if header.kind == 4:
        values = np.unpackbits(
            np.frombuffer(body, "u1").reshape(header.height, -1), axis=1, count=header.width
        )
    elif header.kind > 4:
        values = np.frombuffer(body, header.dtype)
    else:
        text = _COMMENT.sub(b"", body)
        if stray := re.search(rb"[^\d\s]", text):
            raise BadFile(f"the PNM file has {chr(stray[0][0])!a} among its numbers")
        if header.kind == 1:
            values = np.frombuffer(text.translate(None, b" \t\r\n\v\f"), "u1") - ord("0")
        else:
            values = np.fromstring(text.strip(), np.int64, sep=" ")
    if values.size != np.prod(header.shape):
        raise BadFile(
            f"the PNM file is truncated or too long: it has {values.size} values, "
            f"and its header asks for {np.prod(header.shape)}"
        )
    if values.max() > header.top:
        raise BadFile(f"the PNM file has the value {values.max()}, above its stated {header.top}")
    values = values.reshape(header.shape).astype(header.dtype.newbyteorder("="))
    if header.top >= 255:
        return Page.still(values, native=header)
    values = 1 - values if header.kind % 3 == 1 else values
    return Page.still(stretch(values, header.top), top=header.top, native=header)


def _new_header(page: Page) -> Header:
    _, height, width, channels = page.pixels.shape
    top = page.top or np.iinfo(page.pixels.dtype).max
    kind = 6 if channels == 3 else 5 if top > 1 else 4
    text = f"P{kind}\n{width} {height}\n" + f"{top}\n" * (kind > 4)
    return Header(text.encode(), kind, width, height, top)
