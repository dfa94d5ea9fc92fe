"""Masks as image files: those that callers send, and those that they get back."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import repeat

import numpy as np

from unsalt_service import files
from unsalt_service.files.document import Document, Page, Space
from unsalt_service.files.frames import Frames
from unsalt_service.problems import Problem, Unprocessable
from unsalt_service.storage import Data, Draft, Scratch
from unsalt_service.work.order import Order


@contextmanager
def opened(
    data: Data | None, name: str, document: Document, order: Order, scratch: Scratch
) -> Iterator[Iterator[np.ndarray | None]]:
    """For each frame, True where the file does not store 0. One frame or channel serves for all."""
    if data is None:
        yield repeat(None)
        return
    with ExitStack() as stack:
        with naming(name):
            mask = stack.enter_context(files.opened(data, order.channel_axis, scratch=scratch))
        given, needed = _shapes(mask), _shapes(document)
        if len(given) not in (1, len(needed)):
            raise Unprocessable(f"{name} has {len(given)} frames, but the image has {len(needed)}")
        frames = _marked(mask, name)
        wanted: list[tuple[int, ...] | None] = list(needed)
        if len(given) == 1:
            given, frames = given * len(needed), repeat(next(frames))
            if document.album:  # a companion of another size has other pixels than the primary one
                wanted = [shape if shape[:2] == needed[0][:2] else None for shape in needed]
        for found, shape in zip(given, wanted, strict=True):
            if shape and found[:2] != shape[:2]:
                raise Unprocessable(
                    f"{name} is {found[1]} × {found[0]} pixels, "
                    f"but the image is {shape[1]} × {shape[0]}"
                )
        yield map(_fitted, frames, wanted)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which of a task's files a problem is about."""
    try:
        yield
    except Problem as problem:
        problem.args = (f"{name}: {problem}",)
        raise


class Flags:
    """The flagged samples of a document's frames. They wait as bits until the image is written."""

    def __init__(self, source: Document, scratch: Scratch) -> None:
        self._source, self._draft = source, Draft(scratch)

    def add(self, mask: np.ndarray) -> None:
        self._draft.write(np.packbits(mask).tobytes())

    def pages(self) -> list[Page]:
        """White where a sample was flagged. They have the image's frames and colour channels."""
        bits, start, pages = self._draft.finish(), 0, []
        for page in self._source.pages:
            shape = (*page.pixels.shape[:3], channels := len(page.filtered))
            space: Space = "grey" if channels == 1 else "rgb" if channels == 3 else "other"
            pixels = Frames(shape, np.dtype(np.uint8), partial(_unpacked, bits, start, shape))
            pages.append(Page(pixels, space, duration=page.duration))
            start += shape[0] * -(-math.prod(shape[1:]) // 8)
        return pages


def as_document(pages: list[Page], source: Document) -> Document:
    animated = source.format in ("png", "gif", "webp") or sum(len(p.pixels) for p in pages) == 1
    return Document("png" if animated else "tiff", pages, loops=source.loops, album=source.album)


def _unpacked(bits: Data, start: int, shape: tuple[int, ...], first: int) -> Iterator[np.ndarray]:
    size = -(-(samples := math.prod(shape[1:])) // 8)
    for at in range(start + first * size, start + shape[0] * size, size):
        flags = np.unpackbits(np.frombuffer(bits[at : at + size], np.uint8), count=samples)
        yield flags.reshape(shape[1:]) * np.uint8(255)


def _shapes(document: Document) -> list[tuple[int, ...]]:
    return [
        shape
        for page in document.pages
        for shape in [(*page.pixels.shape[1:3], len(page.filtered))] * len(page.pixels)
    ]


def _marked(mask: Document, name: str) -> Iterator[np.ndarray]:
    with naming(name):
        for page in mask.pages:
            for frame in page.physical().inverted():
                opaque = frame[..., list(page.alpha)].all(-1, keepdims=True)
                yield (frame[..., page.filtered] != 0) & opaque


def _fitted(frame: np.ndarray, shape: tuple[int, ...] | None) -> np.ndarray | None:
    if shape is None:
        return None
    return frame if frame.shape == shape else np.broadcast_to(frame.any(-1, keepdims=True), shape)
