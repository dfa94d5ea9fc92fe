"""Fill masked pixels from the clean ones around them. All arrays are (plane, row, column)."""

from functools import cache, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from unsalt.backends.base import Device
from unsalt.layout import Array

# Holes are judged in square cells of this side. Once the deep ones are anchored, a masked pixel
# is at most 7 rows and 7 columns from a clean one, so its nearest is within REACH on either axis.
CELL = 4
FARTHEST_SQUARED = 2 * (2 * CELL - 1) ** 2
REACH = 9

NEIGHBOURS = np.array([[[0, 1, 0], [1, 0, 1], [0, 1, 0]]], np.float32)  # equation 6
FLAT = 1e-30  # keeps a flat area from dividing 0 by 0
BOX = np.full((1, 5, 5), 1 / 25)
LAPLACIAN = np.array([[[0, -1, 0], [-1, 4, -1], [0, -1, 0]]], np.float32)


class Recipe(NamedTuple):
    start: np.ndarray  # a schedule for `average`
    sweeps: np.ndarray  # for `relax`
    steering: tuple[float, float, float]  # the weights of `steer`


@cache
def extremes(dtype: np.dtype) -> Array:
    """The least and the greatest finite value of a dtype."""
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    return np.array([limits.min, limits.max], dtype)


class Filling(Device):
    def nearest(self, image: Array, mask: Array) -> tuple[Array, Array]:
        """Each pixel's nearest clean value, and the squared distance to it as uint8.

        Of equally near pixels, the one in the first column wins, then the one in the first row.
        `image` may be overwritten.
        """
        xp = self.xp
        filled, squared = xp.empty_like(image), xp.empty(image.shape, np.uint8)
        row, column = xp.arange(image.shape[1])[:, None], xp.arange(image.shape[2])
        for plane in range(len(image)):
            rows, columns = self.nearest_indices(mask[plane])
            filled[plane] = image[plane][rows, columns]
            squared[plane] = xp.minimum((rows - row) ** 2 + (columns - column) ** 2, 255)
        return filled, squared

    def nearest_indices(self, mask: Array) -> tuple[Array, Array]:
        indices = self.ndimage.distance_transform_edt(
            mask, return_distances=False, return_indices=True
        )
        return indices[0], indices[1]

    def average(self, image: Array, squared: Array, schedule: np.ndarray) -> Array:
        """In step k, pixels with `squared >= schedule[plane, k]` take the mean of their neighbours.

        `image` may be overwritten.
        """
        mean = self.upload(NEIGHBOURS / 4)
        for least in schedule.T:
            active = squared >= self.upload(least[:, None, None])
            if not active.any():
                break
            image = self.xp.where(active, self.ndimage.convolve(image, mean, mode="nearest"), image)
        return image

    def interpolate(self, image: Array, mask: Array, recipe: Recipe) -> Array:
        """`nearest`, `average`, `relax` and `steer`. `image` may be overwritten."""
        image, squared = self._nearest_within_reach(image, mask)
        image = self.average(image, squared, np.tile(recipe.start, (len(image), 1)))
        return self.steer(self.relax(image, mask, recipe.sweeps), mask, recipe.steering)

    def _nearest_within_reach(self, image: Array, mask: Array) -> tuple[Array, Array]:
        """`nearest`, by whatever way suits many planes at once."""
        return self.nearest(image, mask)

    def borrow(
        self, frame: Array, mask: Array, channel: int, weights: np.ndarray, recipe: Recipe
    ) -> None:
        """Interpolate one plane anew, as its difference from these multiples of the others."""
        lent = sum(frame[k] * weights.item(k) for k in np.flatnonzero(weights).tolist())
        rest = self.interpolate((frame[channel] - lent)[None], mask[channel, None], recipe)
        frame[channel] = rest[0] + lent

    def relax(self, image: Array, mask: Array, sweeps: np.ndarray) -> Array:
        """Descend on the bending energy |Δu|² at masked pixels. A sweep is (step, momentum).

        `image` may be overwritten.
        """
        laplacian = self.upload(LAPLACIAN)
        velocity = self.xp.zeros_like(image)
        for step, momentum in sweeps.tolist():
            curvature = self.ndimage.convolve(image, laplacian, mode="nearest")
            slope = self.ndimage.convolve(curvature, laplacian, mode="nearest")
            velocity = (momentum * velocity - step * slope) * mask
            image = image + velocity
        return image

    def steer(self, image: Array, mask: Array, weights: tuple[float, float, float]) -> Array:
        """Smooth masked pixels along the local edge, and sharpen them across it.

        `weights` is (along, across, caution). Caution holds back where the slope is small beside
        the curvature, since there the edge has no clear direction. No pixel ends up beyond the four
        beside it, so hard edges do not ring.
        """
        along, across, caution = weights
        padded = self.xp.pad(image, ((0, 0), (1, 1), (1, 1)), mode="edge")
        (a, up, b), (left, _, right), (c, down, d) = (
            [padded[:, y : y + image.shape[1], x : x + image.shape[2]] for x in range(3)]
            for y in range(3)
        )
        dx, dy = 2 * (right - left) + (b - a) + (d - c), 2 * (down - up) + (c - a) + (d - b)
        xx, yy, xy = left + right - 2 * image, up + down - 2 * image, ((a - b) + (d - c)) / 4
        tangent = xx * dy * dy - 2 * xy * dx * dy + yy * dx * dx
        normal = xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy
        size = dx * dx + dy * dy + caution * (xx * xx + 2 * xy * xy + yy * yy) + FLAT
        xp, steered = self.xp, image + (along * tangent - across * normal) / size
        steered = xp.maximum(steered, xp.minimum(xp.minimum(up, down), xp.minimum(left, right)))
        steered = xp.minimum(steered, xp.maximum(xp.maximum(up, down), xp.maximum(left, right)))
        return xp.where(mask, steered, image)

    def settle(self, image: Array, mask: Array, reach: Array) -> Array:
        """Move masked pixels to their 5 × 5 mean, if it is not much further off than `reach`.

        `reach` is float32 (plane, 1, 1). `image` may be overwritten.
        """
        detail = image - self.ndimage.convolve(image, self.upload(BOX), mode="nearest")
        with np.errstate(over="ignore"):
            return image - mask * detail / (1 + (detail / reach) ** 4)

    def cell_sums(self, image: Array) -> Array:
        """Sum each CELL × CELL square. Those at the far edges may be partial."""
        _, height, width = image.shape
        if height % CELL or width % CELL:
            image = self.xp.pad(image, ((0, 0), (0, -height % CELL), (0, -width % CELL)))
        rows = reduce(add, (image[:, offset::CELL] for offset in range(CELL)))
        return reduce(add, (rows[:, :, offset::CELL] for offset in range(CELL)))

    def from_cells(self, cells: Array, shape: tuple[int, ...]) -> Array:
        """A plane of this shape, in which each pixel has the value of its cell."""
        rows, columns = (self.upload(np.arange(side) // CELL) for side in shape)
        return cells.take(columns, axis=1).take(rows, axis=0)

    def deep_cells(self, empty: Array) -> Array:
        """The empty cells whose eight neighbours are empty too, or outside the image."""
        padded = self.xp.pad(empty, ((0, 0), (1, 1), (1, 1)), constant_values=True)
        rows = padded[:, :-2] & padded[:, 1:-1] & padded[:, 2:]
        return rows[:, :, :-2] & rows[:, :, 1:-1] & rows[:, :, 2:]

    def census(self, planes: Array, mask: Array) -> np.ndarray:
        """On the host, per plane: (lowest clean, highest clean, masked pixels, deep cells)."""
        xp, axes = self.xp, (1, 2)
        bottom, top = extremes(planes.dtype)
        empty = self.cell_sums((~mask).view(np.uint8)) == 0
        columns = [
            xp.where(mask, top, planes).min(axes),
            xp.where(mask, bottom, planes).max(axes),
            mask.sum(axes),
            self.deep_cells(empty).sum(axes),
        ]
        return self.download(xp.stack([column.astype(np.float64) for column in columns], axis=1))
