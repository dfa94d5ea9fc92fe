"""Add noise to a file, to have something to try things on."""

from dataclasses import replace
from functools import partial

import numpy as np

import unsalt
from unsalt_service import files
from unsalt_service.files import frames
from unsalt_service.files.document import Page
from unsalt_service.files.formats import FormatName
from unsalt_service.storage import Data, Scratch

NOISE_BYTES_PER_SAMPLE = 16  # drawing a value takes a float and an index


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
