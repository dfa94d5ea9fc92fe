"""Write any document as TIFF, which holds them all."""

import io
from typing import Any

import numpy as np
import tifffile

from unsalt_service.files.document import COLOURS, Document, Page, squeeze
from unsalt_service.files.tiff import tags
from unsalt_service.files.tiff.reading import UNASSOCIATED_ALPHA, UNSPECIFIED, Native, opened

PHOTOMETRIC = {"rgb": "rgb", "cmyk": "separated"}
MOST_CLASSIC_BYTES = 2**32 - 2**25


def encode(document: Document) -> bytes:
    file = io.BytesIO()
    container = dict(document.native) if document.format == "tiff" and document.native else {}
    if sum(page.pixels.nbytes for page in document.pages) > MOST_CLASSIC_BYTES:
        container["bigtiff"] = True
    with tifffile.TiffWriter(file, ome=False, shaped=False, **container) as writer:
        for page in document.pages:
            _write(writer, page)
    if any(tags.placeholders(page.metadata) for page in document.pages):
        _attach_exif(file, document)
    return file.getvalue()


def _write(writer: tifffile.TiffWriter, page: Page) -> None:
    native = page.native if isinstance(page.native, Native) else _fresh(page)
    options, pixels = (
        dict(native.options),
        page.inverted() if native is page.native else page.pixels,
    )
    if page.top and "bitspersample" in options:
        pixels = squeeze(pixels, page.top)
    elif page.top == 1 and pixels.shape[3] == 1:
        pixels, options["predictor"] = pixels > 127, None
    if pixels.shape[3] == 1:
        pixels, options["planarconfig"] = pixels[..., 0], None
    elif options["planarconfig"] == "separate":
        pixels = np.moveaxis(pixels, 3, 0 if options.get("volumetric") else 1)
    extra = [*native.extra_tags, *tags.placeholders(page.metadata)]
    writer.write(pixels, metadata=None, software=False, extratags=extra, maxworkers=1, **options)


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


def _attach_exif(file: io.BytesIO, document: Document) -> None:
    wanting = [page.metadata for page in document.pages if tags.placeholders(page.metadata)]
    with opened(file.getvalue()) as written:
        written.pages.useframes = False
        pages = [each.aspage() for top in written.pages for each in (top, *(top.pages or ()))]
        for page in pages:
            if wanting and tags.placeholders(wanting[0])[0][0] in page.tags:
                tags.attach_directories(file, page, wanting.pop(0))
