"""What the formats that Pillow reads have in common."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image, ImageSequence

from unsalt_service.files import palettes
from unsalt_service.files.directories import EXIF_PREFIX
from unsalt_service.files.document import Metadata, Page

Image.MAX_IMAGE_PIXELS = None  # sizes are checked against our own limits, before decoding


def frames(data: bytes, name: str) -> Iterator[Image.Image]:
    """Each frame in turn, not yet decoded."""
    with Image.open(io.BytesIO(data), formats=[name]) as image:
        yield from ImageSequence.Iterator(image)


def to_page(image: Image.Image) -> Page:
    image.load()
    details = metadata(image)
    if image.mode == "P":
        return palettes.expanded(np.array(image.convert("RGB")), metadata=details)
    if image.mode == "CMYK":
        return Page(np.array(image)[None], "cmyk", metadata=details)
    if image.mode == "1":
        return Page.still(np.array(image.convert("L")), top=1, metadata=details)
    return Page.still(np.array(image), metadata=details)


def metadata(image: Image.Image) -> Metadata:
    info = image.info
    across, down = map(float, info.get("dpi") or (0, 0))
    return Metadata(
        icc=info.get("icc_profile") or None,
        exif=info.get("exif", b"").removeprefix(EXIF_PREFIX) or None,
        xmp=info.get("xmp") or None,
        dpi=(across, down) if 0 < across < 1e9 and 0 < down < 1e9 else None,
    )


def to_image(frame: np.ndarray, cmyk: bool = False) -> Image.Image:
    mode = "CMYK" if cmyk else ("L", "LA", "RGB", "RGBA")[frame.shape[2] - 1]
    return Image.frombytes(mode, (frame.shape[1], frame.shape[0]), frame.tobytes())


def save(image: Image.Image, name: str, **options: Any) -> bytes:
    file = io.BytesIO()
    image.save(file, name, **{key: value for key, value in options.items() if value is not None})
    return file.getvalue()
