"""The formats, and how to know each from its first bytes. This loads none of their libraries."""

import re
from pathlib import PurePath
from typing import Literal, NamedTuple

from unsalt_service.files import packing
from unsalt_service.storage import Data

FormatName = Literal["png", "tiff", "jpeg", "bmp", "pnm", "webp", "gif", "npy", "fits", "hdf5"]


class Format(NamedTuple):
    magic: bytes
    media_type: str
    suffixes: tuple[str, ...]


FORMATS: dict[FormatName, Format] = {
    "png": Format(rb"\x89PNG\r\n\x1a\n", "image/png", (".png", ".apng")),
    "tiff": Format(rb"II[*+]\0|MM\0[*+]", "image/tiff", (".tif", ".tiff", ".btf", ".tf8", ".stk")),
    "jpeg": Format(rb"\xff\xd8\xff", "image/jpeg", (".jpg", ".jpeg", ".mpo", ".jfif")),
    "bmp": Format(rb"BM.{12}[\x0c-\x7c]\0\0\0", "image/bmp", (".bmp",)),
    "pnm": Format(rb"P[1-6][\s#]", "image/x-portable-anymap", (".pnm", ".pgm", ".ppm", ".pbm")),
    "webp": Format(rb"RIFF....WEBP", "image/webp", (".webp",)),
    "gif": Format(rb"GIF8[79]a", "image/gif", (".gif",)),
    "npy": Format(rb"\x93NUMPY", "application/x-npy", (".npy",)),
    "fits": Format(rb"SIMPLE  =", "application/fits", (".fits", ".fit", ".fts", ".fz")),
    "hdf5": Format(
        rb"\x89HDF\r\n\x1a\n",
        "application/x-hdf5",
        (".h5", ".hdf5", ".hdf", ".nxs", ".nx5", ".he5", ".nx"),
    ),
}
SCIENCE = ("fits", "hdf5")  # they need the extra of that name, and NaN means "no data" in them
FLOWING = ("tiff", "npy", *SCIENCE)  # their frames are read and written a few at a time
MAGIC_BYTES, LEAST_USER_BLOCK = 32, 512


def sniff(data: Data) -> FormatName | None:
    if packing.is_packed(data):
        return "fits" if _starts("fits", packing.peek(data)) else None
    start = data[:MAGIC_BYTES]
    if found := next((name for name in FORMATS if _starts(name, start)), None):
        return found
    places = (LEAST_USER_BLOCK << n for n in range(len(data).bit_length()))  # after a user block
    return "hdf5" if any(_starts("hdf5", data[at : at + MAGIC_BYTES]) for at in places) else None


def suffix_of(name: str) -> str:
    """A file name's last suffix, or both of `.fits.gz`."""
    path = PurePath(name)
    inner = PurePath(path.stem).suffix
    both = path.suffix.lower() == ".gz" and by_suffix(inner) == "fits"
    return inner * both + path.suffix


def _starts(name: FormatName, start: bytes) -> bool:
    return re.match(FORMATS[name].magic, start, re.DOTALL) is not None


def by_suffix(suffix: str) -> FormatName | None:
    plain = suffix.lower().removesuffix(".gz")
    found = next((name for name in FORMATS if plain in FORMATS[name].suffixes), None)
    return found if found == "fits" or plain == suffix.lower() else None
