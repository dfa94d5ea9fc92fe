"""Write any document as TIFF, which holds them all."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from unsalt_service.files import frames
from unsalt_service.files.document import COLOURS, Document, Page, squeeze
from unsalt_service.files.tiff import tags
from unsalt_service.files.tiff.reading import UNASSOCIATED_ALPHA, UNSPECIFIED, Native, parsed

PHOTOMETRIC = {"rgb": "rgb", "cmyk": "separated"}
MOST_CLASSIC_BYTES = 2**32 - 2**25


def save(document: Document, file: BinaryIO) -> None:
    container = dict(document.native) if document.format == "tiff" and document.native else {}
    large = sum(page.pixels.nbytes for page in document.pages) > MOST_CLASSIC_BYTES
    # ImageJ reads no BigTIFF. It writes a large stack as one page with the other frames behind it.
    lone = large and container.get("bigtiff") is False and _is_imagej_stack(document)
    if large and not lone:
        container["bigtiff"] = True
    with tifffile.TiffWriter(file, ome=False, shaped=False, **container) as writer:
        for page in document.pages:
            _write(writer, page, file if lone else None)
    if any(tags.placeholders(page.metadata) for page in document.pages):
        _attach_exif(file, document)


def strip(document: Document) -> Document:
    def bare(page: Page) -> Page:
        if not isinstance(native := page.native, Native):
            return page
        kept = [tag for tag in native.extra_tags if tag[0] in tags.FOR_VIEWING]
        return replace(page, native=replace(native, extra_tags=kept))

    return replace(document, pages=list(map(bare, document.pages)))


def _write(writer: tifffile.TiffWriter, page: Page, behind: BinaryIO | None) -> None:
    """With `behind`, only the first frame gets a page, and the others follow it in that file."""
    native = page.native if isinstance(page.native, Native) else _fresh(page)
    stored = page.inverted() if native is page.native else page.pixels
    extra = [*native.extra_tags, *tags.placeholders(page.metadata)]
    volumetric = native.options.get("volumetric")
    for number, pixels in enumerate([frames.loaded(stored)] if volumetric else stored):
        options = dict(native.options)
        if page.top and "bitspersample" in options:
            pixels = squeeze(pixels, page.top)
        elif page.top == 1 and pixels.shape[-1] == 1:
            pixels, options["predictor"] = pixels > 127, None
        if pixels.shape[-1] == 1:
            pixels, options["planarconfig"] = pixels[..., 0], None
        elif options["planarconfig"] == "separate":
            pixels = np.moveaxis(pixels, -1, 0)
        if number and behind:
            behind.write(pixels.astype(pixels.dtype.newbyteorder(writer.tiff.byteorder)).tobytes())
            continue
        writer.write(
            pixels if volumetric else pixels[None],
            contiguous=number > 0 and _is_plain(page, native),
            extratags=() if number else extra,
            metadata=None,
            software=False,
            maxworkers=1,
            **options,
        )


def _is_plain(page: Page, native: Native) -> bool:
    """Whether frames are stored as they lie in memory, so that they can follow with no gaps."""
    options = native.options
    packed = page.top or options.get("tile") or "bitspersample" in options
    return not packed and options.get("compression") in (None, tifffile.COMPRESSION.NONE)


def _is_imagej_stack(document: Document) -> bool:
    page, *others = document.pages
    if others or not isinstance(page.native, Native) or not _is_plain(page, page.native):
        return False
    described = (tag[3] for tag in page.native.extra_tags if tag[0] == tags.DESCRIPTION)
    return any(text.startswith(b"ImageJ=") for text in described)


def _fresh(page: Page) -> Native:
    channels = range(COLOURS.get(page.space, 1), page.pixels.shape[3])
    options: dict[str, Any] = {
        "photometric": PHOTOMETRIC.get(page.space, "minisblack"),
        "extrasamples": [UNASSOCIATED_ALPHA if c in page.alpha else UNSPECIFIED for c in channels]
        or None,
        "planarconfig": "contig",
    }
    if page.metadata.dpi:
        options |= {"resolution": page.metadata.dpi, "resolutionunit": "inch"}
    return Native(options, tags.from_metadata(page.metadata))


def _attach_exif(file: BinaryIO, document: Document) -> None:
    wanting = [page.metadata for page in document.pages if tags.placeholders(page.metadata)]
    file.seek(0)
    with parsed(file) as written:
        written.pages.useframes = False
        pages = [each.aspage() for top in written.pages for each in (top, *(top.pages or ()))]
        for page in pages:
            if wanting and tags.placeholders(wanting[0])[0][0] in page.tags:
                tags.attach_directories(file, page, wanting.pop(0))
