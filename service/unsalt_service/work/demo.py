"""The page's two helpers: a preview that any browser shows, and noise to try things on."""

import numpy as np
from PIL import ExifTags, Image, ImageOps

import unsalt
from unsalt_service import files
from unsalt_service.files import pillow
from unsalt_service.files.document import Document, Page
from unsalt_service.files.formats import FormatName
from unsalt_service.problems import Unprocessable

SAMPLE = 2**18
NOISE_BYTES_PER_SAMPLE = 16  # drawing a value takes a float and an index


def preview(
    data: bytes, frame: int, window: tuple[float, float] | None, orientation: int | None
) -> tuple[bytes, dict[str, str]]:
    """One frame as an upright 8-bit PNG, and the headers that let another be shown the same way."""
    frames = [(page, pixels) for page in files.read(data).pages for pixels in page.pixels]
    if frame >= len(frames):
        raise Unprocessable(f"there is no frame {frame}: the file has {len(frames)}")
    page, pixels = frames[frame]
    colours = pixels[..., page.filtered[: {"rgb": 3, "cmyk": 4}.get(page.space, 1)]]
    low, high = window or ((0, 255) if colours.dtype == np.uint8 else _window(colours))
    shown = np.empty(colours.shape, np.uint8)
    for band, into in zip(_bands(colours), _bands(shown), strict=True):
        with np.errstate(all="ignore"):
            level = np.nan_to_num((band / 2 - low / 2) / ((high / 2 - low / 2) or 1) * 255)
        into[...] = level.clip(0, 255).round()
    image = pillow.to_image(shown, page.space == "cmyk")
    if orientation is None:
        orientation = _orientation(page)
    image.getexif()[ExifTags.Base.Orientation] = orientation
    upright = np.array(ImageOps.exif_transpose(image).convert("L" if image.mode == "L" else "RGB"))
    _, body = files.write(Document("png", [Page.still(upright)]))
    headers = {"Window": f"{low!r},{high!r}", "Frames": len(frames), "Orientation": orientation}
    return body, {f"X-Unsalt-{name}": str(value) for name, value in headers.items()}


def salted(data: bytes, density: float, seed: int | None) -> tuple[FormatName, bytes]:
    """Salt and pepper at the ends of the range that the data use, or of their type for bytes."""
    document, generator = files.read(data), np.random.default_rng(seed)
    for page in document.pages:
        colours = page.pixels[..., page.filtered]
        finite = colours[np.isfinite(colours)]
        ends = (
            (0, 255)
            if colours.dtype == np.uint8 or not finite.size
            else (finite.min(), finite.max())
        )
        page.pixels = np.array(page.pixels)
        page.pixels[..., page.filtered] = unsalt.add_noise(
            colours, density, values=ends, seed=generator
        )
    return files.write(document)


def _bands(frame: np.ndarray) -> list[np.ndarray]:
    """A few rows at a time, as floats for the whole frame would take many times its memory."""
    return np.array_split(frame, min(len(frame), -(-frame.size // SAMPLE)))


def _window(pixels: np.ndarray) -> tuple[float, float]:
    """Spots must not set the contrast."""
    sample = pixels.ravel()[:: pixels.size // SAMPLE | 1].astype(np.float64)
    sample = sample[np.isfinite(sample)]
    low, high = np.percentile(sample, (0.5, 99.5), method="nearest") if sample.size else (0, 1)
    return float(low), float(high)


def _orientation(page: Page) -> int:
    exif = Image.Exif()
    try:
        exif.load(page.metadata.exif or b"")
        stated = exif.get(ExifTags.Base.Orientation)
    except Exception:  # damaged EXIF is no reason to show nothing
        return 1
    return stated if isinstance(stated, int) and 1 <= stated <= 8 else 1
