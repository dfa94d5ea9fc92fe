"""What every back end has besides its primitives: where arrays live and how work is spread."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from unsalt.layout import Array
from unsalt.tiles import Progress, Tile, cut

Item = TypeVar("Item")
Result = TypeVar("Result")


class Device:
    """The host, one thread at a time."""

    name = "numpy"
    xp: Any = np
    tile = (1024, 1024)
    batch = 2**20  # whole frames are processed together, up to this many samples

    @property
    def ndimage(self) -> Any:
        import scipy.ndimage

        return scipy.ndimage

    def count(self) -> int:
        """How many such devices the host has."""
        return 1

    def attempts(self, device: int | None) -> Iterator[Any]:
        """This back end on one of its devices, then leaner versions for when memory runs out."""
        yield self

    def upload(self, array: Array) -> Array:
        return array

    def download(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    @contextmanager
    def session(self, image: Array, *masks: Array) -> Iterator[None]:
        """Wrap one whole call on `image`."""
        yield

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Apply `work` to independent items. A tuned back end does several at once."""
        return [work(item) for item in items]

    def map_batches(
        self, work: Callable[[Item], Result], batches: Sequence[Item], image: Array
    ) -> list[Result]:
        """Like `map`, where each item moves its own part of `image` to the device and back."""
        return [work(batch) for batch in batches]

    def tile_for(self, shape: tuple[int, ...]) -> tuple[int, int]:
        return self.tile

    def map_tiles(
        self,
        work: Callable[[Tile], Result],
        shape: tuple[int, ...],
        halo: int,
        progress: Progress,
        size: tuple[int, int] | None = None,
    ) -> list[Result]:
        tiles = cut(shape, size or self.tile_for(shape), halo)

        def step(index: int) -> Result:
            progress(index / len(tiles))
            return work(tiles[index])

        return self.map(step, range(len(tiles)))
