"""Masks as image files: those that callers send, and those that they get back."""

import numpy as np

from unsalt_service import files
from unsalt_service.files.document import Document, Page, Space
from unsalt_service.problems import Problem, Unprocessable


def for_pages(
    data: bytes | None, name: str, document: Document, channel_axis: int | str
) -> list[np.ndarray | None]:
    """Per page, True where the file does not store 0. One frame or channel serves for all."""
    if data is None:
        return [None] * len(document.pages)
    try:
        pages = files.read(data, channel_axis).pages
    except Problem as problem:
        raise type(problem)(f"{name}: {problem}") from None
    frames = [
        (frame[..., page.filtered] != 0) & frame[..., list(page.alpha)].all(-1, keepdims=True)
        for page in pages
        for frame in page.inverted()
    ]
    total = len(document.frames)
    if len(frames) not in (1, total):
        raise Unprocessable(f"{name} has {len(frames)} frames, but the image has {total}")
    if len(frames) == 1:  # a companion of another size has other pixels than the primary picture
        size = document.frames[0].shape[:2]
        return [
            None
            if document.album and page.pixels.shape[1:3] != size
            else _fitted(frames, name, page)
            for page in document.pages
        ]
    remaining = iter(frames)
    return [_fitted([next(remaining) for _ in page.pixels], name, page) for page in document.pages]


def as_document(masks: list[np.ndarray], source: Document) -> Document:
    """White where a sample was flagged. It has the image's frames and colour channels."""
    pages = []
    for mask, page in zip(masks, source.pages, strict=True):
        space: Space = "grey" if mask.shape[3] == 1 else "rgb" if mask.shape[3] == 3 else "other"
        pages.append(Page(mask * np.uint8(255), space, duration=page.duration))
    animated = source.format in ("png", "gif", "webp") or len(source.frames) == 1
    return Document("png" if animated else "tiff", pages, loops=source.loops, album=source.album)


def _fitted(frames: list[np.ndarray], name: str, page: Page) -> np.ndarray:
    _, height, width, _ = page.pixels.shape
    for frame in frames:
        if frame.shape[:2] != (height, width):
            found = f"{frame.shape[1]} × {frame.shape[0]}"
            raise Unprocessable(f"{name} is {found} pixels, but the image is {width} × {height}")
    channels = len(page.filtered)
    shape = (height, width, channels)
    each = (frame if frame.shape == shape else frame.any(-1, keepdims=True) for frame in frames)
    return np.stack([np.broadcast_to(frame, shape) for frame in each])
