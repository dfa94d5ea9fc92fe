"""What a file that cannot be read probably is, and what to do about it."""

import base64
import binascii
import re

from unsalt_service.files.formats import FORMATS, by_suffix, sniff
from unsalt_service.storage import PIECE_BYTES, Data

LOOK, SHORTEST = 4096, 24  # a shorter file may just have been cut
STRIPPED = (
    "it has lost its line ends and zero bytes, as `curl -d` does to a file; "
    "use `curl --data-binary @FILE`"
)

_PACKED = {
    "gzip": rb"\x1f\x8b",
    "ZIP or .npz": rb"PK\x03\x04",
    "bzip2": rb"BZh[1-9]1AY",
    "xz": rb"\xfd7zXZ",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "tar": rb".{257}ustar",
}
_FOREIGN = {
    "PDF": rb"%PDF",
    "HEIF, AVIF or video": rb"....ftyp",
    "JPEG XL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "JPEG 2000": rb"\xff\x4f\xff\x51|\0\0\0\x0cjP ",
    "Photoshop": rb"8BPS",
    "OpenEXR": rb"\x76\x2f\x31\x01",
    "DICOM": rb".{128}DICM",
    "HDF4": rb"\x0e\x03\x13\x01",
    "SVG": rb"\s*(<\?xml.*)?<svg",
}
_RECODED = rb".{1,3}PNG\s|\xc3\xbf\xc3\x98|(\xef\xbf\xbd){3}|\xff\xfe.{2,4}P\0N"
_CAUSES = {
    **{magic: f"it is {name} data; unpack it first" for name, magic in _PACKED.items()},
    **{magic: f"it is {name}; convert it to PNG or TIFF" for name, magic in _FOREIGN.items()},
    _RECODED: "it is an image that was damaged by being handled as text; read and send it as bytes",
    rb"(?i:\s*data:[\w/+.-]*;base64,)": "it is a data URL; decode its base64 first",
    rb"--.{1,80}\n(?i:content-)": (
        "it is a multipart form, but the Content-Type does not say so; let the client set that"
    ),
    rb"\s*(\{\s*\"|\[)": "it is JSON; send the image's own bytes, with options in the query",
    rb"\s*<[!?\w]": "it is HTML or XML, perhaps the error page of a download",
    rb"version https://git-lfs": "it is a Git LFS pointer; run `git lfs pull`",
    rb"https?://": "it is a URL, and none is ever fetched; send the image itself",
    rb"\w{1,20}=[^=]": "it is a URL-encoded form; use `curl -F file=@FILE`",
}


def describe(data: Data) -> str:
    """For a file in none of the formats."""
    start = data[:LOOK]
    if is_stripped(data) and re.match(rb"\x89PNG|\x89HDF|II[*+]|MM[*+]|BM|RIFF|P[1-6][\d#]", start):
        return STRIPPED
    for magic, cause in _CAUSES.items():
        if re.match(magic, start, re.DOTALL):
            return cause
    if _is_base64(start):
        return "it is an image in base64; decode it first"
    text = start.decode(errors="replace").strip()
    if text.isprintable() and by_suffix("." + text.rpartition(".")[2]):
        return "it is a file's name, not its contents; use `curl --data-binary @FILE`"
    readable = text[:20].isprintable() and start[:20].isascii()
    shown = f"the text {text[:20]!r}" if readable else f"the bytes {start[:8].hex(' ')}"
    known = ", ".join(name.upper() for name in FORMATS)
    return f"the file starts with {shown}, and is none of {known}"


def is_stripped(data: Data) -> bool:
    """Hardly a sound file lacks all three bytes. No file is refused for this alone."""
    start = data[:PIECE_BYTES]
    return len(start) > SHORTEST and not any(byte in start for byte in b"\0\n\r")


def _is_base64(start: bytes) -> bool:
    try:
        return sniff(base64.b64decode(start.strip(b"\"' \r\n")[:32], b"-_")) is not None
    except binascii.Error:
        return False
