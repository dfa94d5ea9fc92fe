"""Tile compression. astropy holds a whole table, so it is handed small files of a few frames."""

import gzip
import io
import math
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from unsalt_service.files.fits.headers import BLOCK, Header, cards_of, padded
from unsalt_service.files.volumes import Index, Volume, count_chunks, lengths
from unsalt_service.problems import BadFile, Unprocessable
from unsalt_service.storage import Data

PRIMARY = bytes(Header(SIMPLE=True, BITPIX=8, NAXIS=0, EXTEND=True))
TABLE = r"XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|T(TYPE|FORM)\d+"
IMAGE = r"ZIMAGE|ZBITPIX|ZNAXIS\d*|ZBLANK|ZTILE\d+|ZCMPTYPE"
CODING = r"Z(NAME|VAL)\d+|ZQUANTIZ|ZDITHER0|ZSCALE|ZZERO"
WIDTHS = {"L": 1, "B": 1, "A": 1, "I": 2, "J": 4, "K": 8, "E": 4, "D": 8, "P": 8, "Q": 16}
DITHERS = 10_000  # the standard's random numbers repeat after this many tiles
MOST_SHORT_BYTES = 2**30  # beyond this, the heap may outgrow 32-bit pointers


def volume(header: Header) -> Volume:
    shape = header.shape("Z")
    defaults = enumerate((*[1] * (len(shape) - 1), *shape[-1:])[::-1], 1)
    tile = tuple(max(header.count(f"ZTILE{n}", default), 1) for n, default in defaults)
    return Volume(shape, header.dtype("Z"), chunks=tile[::-1], divisible=False)


