"""Palettes are expanded before filtering. Some files can only take their own colours back."""

from typing import Any

import numpy as np

from unsalt_service.files.document import Page


def expanded(pixels: np.ndarray, *, closed: bool = False, **fields: Any) -> Page:
    """A page from RGB or RGBA pixels that came out of a palette.

    Black and white become a bilevel page. Any other two colours, or all of them if the palette is
    `closed`, are noted as the colours that repairs must choose from.
    """
    colours = distinct(pixels[..., :3])
    if pixels.shape[2] == 3 and {tuple(c) for c in colours.tolist()} == {
        (0, 0, 0),
        (255, 255, 255),
    }:
        return Page.still(pixels[..., 0], top=1, **fields)
    limited = len(colours) <= (256 if closed else 2)
    return Page.still(pixels, palette=colours if limited else None, **fields)


def pack(pixels: np.ndarray) -> np.ndarray:
    """One integer for each colour of up to four 8-bit channels."""
    packed = np.zeros(pixels.shape[:-1], np.uint32)
    for channel in range(pixels.shape[-1]):
        packed |= pixels[..., channel].astype(np.uint32) << 8 * channel
    return packed


def unpack(packed: np.ndarray, channels: int) -> np.ndarray:
    return np.asarray(packed[..., None] >> 8 * np.arange(channels, dtype=np.uint32), np.uint8)


def distinct(pixels: np.ndarray) -> np.ndarray:
    return unpack(np.unique(pack(pixels)), pixels.shape[-1])


def snap(page: Page, frame: np.ndarray, repaired: np.ndarray, mask: np.ndarray) -> None:
    """Move a frame's repaired pixels to the nearest colour that the page can take."""
    if page.palette is not None:
        from scipy.spatial import KDTree

        changed = mask.any(-1)
        repaired[changed] = page.palette[KDTree(page.palette).query(repaired[changed])[1]]
    elif _is_bilevel(page, frame):
        repaired[...] = (repaired > 127) * np.uint8(255)


def _is_bilevel(page: Page, frame: np.ndarray) -> bool:
    """A scan in black and white is bilevel, even when it is stored in bytes."""
    samples = (frame[::16, ::16], frame)  # most frames fail the quick look
    return page.top == 1 or (
        page.kind == "uint8 grey" and all(((part == 0) | (part == 255)).all() for part in samples)
    )
