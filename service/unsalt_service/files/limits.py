"""How large an image may be, checked from its header before anything is decoded."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from unsalt_service.files.document import Extent, Parts
from unsalt_service.problems import BadFile, TooLarge


class Limits(Protocol):
    @property
    def max_samples(self) -> int: ...
    @property
    def max_side(self) -> int: ...
    @property
    def max_frames(self) -> int: ...
    @property
    def max_parts(self) -> int: ...


@dataclass(frozen=True)
class Size:
    samples: int
    nbytes: int
    planes: int = 1
    parts: int = 0
    coded: int = 0  # the bytes of the file and of its unpacked metadata

    @property
    def held(self) -> int:
        """The bytes of one copy. A file may be mostly metadata, or larger than its pixels."""
        return max(self.nbytes, self.coded)


def count(parts: Iterable[Parts], limits: Limits) -> Parts:
    """Stops as soon as the limit is passed."""
    number = nbytes = 0
    for each in parts:
        number, nbytes = number + each.number, nbytes + each.nbytes
        if number > limits.max_parts:
            what = "the number of chunks, tags and other parts"
            raise TooLarge(what, number, "max_parts", limits.max_parts)
    return Parts(number, nbytes)


def measure(extents: Iterable[Extent], limits: Limits | None) -> Size:
    """Stops at the first limit passed. An extent of no frames is only a buffer for decoding."""
    frames = samples = nbytes = planes = buffer = 0
    for extent in extents:
        if min(extent[1:]) < 1 or extent.frames < 0:
            raise BadFile(f"the file declares an image of {extent.width} × {extent.height} pixels")
        each = extent.height * extent.width * extent.channels
        frames += extent.frames * -(-extent.channels // 4)  # many channels cost as many frames do
        samples += extent.frames * each
        nbytes += extent.frames * each * extent.itemsize
        planes += extent.frames * extent.channels
        buffer = max(buffer, each * extent.itemsize)
        for what, found, setting in (
            ("the longest side", max(extent.height, extent.width), "max_side"),
            ("the number of frames", frames, "max_frames"),
            ("the number of samples", max(samples, each), "max_samples"),
        ):
            if limits is not None and found > getattr(limits, setting):
                raise TooLarge(what, found, setting, getattr(limits, setting))
    if samples == 0:
        raise BadFile("the file holds no image, or is truncated before its first")
    return Size(samples, max(nbytes, buffer), planes)
