"""Files with few pixels and `count` of something else."""

import struct
import zlib

from tests.service.harness import NOISY, PNG, encoded

JPEG, GIF, BMP = (encoded(NOISY, format) for format in ("JPEG", "GIF", "BMP"))
WEBP = encoded(NOISY, "WEBP", exif=b"II*\0\0\0\0\0")


def chunk(name, body=b""):
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


def png_with(chunks, png=PNG):
    return png[:33] + chunks + png[33:]


def segment(marker, body=b""):
    return bytes([255, marker]) + (len(body) + 2).to_bytes(2) + body


def jpeg_with(segments):
    return JPEG[:2] + segments + JPEG[2:]


def progressive(scans):
    file = encoded(NOISY, "JPEG", progressive=True)
    return file[:-2] + file[file.rindex(b"\xff\xda") : -2] * scans + file[-2:]


def gif_with(blocks):
    first = 13 + (6 << (GIF[10] & 7))
    return GIF[:first] + blocks + GIF[first:]


def one_pixel_frames(count):
    head = b"GIF89a\1\0\1\0\x80\0\0\x10\x20\x30\xff\xff\xff"
    return head + b",\0\0\0\0\1\0\1\0\0\2\2D\1\0" * count + b";"


def webp_with(chunks):
    return b"RIFF" + (len(WEBP) + len(chunks) - 8).to_bytes(4, "little") + WEBP[8:] + chunks


def structure(entries, blob, pages=1):
    """A TIFF structure of one-pixel pages. `blob` is at offset 8, for entries to point at."""
    entries = [(256, 3, 1, 1), (257, 3, 1, 1), (258, 3, 1, 8), (262, 3, 1, 1), *entries]
    entries += [(273, 4, 1, 8), (279, 4, 1, 1)]
    directory = len(entries).to_bytes(2, "little")
    directory += b"".join(struct.pack("<HHII", *entry) for entry in sorted(entries))
    starts = [8 + len(blob) + page * (len(directory) + 4) for page in range(pages)]
    first, *links = (start.to_bytes(4, "little") for start in [*starts, 0])
    return b"II*\0" + first + blob + b"".join(directory + link for link in links)


def repeats(count, size=40_000):
    """Many tags share one value, which a reader copies for each."""
    return structure([(1000 + n, 7, size, 8) for n in range(count // 200)], bytes(size))


def riff(name, body):
    return name + len(body).to_bytes(4, "little") + body


def run_lengths(count):
    start = int.from_bytes(BMP[10:14], "little")
    return b"BM\0\0\0\0" + BMP[6:30] + b"\1" + BMP[31:start] + b"\0\0" * count + b"\x60\7\0\0" * 64


FLOODS = {
    "png chunks": lambda n: png_with(chunk(b"abCd") * n),
    "png pixel chunks": lambda n: png_with(chunk(b"IDAT") * n),
    "png exif": lambda n: png_with(chunk(b"eXIf", repeats(n))),
    "jpeg segments": lambda n: jpeg_with(segment(0xE5) * n),
    "jpeg padding": lambda n: jpeg_with(b"\xff" * n),
    "jpeg scans": lambda n: progressive(n // 100),
    "jpeg exif": lambda n: jpeg_with(segment(0xE1, b"Exif\0\0" + repeats(n))),
    "jpeg index": lambda n: jpeg_with(segment(0xE2, b"MPF\0" + repeats(n))),
    "gif extensions": lambda n: gif_with(b"!\1\1x\0" * n),
    "gif sub-blocks": lambda n: gif_with(b"!\1" + b"\1x" * n + b"\0"),
    "gif padding": lambda n: gif_with(bytes(n)),
    "webp chunks": lambda n: webp_with(riff(b"abcd", b"") * n),
    "webp exif": lambda n: webp_with(riff(b"EXIF", repeats(n))),
    "tiff tags": lambda n: structure([(1000 + t, 3, 1, 0) for t in range(1000)], b"xx", n // 1000),
    "tiff numbers": lambda n: structure([(278, 4, 1, 1), (1000, 5, n, 8)], b"\1\2\3\4" * 2 * n),
    "tiff repeats": repeats,
    "tiff exif": lambda n: structure([(34665, 4, 1, 40_008)], repeats(n)[8:]),
    "pnm comments": lambda n: b"P2 1 1 9\n" + b"#\n" * n + b"1",
    "bmp runs": lambda n: run_lengths(16 * n),
}