@dataclass(frozen=True)
class Tiled:
    data: Data
    start: int
    header: Header

    def __getitem__(self, index: Index) -> np.ndarray:
        """For a slab of whole tiles, which are then rows that follow one another."""
        whole, shape, width = volume(self.header), lengths(index), self.header.count("NAXIS1")
        assert whole.chunks is not None
        first = 0
        for span, length, side in zip(index, whole.shape, whole.chunks, strict=True):
            first = first * -(-length // side) + span.start // side
        rows, at = count_chunks(shape, whole.chunks), self.start + first * width
        if first + rows > self.header.count("NAXIS2"):
            raise BadFile("the FITS file is damaged: tiles are missing")
        table = np.frombuffer(self.data[at : at + rows * width], np.uint8).reshape(rows, width)
        table = table.copy()
        heap = self._gather(table, math.prod(map(min, shape, whole.chunks)))
        header = self.header.matching(f"{TABLE}|{IMAGE}|{CODING}")
        header.update(NAXIS2=rows, PCOUNT=len(heap))
        for n, (length, side) in enumerate(zip(shape[::-1], whole.chunks[::-1], strict=True), 1):
            header.update(**{f"ZNAXIS{n}": length, f"ZTILE{n}": min(side, length)})
        if first:
            header.update(ZDITHER0=(header.count("ZDITHER0", 0) + first - 1) % DITHERS + 1)
        body = table.tobytes() + heap
        file = io.BytesIO(PRIMARY + bytes(header) + body.ljust(padded(len(body)), b"\0"))
        with fits.open(file, do_not_scale_image_data=True) as units:
            return np.asarray(units[1].data).reshape(shape)

    def _gather(self, table: np.ndarray, samples: int) -> bytes:
        """The rows' own heap, to which they are made to point. A tile has up to `samples`."""
        header, heap, at = self.header, io.BytesIO(), 0
        origin = self.start + header.count("THEAP", header.count("NAXIS1") * header.count("NAXIS2"))
        for n in range(1, header.count("TFIELDS") + 1):
            form = re.match(r"(\d*)([LBAIJKEDPQ])([BIJKED]?)", header.word(f"TFORM{n}"))
            if not form:
                raise Unprocessable(f"the tiles have a column of type {header.word(f'TFORM{n}')!r}")
            width = int(form[1] or 1) * WIDTHS[form[2]]
            if form[2] in "PQ":
                main = header.word(f"TTYPE{n}") == "COMPRESSED_DATA"
                coding = header.word("ZCMPTYPE" if main else f"TTYPE{n}")
                for pointer in table[:, at : at + width].view(f">u{width // 2}"):
                    size, start = int(pointer[0]) * WIDTHS[form[3]], origin + int(pointer[1])
                    if size > 16 * samples + BLOCK or (size and start + size > len(self.data)):
                        raise BadFile("the FITS file is damaged: a tile has the wrong length")
                    pointer[1] = heap.tell()
                    heap.write(_checked(self.data[start : start + size], coding, samples))
            at += width
        return heap.getvalue()


class Packer:
    """Compresses without loss, since good pixels must stay as they are."""

    def __init__(self, header: Header) -> None:
        self._volume = whole = volume(header)
        assert whole.chunks is not None
        self._tile = tuple(map(min, whole.chunks[-2:], whole.shape[-2:]))
        coding = header.word("ZCMPTYPE").replace("RICE_ONE", "RICE_1")
        self._coding = "GZIP_2" if whole.dtype.kind == "f" and "GZIP" not in coding else coding
        stale = rf"THEAP|T(TYPE|FORM|UNIT)\d+|{CODING}" + "|ZBLANK" * (whole.dtype.kind == "f")
        self.header = header.matching(stale, wanted=False)

    def write(self, frames: Iterable[np.ndarray], file: BinaryIO) -> None:
        """Leaves room for `header`, which is complete only afterwards."""
        packed, shape = map(self._pack, frames), self._volume.shape
        first = coded, pointers, _ = next(packed)
        rows = len(pointers) * math.prod(shape[:-2])
        long = math.prod(shape) * self._volume.dtype.itemsize > MOST_SHORT_BYTES
        form, width = f"1{'Q' if long else 'P'}{coded.word('TFORM1')[2]}", 16 if long else 8
        after = [card[:8] for card in self.header.cards].index(b"TFIELDS ") + 1
        column = Header(TTYPE1="COMPRESSED_DATA", TFORM1=form)
        cards = self.header.cards[:after] + column.cards + self.header.cards[after:]
        self.header = Header(cards + coded.matching(r"Z(NAME|VAL)\d+").cards)
        self.header.update(NAXIS1=width, NAXIS2=rows, TFIELDS=1, ZCMPTYPE=self._coding)
        self.header.update(
            **{f"ZTILE{n}": coded.count(f"ZTILE{n}", 1) for n in range(1, len(shape) + 1)}
        )
        if self._volume.dtype.kind == "f":
            self.header.update(ZQUANTIZ="NONE")
        at = file.tell() + len(bytes(self.header))
        origin, size, longest = at + rows * width, 0, 0
        for _, pointers, heap in chain([first], packed):
            file.seek(at)
            at += file.write((pointers + np.array([0, size])).astype(f">u{width // 2}").tobytes())
            file.seek(origin + size)
            size, longest = size + file.write(heap), max(longest, int(pointers[:, 0].max()))
        self.header.update(PCOUNT=size, TFORM1=f"{form}({longest})")

    def _pack(self, frame: np.ndarray) -> tuple[Header, np.ndarray, bytes]:
        how: dict[str, Any] = {"compression_type": self._coding, "tile_shape": self._tile}
        file = io.BytesIO()
        fits.CompImageHDU(frame[..., 0], quantize_level=0, **how).writeto(file)
        file.seek(BLOCK)
        cards, ended = [], False
        while not ended:
            more, ended = cards_of(file.read(BLOCK))
            cards += more
        header = Header(cards)
        rows, width = header.shape()
        table = np.frombuffer(file.read(rows * width), f">u{width // 2}").reshape(rows, 2)
        return header, table.astype(np.int64), file.read(header.count("PCOUNT"))


def _checked(tile: bytes, coding: str, samples: int) -> bytes:
    """These decoders believe the size that the tile itself states."""
    found = 0
    if tile and coding.startswith("GZIP"):
        found = len(gzip.GzipFile(fileobj=io.BytesIO(tile)).read(8 * samples + 8)) // 8
    elif tile and coding == "HCOMPRESS_1":
        found = math.prod(struct.unpack_from(">II", tile, 2))
    if found > samples:
        raise BadFile("the FITS file is damaged: a tile holds more than its pixels")
    return tile
