"""Write a FITS file again with new pixels, or any document as a new one."""

from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

import unsalt
from unsalt_service import storage
from unsalt_service.files import frames
from unsalt_service.files.document import Document
from unsalt_service.files.fits import checksums, tiles
from unsalt_service.files.fits.headers import BLOCK, DTYPES, Header
from unsalt_service.files.fits.reading import Native, Unit, flip_sign, offset_of
from unsalt_service.files.frames import Pixels
from unsalt_service.files.volumes import Volume

HISTORY = f"Pixels were changed by unsalt {unsalt.__version__}, which repairs impulse noise"


def save(document: Document, file: BinaryIO) -> None:
    if not isinstance(native := document.native, Native):
        for number, pixels in enumerate(document.stacks()):
            _write_new(pixels, number, file)
        return
    copied = 0
    for page, unit in zip(document.pages, native.units, strict=True):
        if page.changed:
            storage.copy(native.data, file, copied, unit.start)
            _rewrite(unit, page.pixels, file)
            copied = unit.end
    storage.copy(native.data, file, copied)


def _rewrite(unit: Unit, pixels: Pixels, file: BinaryIO) -> None:
    start, header = file.tell(), Header(unit.header.cards, HISTORY=HISTORY)
    total, summed = checksums.Sum(), any(key in header for key in ("CHECKSUM", "DATASUM"))
    stored = _stored(pixels, unit.volume.dtype)
    if unit.is_compressed:
        # ZHECKSUM is that of a header as one program unpacks it, so it cannot be renewed.
        packer = tiles.Packer(header.matching("ZHECKSUM", wanted=False))
        packer.write(_summing(stored, total) if "ZDATASUM" in header else stored, file)
        header = packer.header
        if "ZDATASUM" in header:
            header.update(ZDATASUM=str(int(total)))
        end, total = _pad(file), checksums.Sum()
        file.seek(start + len(bytes(header)))
        while summed and (piece := file.read(storage.PIECE_BYTES)):
            total.add(piece)
    else:
        file.write(bytes(header))
        for frame in _summing(stored, total) if summed else stored:
            file.write(frame.tobytes())
        end = _pad(file)
    checksums.renew(header, total)
    file.seek(start)
    file.write(bytes(header))
    file.seek(end)


def _write_new(pixels: Pixels, number: int, file: BinaryIO) -> None:
    """Channels become planes, as astronomers store colour."""
    if pixels.dtype == np.float16:
        pixels = frames.mapped(pixels, lambda frame: frame.astype(np.float32))
    bits = 8 * pixels.dtype.itemsize * (-1 if pixels.dtype.kind == "f" else 1)
    dtype, shape = np.dtype(DTYPES[bits]), Volume.of(pixels, channel_axis=-3).shape
    header = Header(XTENSION="IMAGE") if number else Header(SIMPLE=True)
    header.update(BITPIX=bits, NAXIS=len(shape))
    header.update(**{f"NAXIS{n}": length for n, length in enumerate(shape[::-1], 1)})
    header.update(**{"PCOUNT": 0, "GCOUNT": 1} if number else {"EXTEND": True})
    if dtype.kind != pixels.dtype.kind:
        header.update(BSCALE=1, BZERO=offset_of(dtype))
    file.write(bytes(header))
    for frame in _stored(pixels, dtype):
        file.write(np.moveaxis(frame, -1, 0).tobytes())
    _pad(file)


def _stored(pixels: Pixels, dtype: np.dtype[Any]) -> Iterator[np.ndarray]:
    for frame in pixels:
        yield (frame if frame.dtype.kind == dtype.kind else flip_sign(frame)).astype(dtype)


def _summing(stored: Iterable[np.ndarray], total: checksums.Sum) -> Iterator[np.ndarray]:
    for frame in stored:
        total.add(frame.tobytes())
        yield frame


def _pad(file: BinaryIO) -> int:
    file.write(bytes(-file.tell() % BLOCK))
    return file.tell()
