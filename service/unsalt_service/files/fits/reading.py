"""Find a FITS file's units, and choose the science images among them."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from unsalt_service.files import frames, isolation, packing
from unsalt_service.files.document import (
    Choice,
    Document,
    Extent,
    Page,
    Parts,
    ask_for_dataset,
    quoted,
)
from unsalt_service.files.fits import tiles
from unsalt_service.files.fits.headers import BLOCK, Header, cards_of, padded
from unsalt_service.files.volumes import Raw, Volume
from unsalt_service.problems import BadFile
from unsalt_service.storage import Data, Scratch

SCIENCE = {"SCI", "SCIENCE"}
# Words that mark what goes with an image, in the names that observatories' pipelines give.
COMPANIONS = re.compile(
    r"I?VAR|(INV)?VARIANCE|INVVAR|COV(AR(IANCE)?)?|ERRS?|ERRORS?|SIG(MA)?|STD(DEV)?|STAT|RMS|NOISE"
    r"|UNC(ERT(AINTY|AINTIES)?)?|\w*DQ|QUAL(ITY)?|FLAGS?|\w*MASKS?|MSK|BPM|BADPIX\w*|WHT|WGT"
    r"|WEIGHTS?|CTX|CON|EXPMAP|COVERAGE|SEG(MAP)?|PSF|WCSDVARR|IMARR|WAVE(LENGTH)?"
)
ROLES = ("EXTNAME", "EXTTYPE", "HDUCLAS2")
PARTS_PER_UNIT = 64


@dataclass(frozen=True)
class Unit:
    """A header and its data."""

    number: int
    header: Header
    start: int
    data_start: int

    @property
    def end(self) -> int:
        return self.data_start + padded(self.header.data_bytes)

    @property
    def is_compressed(self) -> bool:
        return self.header.word("XTENSION") == "BINTABLE" and self.header.get("ZIMAGE") is True

    @property
    def is_image(self) -> bool:
        plain = self.number == 0 or self.header.word("XTENSION") in ("IMAGE", "IUEIMAGE")
        shape = self.volume.shape if plain or self.is_compressed else ()
        return len(shape) > 1 and all(shape)

    @property
    def volume(self) -> Volume:
        if self.is_compressed:
            return tiles.volume(self.header)
        return Volume(self.header.shape(), self.header.dtype())

    @property
    def names(self) -> list[str]:
        """What `dataset` may call it. The first is the one to show."""
        name = self.header.word("EXTNAME") or "PRIMARY" * (self.number == 0)
        versioned = f"{name},{self.header.get('EXTVER', 1)}"
        named = [versioned, name] if "EXTVER" in self.header else [name, versioned]
        return [*named * bool(name), str(self.number)]

    @property
    def words(self) -> set[str]:
        return {word for key in ROLES for word in re.findall("[A-Z]+", self.header.word(key))}


@dataclass(frozen=True)
class Native:
    data: Data  # unpacked
    units: list[Unit]  # one for each page


def scan(data: Data, choice: Choice) -> Iterator[Extent | Parts]:
    units: list[Unit] = []
    yield from _walk(data, units)
    for unit in _choose(units, choice.dataset):
        yield from unit.volume.scan()
    if not packing.is_packed(data):
        _require_whole(units, len(data))


@contextmanager
def opened(data: Data, choice: Choice, scratch: Scratch) -> Iterator[Document]:
    gzipped, data = packing.is_packed(data), packing.unpack(data, scratch)
    units: list[Unit] = []
    for _ in _walk(data, units):
        pass
    _require_whole(units, len(data))
    chosen = _choose(units, choice.dataset)
    pages, native = [_page(unit, data) for unit in chosen], Native(data, chosen)
    yield Document("fits", pages, native=native, related=False, carried=len(data), gzipped=gzipped)


def offset_of(stored: np.dtype[Any]) -> int:
    """The BZERO by which FITS holds unsigned integers, and signed bytes."""
    return -128 if stored.itemsize == 1 else int(2 ** (8 * stored.itemsize - 1))


def flip_sign(pixels: np.ndarray) -> np.ndarray:
    """Apply that offset, or take it off."""
    size = pixels.dtype.itemsize
    bits = pixels.view(f"u{size}") ^ np.array(1 << 8 * size - 1, f"u{size}")
    return np.asarray(bits.view(f"{'i' if pixels.dtype.kind == 'u' else 'u'}{size}"))


def _walk(data: Data, units: list[Unit]) -> Iterator[Parts]:
    """Adds to `units`. Each size is given before anything is unpacked to get past it."""
    packed, start = packing.is_packed(data), 0
    with packing.reader(data) as file:
        while (block := file.read(BLOCK)).startswith(b"XTENSION" if units else b"SIMPLE"):
            cards: list[bytes] = []
            while True:
                if len(block) < BLOCK:
                    raise BadFile("the FITS file is truncated: a header has no end")
                more, ended = cards_of(block)
                cards += more
                yield Parts(len(more), BLOCK, unpacked=BLOCK * packed)
                if ended:
                    break
                block = file.read(BLOCK)
            units.append(unit := Unit(len(units), Header(cards), start, file.tell()))
            start = unit.end
            yield Parts(PARTS_PER_UNIT, unpacked=(start - unit.data_start) * packed)
            file.seek(start if packed else min(start, len(data)))
        if block and b"XTENSION".startswith(block):
            raise BadFile("the FITS file is truncated: a header has no end")
        while packed and (block := file.read(2**20)):  # whatever follows is kept too
            yield Parts(0, unpacked=len(block))
        if packed:
            _require_whole(units, file.tell())


def _require_whole(units: list[Unit], size: int) -> None:
    """Some writers leave out the last padding."""
    if units[-1].data_start + units[-1].header.data_bytes > size:
        raise BadFile("the FITS file is truncated: data is missing")


def _choose(units: list[Unit], wanted: tuple[str, ...]) -> list[Unit]:
    images = [unit for unit in units if unit.is_image]
    candidates = [unit.names[0] for unit in images]
    if wanted:
        keys = {name: re.sub(r"\s*,\s*", ",", name.strip().upper()) for name in wanted}
        for name, key in keys.items():
            if not any(key in unit.names for unit in images):
                raise ask_for_dataset(f"the file has no image named {quoted(name)}", candidates)
        return [unit for unit in images if set(keys.values()) & set(unit.names)]
    plain = [unit for unit in images if not any(map(COMPANIONS.fullmatch, unit.words))]
    if any(unit.words & SCIENCE for unit in plain):
        return [unit for unit in plain if unit.words & SCIENCE or unit.number == 0]
    if not plain and len(images) != 1 and (len(units) > 1 or units[0].header.data_bytes):
        cause = "no science image" if images else "no image with two or more axes"
        raise ask_for_dataset(f"the FITS file holds {cause}", candidates)
    return plain or images


def _page(unit: Unit, data: Data) -> Page:
    """The stored numbers are filtered, so that those that stay need no rounding."""
    header, volume = unit.header, unit.volume
    if unit.is_compressed:
        tiled = tiles.Tiled(data, unit.data_start, header)
        read = partial(isolation.run, volume.read, tiled, seconds=isolation.PIXEL_SECONDS)
    else:
        read = partial(volume.read, Raw(data, unit.data_start, volume.shape, volume.dtype))
    page = volume.page(read, name=unit.names[0])
    scale = float(header.get("BSCALE", 1)), float(header.get("BZERO", 0))
    if not scale[0] or not all(map(math.isfinite, scale)):
        raise BadFile(f"the FITS file is damaged: BSCALE and BZERO are {scale}")
    whole, blank = volume.dtype.kind != "f", header.get("ZBLANK", header.get("BLANK"))
    page.blank = blank if whole and isinstance(blank, int) else None
    if whole and scale == (1, offset := offset_of(volume.dtype)):
        page.pixels = frames.mapped(page.pixels, flip_sign)
        page.blank = None if page.blank is None else page.blank + offset
    elif scale != (1, 0):
        page.scale = scale
    return page
