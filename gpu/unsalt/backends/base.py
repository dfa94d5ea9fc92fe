"""What every back end has besides its primitives: where arrays live and how work is spread."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from unsalt.layout import Array, on_device
from unsalt.tiles import Progress, Tile, cut

Item = TypeVar("Item")
Result = TypeVar("Result")


class Device:
    """The host, one thread at a time."""

    name = "numpy"
    xp: Any = np
    tile = (1024, 1024)
    batch = 2**20  # whole frames are processed together, up to this many samples
    lanes = 1  # batches that are taken on at once

    @property
    def ndimage(self) -> Any:
        import scipy.ndimage

        return scipy.ndimage

    def count(self) -> int:
        """How many such devices the host has."""
        return 1

    def attempts(self) -> Iterator[Any]:
        """This back end, then leaner versions for when memory runs out."""
        yield self

    def upload(self, array: Array) -> Array:
        return array

    def download(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def sample(self, planes: Array, places: np.ndarray) -> np.ndarray:
        """On the host, the pixels at flat indices of each plane, wherever the planes are."""
        if not on_device(planes) and planes.flags.c_contiguous:
            return np.asarray(planes.reshape(len(planes), -1).take(places, axis=1))
        rows, columns = np.divmod(places, planes.shape[2])
        if not on_device(planes):
            return np.stack([plane[rows, columns] for plane in planes])
        return self.download(planes[:, self.upload(rows), self.upload(columns)])

    def sample_clean(
        self, planes: Array, mask: Array, places: np.ndarray, real: DTypeLike = np.float64
    ) -> np.ndarray:
        """`sample` as floats, with NaN for masked pixels. Both arrays are on the device."""
        at = self.upload(places)
        pixels, hidden = (each.reshape(len(each), -1).take(at, axis=1) for each in (planes, mask))
        with np.errstate(invalid="ignore"):  # a signalling NaN
            return self.download(self.xp.where(hidden, np.nan, pixels.astype(real)))

    def fetch(self, frames: list[Array]) -> Array:
        """Bring frames of (channel, row, column), with any strides, into one stack of planes."""
        if len(frames) == 1 and frames[0].flags.c_contiguous and frames[0].dtype.isnative:
            return frames[0]
        planes = np.empty((len(frames), *frames[0].shape), frames[0].dtype.newbyteorder("="))
        for target, frame in zip(planes, frames, strict=True):
            self.copy(target, frame)
        return planes.reshape(-1, *planes.shape[2:])

    def deliver(self, frames: list[Array], planes: Array) -> None:
        """The inverse of `fetch`."""
        for target, frame in zip(frames, planes.reshape(-1, *frames[0].shape), strict=True):
            self.copy(target, frame)

    def copy(self, target: np.ndarray, frame: np.ndarray) -> None:
        target[...] = frame

    def session(self, frame: Array, device: int | None) -> AbstractContextManager[None]:
        """Wrap the work on some frames like this one."""
        return nullcontext()

    def watching(self) -> AbstractContextManager[None]:
        """Turn a device's errors into the engine's."""
        return nullcontext()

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
