"""How large an image may be, checked from its header before anything is decoded."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from unsalt_service.files.document import Extent, Parts
from unsalt_service.problems import BadFile, TooLarge

PARTS = "the number of chunks, tags and other parts"


class Limits(Protocol):
    def bound(self, setting: str) -> tuple[str, int]:
        """The setting that is in force for this one, and its value."""

    def for_requests(self) -> "Limits":
        """These also bind whatever a job has to hold at once."""


@dataclass
class Size:
    samples: int = 0
    nbytes: int = 0
    planes: int = 0
    parts: int = 0
    passing: int = 0  # of the parts, the most that need not be held at one time
    metadata: int = 0  # bytes, once it is unpacked
    stored: int = 0  # the bytes of the file, without any gzip around it
    frame_samples: int = 0  # of the largest frame
    frame_bytes: int = 0
    buffer: int = 0  # the most bytes that are decoded at once
    format: str = ""

    @property
    def held(self) -> int:
        """The bytes of one copy. A file may be mostly metadata, or larger than its pixels."""
        return max(self.nbytes, self.buffer, self.stored + self.metadata)


def require(limits: Limits | None, setting: str, what: str, found: int) -> None:
    if limits is not None and found > (bound := limits.bound(setting))[1]:
        raise TooLarge(what, found, *bound)


def measure(found: Iterable[Extent | Parts], limits: Limits | None) -> Size:
    """Stops at the first limit passed. An extent of no frames is only a buffer for decoding."""
    size, frames, most_passing, at_once = Size(), 0, 0, limits and limits.for_requests()
    for each in found:
        if isinstance(each, Parts):
            size.parts += each.number * each.times
            size.metadata += each.nbytes
            size.stored += each.unpacked
            if each.passing:
                size.passing += each.number * each.times - max(each.number - most_passing, 0)
                most_passing = max(most_passing, each.number)
            require(limits, "max_parts", PARTS, size.parts)
            require(at_once, "max_parts", PARTS, each.number)
            require(limits, "max_body_bytes", "the file's unpacked size in bytes", size.stored)
            continue
        if min(each[1:]) < 1 or each.frames < 0:
            raise BadFile(f"the file declares an image of {each.width} × {each.height} pixels")
        samples = each.height * each.width * each.channels
        frames += each.frames * -(-each.channels // 4)  # many channels cost as many frames do
        size.samples += each.frames * samples
        size.nbytes += each.frames * samples * each.itemsize
        size.planes += each.frames * each.channels
        size.buffer = max(size.buffer, samples * each.itemsize)
        if each.frames:
            size.frame_samples = max(size.frame_samples, samples)
            size.frame_bytes = max(size.frame_bytes, samples * each.itemsize)
        require(limits, "max_side", "the longest side", max(each.height, each.width))
        require(limits, "max_frames", "the number of frames", frames)
        require(limits, "max_samples", "the number of samples", size.samples)
        require(at_once, "max_samples", "the number of samples", samples)
    if size.samples == 0:
        raise BadFile("the file holds no image, or is truncated before its first")
    return size
