"""`interpolate`, `borrow` and `settle`, at a cost that follows the masked pixels if few."""

import numpy as np

from unsalt.backends.arrays.filling import Recipe
from unsalt.backends.arrays.scaling import Scale
from unsalt.backends.cpu.compiling import fused
from unsalt.backends.cpu.counting import Counting
from unsalt.backends.cpu.filling import Filling, add, copy_row
from unsalt.backends.cpu.patches import Patch
from unsalt.backends.cpu.runtime import frozen
from unsalt.backends.cpu.scaling import Scaling
from unsalt.layout import Array
from unsalt.tiles import Tile

FEW = 0.06  # above this density, the kernels that sweep whole rows are quicker
SPACING = 7  # of the rows that tell the density


class Patching(Filling, Counting, Scaling):
    """Where a tile is a list, it holds a `Patch` for each plane."""

    def load_lightly(self, planes: Array, mask: Array, tile: Tile, scale: Scale) -> Array:
        if not _are_few(mask[tile.outer]):
            return self.load(planes, mask, tile, scale)
        return list(map(self._patch, planes[tile.outer], mask[tile.outer], scale.table))

    def store(
        self, out: Array, estimate: Array, planes: Array, mask: Array, tile: Tile, scale: Scale
    ) -> None:
        if isinstance(estimate, list):
            for core, patch in zip(out[tile.core], estimate, strict=True):
                core[...] = patch.repaired()[tile.inner]
        else:
            super().store(out, estimate, planes, mask, tile, scale)

    def interpolate(self, image: Array, mask: Array, recipe: Recipe) -> Array:
        if isinstance(image, list):
            for patch in image:
                patch.interpolate(recipe, [])
            return image
        image = np.ascontiguousarray(image)
        if not _are_few(mask):
            return super().interpolate(image, mask, recipe)
        for plane, hidden in zip(image, mask, strict=True):
            patch = self._loaded_patch(plane, hidden)
            patch.interpolate(recipe, [])
            plane.put(patch.places, patch.estimates)
        return image

    def borrow(
        self, frame: Array, mask: Array, channel: int, weights: np.ndarray, recipe: Recipe
    ) -> None:
        if isinstance(frame, list):
            loans = [(frame[k], weights[k]) for k in weights.nonzero()[0].tolist()]
            frame[channel].interpolate(recipe, loans)
            return
        own, weights = frame[channel], weights.astype(frame.dtype)
        rest = np.empty_like(own)
        _lend(rest, own, frame, -weights)
        _lend(own, self.interpolate(rest[None], mask[channel, None], recipe)[0], frame, weights)

    def settle(self, image: Array, mask: Array, reach: Array) -> Array:
        for plane, hidden, limit in zip(image, mask, reach.ravel().tolist(), strict=True):
            patch = plane if isinstance(plane, Patch) else self._loaded_patch(plane, hidden)
            patch.settle(limit)
            if patch is not plane:
                plane.put(patch.places, patch.estimates)
        return image

    def _patch(self, raw: Array, hidden: Array, scaling: Array) -> Patch:
        hidden = frozen(hidden)
        return Patch(raw, hidden, self.places(hidden.view(np.uint8), 1, 1), scaling)

    def _loaded_patch(self, plane: Array, hidden: Array) -> Patch:
        patch = self._patch(plane, hidden, np.array([1, 0], plane.dtype))
        patch.estimates[:] = plane.take(patch.places)
        return patch


def _are_few(mask: Array) -> bool:
    return bool(np.count_nonzero(some := mask[:, ::SPACING]) <= FEW * some.size)


@fused
def _lend(out: Array, own: Array, frame: Array, weights: Array) -> None:
    for y in range(len(out)):
        copy_row(out[y], own[y], out.shape[1])
        for other in range(len(frame)):
            if weights[other]:
                add(out[y], frame[other, y], weights[other], out.shape[1])
