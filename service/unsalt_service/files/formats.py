"""The formats, and how to know each from its first bytes. This loads none of their libraries."""

import re
from typing import Literal, NamedTuple

FormatName = Literal["png", "tiff", "jpeg", "bmp", "pnm", "webp", "gif", "npy"]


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
}


def sniff(data: bytes) -> FormatName | None:
    return next((name for name in FORMATS if re.match(FORMATS[name].magic, data, re.DOTALL)), None)


def by_suffix(suffix: str) -> FormatName | None:
    return next((name for name in FORMATS if suffix.lower() in FORMATS[name].suffixes), None)
