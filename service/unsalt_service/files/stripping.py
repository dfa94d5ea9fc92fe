"""Remove metadata, but for what a viewer needs to show the picture upright and in its colours."""

import re
from contextlib import suppress
from dataclasses import replace

from PIL import Image
from PIL.ExifTags import IFD, Base, Interop

from unsalt_service.files.document import Document, Metadata

COLOUR_TAGS = (Base.WhitePoint, Base.PrimaryChromaticities)
# A camera marks Adobe RGB by these and the interoperability index, and embeds no profile.
CAMERA_COLOUR_TAGS = (Base.ColorSpace, Base.Gamma)
ADOBE_RGB = "R03"

_XMP_ORIENTATION = re.compile(rb"tiff:Orientation(?:=[\"']|>)([1-8])")


def stripped(document: Document) -> Document:
    """What only one format has is left to the `strip` of its module."""
    pages = [replace(page, metadata=essential(page.metadata)) for page in document.pages]
    return replace(document, pages=pages)


def essential(metadata: Metadata) -> Metadata:
    old, new = Image.Exif(), Image.Exif()
    if stated := _XMP_ORIENTATION.search(metadata.xmp or b""):
        new[Base.Orientation] = int(stated[1])
    with suppress(Exception):  # what is damaged is of no use to a viewer either
        old.load(metadata.exif or b"")
        new.update({tag: old[tag] for tag in (Base.Orientation, *COLOUR_TAGS) if tag in old})
        camera = old.get_ifd(IFD.Exif)
        colour = {int(tag): camera[tag] for tag in CAMERA_COLOUR_TAGS if tag in camera}
        if IFD.Interop in camera and old.get_ifd(IFD.Interop)[Interop.InteropIndex] == ADOBE_RGB:
            colour[IFD.Interop] = {Interop.InteropIndex: ADOBE_RGB}
        if colour:
            new[IFD.Exif] = colour
    return Metadata(metadata.icc, new.tobytes()[6:] if new else None, dpi=metadata.dpi)
