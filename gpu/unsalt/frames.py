"""A frame as it flows through the pipeline, and how arrays are cut into frames."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from unsalt.layout import Array, Index, Layout, at_home, module_of, on_device

# Bytes that are read from storage at once: as a rule, and to suit its chunks.
SLAB, LARGEST_SLAB = 2**24, 2**28


@dataclass(frozen=True, eq=False)
class Frame:
    """Views of the caller's arrays, each (channel, row, column), on the host or on a device."""

    pixels: Array
    known: Array | None = None  # to be bad
    protected: Array | None = None
    restored: Array = None  # where the results go, if they are wanted
    flagged: Array = None
    series: object = None  # frames are neighbours only within one
    onlooker: bool = False  # it is there only as a neighbour
    neighbours: tuple["Frame", ...] = ()
    parcel: Any = field(default=None, repr=False)  # for whoever made the frame
    place: int = 0  # how many of its neighbours come before it

    @property
    def likeness(self) -> object:
        return self.series, self.pixels.shape, self.pixels.dtype, len(self.resident)

    @property
    def resident(self) -> list[Array]:
        """The inputs that are on a device."""
        return [array for array in (self.pixels, self.known, self.protected) if on_device(array)]


@dataclass(frozen=True)
class Block:
    """Some whole frames of an image, in memory and in the image's own order of axes."""

    layout: Layout
    index: Index  # where it lies in the image
    pixels: Array
    known: Array | None
    protected: Array | None
    restored: Array = None
    flagged: Array = None

    @classmethod
    def read(
        cls, layout: Layout, index: Index, pixels: Array, mask: object, protect: object
    ) -> "Block":
        def spread(each: object, name: str) -> Array | None:
            with at_home(each):
                return None if each is None else layout.spread(each, name, index)

        known, protected = spread(mask, "mask"), spread(protect, "protect")
        return cls(layout, index, pixels, known, protected)

    def with_outputs(self, restore: bool, flags: bool) -> "Block":
        """They live where the image does."""
        xp, shape = module_of(self.pixels), self.pixels.shape
        with at_home(self.pixels):
            restored = xp.empty(shape, self.pixels.dtype) if restore else None
            return replace(
                self, restored=restored, flagged=xp.zeros(shape, bool) if flags else None
            )

    def frames(self) -> Iterator[Frame]:
        arrays = self.pixels, self.known, self.protected, self.restored, self.flagged
        views = [None if array is None else self.layout.split(array) for array in arrays]
        origin = [self.index[axis].start for axis in self.layout.frame_axes[:-1]]
        for at in np.ndindex(self.layout.split(self.pixels).shape[:-3]):
            parts: list[Any] = [None if view is None else view[at] for view in views]
            yield Frame(*parts, series=(*origin, *at[:-1]), parcel=self)  # type: ignore[misc]


def slabs(layout: Layout, stored: Array) -> Iterator[Index]:
    """Cut an image that may not fit in memory into runs of frames, along its last frame axis."""
    if not layout.frame_axes:
        yield layout.whole
        return
    frame = layout.channels * math.prod(layout.plane) * stored.dtype.itemsize
    last, chunks = layout.frame_axes[-1], getattr(stored, "chunks", None)
    chunk = chunks[last] if chunks and isinstance(chunks[last], int) else 1
    chunk = chunk if chunk * frame <= LARGEST_SLAB else max(LARGEST_SLAB // frame, 1)
    steps = dict.fromkeys(layout.frame_axes, 1) | {last: max(SLAB // (chunk * frame), 1) * chunk}
    cuts = [
        [
            slice(at, min(at + steps.get(axis, size), size))
            for at in range(0, size, steps.get(axis, size))
        ]
        for axis, size in enumerate(layout.shape)
    ]
    yield from product(*cuts)
