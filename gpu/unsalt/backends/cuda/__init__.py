"""The `cuda` back end: the array code on CuPy, with fused kernels for the hot loops."""

import cupy
import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.features import (
    BRIEF,
    FACTS,
    LINES,
    NEAR,
    PARTNER,
    PATCH,
    RINGS,
    SIDES,
    WHOLE,
)
from unsalt.backends.arrays.filling import CELL, REACH, extremes
from unsalt.backends.arrays.judging import Evidence, Layer, partners_of
from unsalt.backends.arrays.kriging import OFFSETS
from unsalt.backends.arrays.lending import SUMS, TRAITS, Sweep, block_counts
from unsalt.backends.arrays.scaling import Scale
from unsalt.backends.arrays.spectra import Round, sine_window
from unsalt.backends.cuda.runtime import OUTPUTS, Gpu, blocks_for, looping, per_pixel, per_window
from unsalt.layout import Array, real_dtype
from unsalt.tiles import Tile

FLOAT = np.dtype(np.float32)
TURNS = np.exp(-2j * np.pi * np.arange(16) / 32).astype(np.complex64).view(FLOAT)

# CuPy's distance transform pads a plane to a square. It is used up to this ratio of the sides.
MOST_PADDING = 4


class CudaBackend(Gpu, Backend):
    def lookup(self, plane: Array, edges: np.ndarray, table: np.ndarray) -> Array:
        out = cupy.empty(plane.shape, table.dtype)
        inputs = plane, self.upload(edges), self.upload(table.view(np.uint8)), np.int64(plane.size)
        looping(
            "counting.lookup", plane.dtype, (blocks_for(plane.size), 1), out.view(np.uint8), *inputs
        )
        return out

    def pairs(self, planes: Array, mask: Array, edges: np.ndarray, step: int) -> np.ndarray:
        count, height, width = planes.shape
        counts = cupy.zeros((count, LEVELS, LEVELS), np.int32)
        grid = (blocks_for(height * width // step), count)
        looping(
            "counting.pairs",
            planes.dtype,
            grid,
            counts,
            planes,
            mask,
            self.upload(edges),
            step,
            height,
            width,
        )
        return self.download(counts)

    def histogram(self, levels: Array) -> np.ndarray:
        counts, grid = cupy.zeros(LEVELS, np.int32), (blocks_for(levels.size), 1)
        looping("counting.histogram", levels.dtype, grid, counts, levels, np.int64(levels.size))
        return self.download(counts).astype(np.int64)

    def spare_lines(
        self, mask: Array, plane: Array, values: np.ndarray, share: float, length: int
    ) -> None:
        (height, width), grid = plane.shape, (blocks_for(4 * plane.size // length), 1)
        inputs = mask, plane, self.upload(values), np.float64(share), length
        looping("counting.spare_lines", plane.dtype, grid, *inputs, height, width, width, 1)
        looping("counting.spare_lines", plane.dtype, grid, *inputs, width, height, 1, width)

    def screen(self, out: Array, evidence: Evidence, floors: np.ndarray, tile: Tile) -> None:
        planes, (channels, height, width) = evidence.planes, out[tile.core].shape
        source = (
            planes,
            *_scaling(evidence),
            *planes.shape[1:],
            tile.core[1].start,
            tile.core[2].start,
        )
        narrow, residual = (
            cupy.empty((channels, height + 10, width + 10), FLOAT) for _ in range(2)
        )
        spread = cupy.empty((channels, height + 6, width + 6), FLOAT)
        per_pixel("screening.residuals", planes.dtype, narrow.shape, narrow, residual, *source)
        per_pixel("screening.spreads", planes.dtype, spread.shape, spread, residual)
        inputs = narrow, residual, spread, self.upload(floors), *source
        per_pixel("screening.heights", planes.dtype, (channels, height, width), out, *inputs)

    def describe(self, evidence: Evidence, places: Array, count: int) -> Array:
        planes, grid, full = evidence.planes, (blocks_for(4 * len(places)), 1), int(count > BRIEF)
        rows = cupy.empty((3 * WHOLE + 2 * PARTNER + FACTS + 2 * NEAR, len(places)), FLOAT)
        frame = planes, evidence.odds, *_scaling(evidence), evidence.edges, evidence.facts
        tables = self.upload(PATCH), self.upload(partners_of(len(planes)))
        looping(
            "judging.gather",
            planes.dtype,
            grid,
            rows,
            places,
            len(places),
            full,
            *frame,
            *tables,
            *planes.shape[1:],
        )
        out = cupy.empty((count, len(places)), np.int8)
        looping(
            "features.describe",
            FLOAT,
            grid,
            out,
            rows,
            len(places),
            count,
            *map(self.upload, (RINGS, SIDES, LINES)),
        )
        return out

    def tally(self, evidence: Evidence, places: Array, signs: Array) -> np.ndarray:
        planes, counts = evidence.planes, cupy.zeros(evidence.edges.shape, np.int32)
        inputs = (
            places,
            signs,
            np.int64(len(places)),
            planes,
            evidence.edges,
            np.int64(planes[0].size),
        )
        looping(
            "judging.tally", planes.dtype, (blocks_for(len(places)), len(planes)), counts, *inputs
        )
        return self.download(counts).astype(np.int64)

    def layer(self, inputs: Array, layer: Layer, low: int, high: int) -> Array:
        out = cupy.empty((len(layer.bias), inputs.shape[1]), FLOAT)
        grid = blocks_for(4 * inputs.shape[1]), -(-len(out) // OUTPUTS)
        looping(
            "layers.layer",
            inputs.dtype,
            grid,
            out,
            inputs,
            layer.weights,
            layer.bias,
            np.float32(layer.step),
            len(inputs),
            *out.shape,
            low,
            high,
        )
        return out

    def load(self, planes: Array, mask: Array, tile: Tile, scale: Scale) -> Array:
        image = cupy.empty(planes[tile.outer].shape, scale.table.dtype)
        where = *planes.shape[1:], tile.outer[1].start, tile.outer[2].start
        per_pixel(
            "scaling.load", planes.dtype, image.shape, image, planes, mask, scale.table, *where
        )
        return image

    def store(
        self, out: Array, estimate: Array, planes: Array, mask: Array, tile: Tile, scale: Scale
    ) -> None:
        target = *planes.shape[1:], tile.core[1].start, tile.core[2].start
        origin = *estimate.shape[1:], tile.inner[1].start, tile.inner[2].start
        arrays = out, estimate, planes, mask, scale.table
        per_pixel("scaling.store", planes.dtype, out[tile.core].shape, *arrays, *target, *origin)

    def blur(self, image: Array, taps: np.ndarray) -> Array:
        weights = self.upload(taps.astype(FLOAT))
        for direction in ((1, 0), (0, 1)):
            image = _filter("stencils.blur", image, weights, len(taps) // 2, *direction)
        return image

    def nearest(self, image: Array, mask: Array) -> tuple[Array, Array]:
        shorter, longer = sorted(image.shape[1:])
        if longer > MOST_PADDING * shorter or shorter <= REACH:
            return self._nearest_within_reach(image, mask)
        return super().nearest(image, mask)

    def nearest_indices(self, mask: Array) -> tuple[Array, Array]:
        """CuPy's indices are int16, and on a tie it may take the row below where SciPy looks up."""
        rows, columns = (index.astype(np.int32) for index in super().nearest_indices(mask))
        opposite = 2 * cupy.arange(len(mask), dtype=np.int32)[:, None] - rows
        tied = (opposite >= 0) & (opposite < rows) & ~mask[opposite.clip(0, len(mask) - 1), columns]
        return cupy.where(tied, opposite, rows), columns

    def average(self, image: Array, squared: Array, schedule: np.ndarray) -> Array:
        """Every step is launched, since asking which are idle would mean waiting for the device."""
        least, steps = self.upload(schedule), schedule.shape[1]
        for step in range(steps):
            image = _filter("filling.average", image, squared, least, step, steps)
        return image

    def relax(self, image: Array, mask: Array, sweeps: np.ndarray) -> Array:
        velocity = cupy.zeros_like(image)
        for sweep in sweeps.astype(image.dtype):
            out = cupy.empty_like(image)
            per_pixel("filling.relax", image.dtype, image.shape, out, velocity, image, mask, *sweep)
            image = out
        return image

    def steer(self, image: Array, mask: Array, weights: tuple[float, float, float]) -> Array:
        return _filter("filling.steer", image, mask, *np.array(weights, image.dtype))

    def slope_products(self, frame: Array) -> Array:
        out = cupy.empty((SUMS, *block_counts(frame.shape)), FLOAT)
        per_pixel("lending.slope_products", FLOAT, out.shape[1:], out, frame, *frame.shape[1:])
        return out

    def traits(self, sums: Array) -> Array:
        out = cupy.empty((TRAITS, *sums.shape[1:]), FLOAT)
        per_pixel("lending.traits", FLOAT, sums.shape[1:], out, sums)
        return out

    def lend(self, frame: Array, before: Array, mask: Array, traits: Array, sweep: Sweep) -> Array:
        pulls, settings = cupy.empty(frame.shape, FLOAT), (traits, self.upload(sweep.flat()))
        per_pixel("lending.pull", FLOAT, frame.shape[1:], pulls, frame, before, *settings)
        per_pixel("lending.step", FLOAT, frame.shape[1:], before, frame, pulls, mask, *settings)
        return before

    def census(self, planes: Array, mask: Array) -> np.ndarray:
        count, height, width = planes.shape
        blocks = blocks_for(4 * height * width // CELL**2)
        partial = cupy.empty((count, blocks, 4), np.float64)
        ends = extremes(planes.dtype).astype(real_dtype(planes.dtype))
        looping(
            "filling.census",
            planes.dtype,
            (blocks, count),
            partial,
            planes,
            mask,
            *ends,
            height,
            width,
        )
        rows = self.download(partial)
        return np.column_stack([rows[..., 0].min(1), rows[..., 1].max(1), rows[..., 2:].sum(1)])

    def descend(
        self,
        image: Array,
        mask: Array,
        rounds: list[Round],
        stride: float,
        momentum: float,
        colours: np.ndarray | None,
    ) -> Array:
        """Two launches a round: one shrinks every window, and one adds them up and steps."""
        frames, channels, height, width = image.shape
        colours = np.tile(np.eye(channels), (frames, 1, 1)) if colours is None else colours
        there, back = (
            self.upload(each.astype(FLOAT)) for each in (colours, np.linalg.inv(colours))
        )
        tables = {size: self.upload(sine_window(size)) for size, _, _ in rounds}
        turns, image, ahead = self.upload(TURNS), image.copy(), cupy.empty(image.shape, FLOAT)
        for n, (size, shift, threshold) in enumerate(rounds):
            down, across = (
                -(-(length + by) // (size // 2)) + 1
                for length, by in zip((height, width), shift, strict=True)
            )
            windows = cupy.empty((frames, channels, down, across, size, size), FLOAT)
            count = frames * down * across
            inputs = (
                ahead if n else image,
                there,
                tables[size],
                turns,
                np.float32(threshold),
                channels,
                count,
            )
            per_window(size, count, windows, *inputs, down, across, *shift, height, width)
            inputs = windows, mask, back, np.float32(stride), np.float32(momentum), size, channels
            per_pixel(
                "spectra.advance", FLOAT, image.shape, image, ahead, *inputs, down, across, *shift
            )
        return image

    def shrink_in(self, image: Array, each: Round, colours: np.ndarray | None) -> Array:
        return self.descend(image, cupy.full(image.shape, True), [each], 1, 0, colours)

    def gradient_products(self, image: Array) -> Array:
        out = cupy.empty((3, len(image), 1, *image.shape[2:]), FLOAT)
        per_pixel("kriging.gradient_products", FLOAT, out.shape[1:], out, image, image.shape[1])
        return out

    def krige(self, image: Array, mask: Array, tensor: Array) -> Array:
        return _filter("kriging.krige", image, mask, tensor, self.upload(OFFSETS), len(OFFSETS))

    def _nearest_within_reach(self, image: Array, mask: Array) -> tuple[Array, Array]:
        """One search for all planes, where the distance transform takes many launches for each."""
        filled, squared = cupy.empty(image.shape, image.dtype), cupy.empty(image.shape, np.uint8)
        per_pixel("filling.nearest", image.dtype, image.shape, filled, squared, image, mask)
        return filled, squared


def _scaling(evidence: Evidence) -> list[np.floating]:
    return [evidence.edges.dtype.type(each) for each in (evidence.gain, evidence.bias)]


def _filter(kernel: str, image: Array, *arguments: object) -> Array:
    """Launch a kernel that makes one image from another."""
    out = cupy.empty(image.shape, image.dtype)
    per_pixel(kernel, image.dtype, image.shape, out, image, *arguments)
    return out
