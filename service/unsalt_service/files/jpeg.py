"""JPEG, and the multi-picture MPO files of phones and stereo cameras."""

from collections.abc import Iterator

from unsalt_service.files import markers, pillow, stripping
from unsalt_service.files.directories import EXIF_PREFIX
from unsalt_service.files.document import CannotHold, Document, Extent, Metadata, Parts

END, READ_AHEAD = b"\xff\xd9", bytes(16)
MOST_SEGMENT_BYTES = 65_500
PICTURES = 0xB002  # their list, in an MPO's index


def weigh(data: bytes) -> Iterator[Parts]:
    origin = yield from markers.weigh(data, 0)
    if origin:
        index = getattr(next(pillow.frames(data, "JPEG")), "mpinfo", {})
        for picture in index.get(PICTURES, [])[1:]:
            yield from markers.weigh(data, origin + picture["DataOffset"])


def scan(data: bytes) -> Iterator[Extent]:
    for image in pillow.frames(data, "JPEG"):
        yield Extent(1, image.height, image.width, len(image.getbands()), 1)


def decode(data: bytes) -> Document:
    pages = [pillow.to_page(image) for image in pillow.frames(data, "JPEG")]
    if len(pages) == 1 and (pages[0].pixels[0, -1, -1] == 128).all():
        _require_whole_scan(data)
    return Document("jpeg", pages, lossy=True, loops=None, album=len(pages) > 1)


def encode(document: Document) -> bytes:
    document.require("jpeg", "uint8 grey, uint8 rgb, uint8 cmyk", longest=65_500)
    page = document.pages[0]
    details = page.metadata
    if max(len(details.exif or b""), len(details.xmp or b"")) > MOST_SEGMENT_BYTES:
        raise CannotHold("jpeg", "more than 64 kB of EXIF or XMP")
    return pillow.save(
        pillow.to_image(page.pixels[0], page.space == "cmyk"),
        "JPEG",
        quality=95,
        subsampling=0,
        icc_profile=details.icc,
        exif=details.exif and EXIF_PREFIX + details.exif,
        xmp=details.xmp,
        dpi=details.dpi if details.dpi and max(details.dpi) < 2**16 else None,
    )


def without_metadata(data: bytes, metadata: Metadata) -> bytes:
    return markers.sifted(data, stripping.essential(metadata).exif)


def _require_whole_scan(data: bytes) -> None:
    """After an early end marker libjpeg fills in mid-grey. Without the marker, it complains."""
    for image in pillow.frames(data[: data.rfind(END)] + READ_AHEAD, "JPEG"):
        if not image.info.get("progressive"):
            image.load()
