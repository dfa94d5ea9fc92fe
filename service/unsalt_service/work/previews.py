"""Any frame as a picture that a browser shows."""

import numpy as np
from PIL import ExifTags, Image, ImageOps

from unsalt_service import files
from unsalt_service.files import frames, pillow
from unsalt_service.files.document import COLOURS, Document, Page
from unsalt_service.problems import Unprocessable
from unsalt_service.storage import Data, Scratch

SAMPLE = 2**18


def preview(
    data: Data,
    frame: int,
    window: tuple[float, float] | None,
    orientation: int | None,
    dataset: tuple[str, ...] = (),
    scratch: Scratch | None = None,
) -> tuple[Data, dict[str, str]]:
    """One frame as an upright 8-bit PNG, and the headers that let another be shown the same way."""
    with files.opened(data, dataset=dataset, scratch=scratch) as document:
        places = [(page, n) for page in document.pages for n in range(len(page.pixels))]
        if frame >= len(places):
            raise Unprocessable(f"there is no frame {frame}: the file has {len(places)}")
        page, number = places[frame]
        pixels = next(frames.starting(page.physical().pixels, number))
    low, high = window or window_of(page, pixels)
    orientation = orientation or orientation_of(page)
    body = shown(page, pixels, (low, high), orientation, scratch)
    headers = {"Window": f"{low!r},{high!r}", "Frames": len(places), "Orientation": orientation}
    return body, {f"X-Unsalt-{name}": str(value) for name, value in headers.items()}


def shown(
    page: Page,
    frame: np.ndarray,
    window: tuple[float, float],
    orientation: int,
    scratch: Scratch | None = None,
) -> Data:
    """One of a page's frames as a PNG. `window` has the values that become black and white."""
    colours, (low, high) = _colours(page, frame), window
    levels = np.empty(colours.shape, np.uint8)
    for band, into in zip(_bands(colours), _bands(levels), strict=True):
        with np.errstate(all="ignore"):
            level = np.nan_to_num((band / 2 - low / 2) / ((high / 2 - low / 2) or 1) * 255)
        into[...] = level.clip(0, 255).round()
    image = pillow.to_image(levels, page.space == "cmyk")
    image.getexif()[ExifTags.Base.Orientation] = orientation
    upright = np.array(ImageOps.exif_transpose(image).convert("L" if image.mode == "L" else "RGB"))
    return files.write(Document("png", [Page.still(upright)]), scratch=scratch)[1]


def _bands(frame: np.ndarray) -> list[np.ndarray]:
    """A few rows at a time, as floats for the whole frame would take many times its memory."""
    return np.array_split(frame, min(len(frame), -(-frame.size // SAMPLE)))


def _colours(page: Page, frame: np.ndarray) -> np.ndarray:
    return frame[..., page.filtered[: COLOURS.get(page.space, 1)]]


def window_of(page: Page, frame: np.ndarray) -> tuple[float, float]:
    """Spots must not set the contrast."""
    if frame.dtype == np.uint8:
        return 0, 255
    pixels = _colours(page, frame)
    sample = pixels.ravel()[:: pixels.size // SAMPLE | 1].astype(np.float64)
    sample = sample[np.isfinite(sample)]
    low, high = np.percentile(sample, (0.5, 99.5), method="nearest") if sample.size else (0, 1)
    return float(low), float(high)


def orientation_of(page: Page) -> int:
    exif = Image.Exif()
    try:
        exif.load(page.metadata.exif or b"")
        stated = exif.get(ExifTags.Base.Orientation)
    except Exception:  # damaged EXIF is no reason to show nothing
        return 1
    return stated if isinstance(stated, int) and 1 <= stated <= 8 else 1
