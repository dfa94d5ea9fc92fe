"""TIFF tags: those that are copied as they are, and those that map to other formats' metadata."""

import io
import struct
from typing import Any, BinaryIO

import tifffile
from PIL import Image, TiffImagePlugin
from PIL.ExifTags import IFD

from unsalt_service.files.document import Metadata
from unsalt_service.storage import Data, reader

Tag = tuple[int, int, int, Any, bool]  # tifffile's (code, type, count, value, first page only)

DESCRIPTION, ORIENTATION, XMP, ICC = 270, 274, 700, 34675
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
BYTE, LONG, RATIONALS, UNDEFINED, DIRECTORIES = 1, 4, (5, 10), 7, (13, 18)
UNITS_PER_INCH = {2: 1.0, 3: 2.54}

# The writer makes these anew, or they describe the old compression, or they hold file offsets.
REWRITTEN = {
    *tifffile.TIFF.TAG_FILTERED,
    *(254, 255, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT),
    *(292, 293, 347, *range(512, 522), 530),
    *(288, 289, 33628, 33629, 33630, 33631, 34412, 50740),
}
# EXIF's first directory is a TIFF one, and shares these descriptive tags.
DESCRIPTIVE = (DESCRIPTION, 271, 272, ORIENTATION, 305, 306, 315, 33432)
# These say what the samples mean: their range, their inks, and how they become colours.
FOR_VIEWING = {
    *(ORIENTATION, ICC, 280, 281, 290, 291, 301, 318, 319, 320),
    *(332, 334, 336, 340, 341, 342, 529, 531, 532, 42113),
}


def copied(page: Any, data: Data, reshaped: bool) -> list[Tag]:
    """A description that states the shape of the pixels is dropped if that has changed."""
    tags = []
    for tag in page.tags:
        stale = reshaped and (
            tag.code in (280, 281, 50838, 50839)
            or (tag.code == DESCRIPTION and (page.is_imagej or page.is_shaped or page.is_ome))
        )
        converted = (tag.code == 532 and page.compression == tifffile.COMPRESSION.JPEG) or (
            tag.code == 320 and page.photometric == tifffile.PHOTOMETRIC.PALETTE
        )
        if (
            tag.code in REWRITTEN
            or tag.dtype in DIRECTORIES
            or tag.count == 0
            or stale
            or converted
        ):
            continue
        value: Any = data[tag.valueoffset : tag.valueoffset + tag.valuebytecount]
        if tag.dtype in RATIONALS:
            value = struct.unpack(
                f"{page.parent.byteorder}{2 * tag.count}{'I' if tag.dtype == 5 else 'i'}", value
            )
        elif tag.code == DESCRIPTION and page.is_shaped:
            value = value.replace(b'"truncated": true', b'"truncated": false')
        tags.append((tag.code, int(tag.dtype), tag.count, value, True))
    return tags


def resolution(page: Any) -> dict[str, Any]:
    """As arguments for the writer."""
    across, down = (page.tags.valueof(code) for code in (X_RESOLUTION, Y_RESOLUTION))
    if not all(
        isinstance(ratio, tuple) and len(ratio) == 2 and min(ratio) > 0 for ratio in (across, down)
    ):
        return {}
    unit = page.tags.valueof(RESOLUTION_UNIT, 2)
    return {"resolution": (across, down), "resolutionunit": unit if unit in range(1, 6) else 2}


def metadata(page: Any, data: Data) -> Metadata:
    def raw(code: int) -> bytes | None:
        tag = page.tags.get(code)
        return data[tag.valueoffset : tag.valueoffset + tag.valuebytecount] if tag else None

    found, stated = Metadata(icc=raw(ICC), xmp=raw(XMP)), resolution(page)
    if scale := UNITS_PER_INCH.get(stated.get("resolutionunit", 0)):
        (a, b), (c, d) = stated["resolution"]
        found.dpi = scale * a / b, scale * c / d
    if any(code in page.tags for code in (ORIENTATION, IFD.Exif, IFD.GPSInfo)):
        first, exif = _read_directory(page, data, page.offset, None), Image.Exif()
        exif.update({code: first[code] for code in DESCRIPTIVE[1:] if code in first})
        for code in {IFD.Exif, IFD.GPSInfo} & first.keys():
            exif[code] = _read_directory(page, data, first[code], code)
        found.exif = exif.tobytes()[6:]
    return found


def from_metadata(details: Metadata) -> list[Tag]:
    blobs = ((ICC, UNDEFINED, details.icc), (XMP, BYTE, details.xmp))
    tags: list[Tag] = [(code, kind, len(blob), blob, True) for code, kind, blob in blobs if blob]
    for code, value in _exif(details).items():
        if code == ORIENTATION and value in range(1, 9):
            tags.append((code, 3, 1, int(value), True))
        elif code in DESCRIPTIVE and code != ORIENTATION and isinstance(value, str):
            tags.append((code, 2, 0, value.encode("latin-1", "replace"), True))
    return tags


def placeholders(details: Metadata) -> list[Tag]:
    """tifffile will not write a pointer to a directory, so the code before it stands in."""
    return [(code - 1, LONG, 1, 0, True) for code in _directories(_exif(details))]


def attach_directories(file: BinaryIO, page: Any, details: Metadata) -> None:
    """Append a page's EXIF and GPS directories, and turn its placeholders into pointers."""
    order, big = page.parent.byteorder, page.parent.is_bigtiff
    for code, entries in _directories(_exif(details)).items():
        directory = _new_directory(page, code)
        directory.update(entries)
        start = file.seek(0, io.SEEK_END)
        start += file.write(bytes(start % 2))
        file.write(directory.tobytes(start))
        file.seek(page.tags[code - 1].offset)
        file.write(
            struct.pack(order + ("HHQQ" if big else "HHII"), code, 16 if big else LONG, 1, start)
        )


def _new_directory(page: Any, group: int | None) -> TiffImagePlugin.ImageFileDirectory_v2:
    header = (b"II*\0" if page.parent.byteorder == "<" else b"MM\0*") + bytes(4)
    directory = TiffImagePlugin.ImageFileDirectory_v2(header, group=group)
    directory._bigtiff = page.parent.is_bigtiff  # Pillow misreads a big-endian BigTIFF's header
    return directory


def _read_directory(page: Any, data: Data, offset: int, group: int | None) -> dict[int, Any]:
    directory, file = _new_directory(page, group), reader(data)
    file.seek(offset)
    directory.load(file)
    return {code: directory[code] for code in directory if code != IFD.Interop}


def _exif(details: Metadata) -> Image.Exif:
    exif = Image.Exif()
    exif.load(details.exif or b"")
    return exif


def _directories(exif: Image.Exif) -> dict[int, dict[int, Any]]:
    found = {
        int(code): dict(exif.get_ifd(code)) for code in (IFD.Exif, IFD.GPSInfo) if code in exif
    }
    found.get(IFD.Exif, {}).pop(IFD.Interop, None)  # an offset into the old file
    return {code: entries for code, entries in found.items() if entries}
