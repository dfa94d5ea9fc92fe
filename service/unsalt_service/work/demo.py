"""The page's two helpers: a preview that any browser shows, and noise to try things on."""

from dataclasses import replace
from functools import partial

import numpy as np
from PIL import ExifTags, Image, ImageOps

import unsalt
from unsalt_service import files
from unsalt_service.files import frames, pillow
from unsalt_service.files.document import COLOURS, Document, Page
from unsalt_service.files.formats import FormatName
from unsalt_service.problems import Unprocessable
from unsalt_service.storage import Data, Scratch

SAMPLE = 2**18
NOISE_BYTES_PER_SAMPLE = 16  # drawing a value takes a float and an index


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


def salted(
    data: Data,
    density: float,
    seed: int | None,
    dataset: tuple[str, ...] = (),
    scratch: Scratch | None = None,
) -> tuple[FormatName, Data]:
    """Salt and pepper at the ends of the range that a frame uses, or of its type for bytes."""
    generator = np.random.default_rng(seed)

    def salt(page: Page, frame: np.ndarray) -> np.ndarray:
        colours, frame = frame[..., page.filtered], frame.copy()
        valid = np.isfinite(colours) & (colours != page.blank if page.blank is not None else True)
        if valid.any():
            finite = colours[valid]
            ends = (0, 255) if colours.dtype == np.uint8 else (finite.min(), finite.max())
            noisy = unsalt.add_noise(colours, density, values=ends, seed=generator)
            frame[..., page.filtered] = np.where(valid, noisy, colours)
        return frame

    with files.opened(data, dataset=dataset, scratch=scratch) as document:
        for page in document.pages:
            page.pixels = frames.mapped(page.pixels, partial(salt, replace(page)))
        return files.write(document, scratch=scratch)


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
