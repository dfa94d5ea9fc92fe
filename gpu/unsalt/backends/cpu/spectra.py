"""Kernels for `arrays/spectra.py`.

A strip is one row of windows. Its columns are transformed once, for both windows that share each,
and then all its windows are transformed side by side.
Shrinkage does not care about the order of the frequencies, so they are left bit-reversed.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from unsalt.backends.arrays import spectra
from unsalt.backends.arrays.spectra import QUIET, Round, mirrored, sine_window
from unsalt.backends.cpu.compiling import exact, fused
from unsalt.backends.cpu.filling import add
from unsalt.backends.cpu.fourier import forward, inverse
from unsalt.backends.cpu.lanes import aligned
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array

LANES = 16  # rows of the buffers are a multiple of this, and start on a cache line

Few = tuple[Array, Array]  # the columns of some pixels, and where each row's start; or nothing


class Tables(NamedTuple):
    window: Array
    taper: Array  # the 2-D window's spectrum: (real or imaginary, horizontal, vertical)
    twiddles: Array
    order: Array  # bit reversal
    waves: Array  # the way back to one pixel: (real or imaginary, row, vertical frequency)


class Grid(NamedTuple):
    """Where a strip's samples come from and go to. It holds a row as [pixel in a hop][hop]."""

    rows: Array
    sources: Array  # the image column of each place in the strip
    places: Array  # the place in the strip of each image column
    top: int


class Buffers(NamedTuple):
    tall: Array  # (real or imaginary, row, place)
    wide: Array  # (channel, real or imaginary, column, vertical frequency × window)
    means: Array  # (channel, window)
    noise: Array


class Spectra(Threaded, spectra.Spectra):
    def mix(self, image: Array, matrix: np.ndarray) -> Array:
        out = np.zeros((len(image), matrix.shape[1], *image.shape[2:]), np.float32)
        for n in range(len(image)):
            _mix(out[n], frozen(image[n]), frozen(matrix[n].astype(np.float32)))
        return out

    def advance(
        self, image: Array, target: Array, mask: Array, stride: float, momentum: float
    ) -> Array:
        own, theirs, hidden = (each.reshape(-1) for each in (image, target, frozen(mask)))
        _advance(own, theirs, hidden, np.float32(stride), np.float32(momentum))
        return target

    def descend(
        self,
        image: Array,
        mask: Array,
        rounds: list[Round],
        stride: float,
        momentum: float,
        colours: np.ndarray | None,
    ) -> Array:
        """The plan for lone pixels has no momentum. Only they are then transformed back."""
        if momentum or colours is not None:
            return super().descend(image, mask, rounds, stride, momentum, colours)
        image, places = image.copy(), np.flatnonzero(mask)
        starts = places.searchsorted(np.arange(0, mask.size + 1, mask.shape[3]))
        for each in rounds:
            shrunk, own = np.zeros(len(places), np.float32), image.take(places)
            self._shrink(shrunk, (places % mask.shape[3], starts), image, *each)
            image.put(places, own + (shrunk - own) * np.float32(stride))
        return image

    def shrink(self, image: Array, size: int, shift: tuple[int, int], threshold: float) -> Array:
        out, nowhere = np.zeros(image.shape, np.float32), np.empty(0, np.intp)
        self._shrink(out.reshape(-1), (nowhere, nowhere), image, size, shift, threshold)
        return out

    def _shrink(
        self, out: Array, few: Few, image: Array, size: int, shift: tuple[int, int], limit: float
    ) -> None:
        hop, channels, grid = size // 2, image.shape[1], _grid(*image.shape[2:], size // 2, shift)
        hops, image = len(grid.sources) // hop, frozen(image)

        def shrink(strips: tuple[int, int]) -> None:
            wide = _aligned(channels, 2, size, (hop + 1) * hops)
            means, noise = np.zeros((channels, hops), np.float32), _aligned(wide.shape[3])
            buffers = Buffers(_aligned(2, size, hop * hops), wide, means, noise)
            for n in range(len(image)):
                _shrink(out, few, image, n, strips, limit, grid, _tables(size), buffers)

        # The last strip of a band shares rows with the first of the next, so it waits its turn.
        bands = self.bands(len(grid.rows) // hop - 1, 32 * image.size, turns=1)
        self.map(shrink, [*((start, stop - 1) for start, stop in bands[:-1]), bands[-1]])
        for _, stop in bands[:-1]:
            shrink((stop - 1, stop))


def _aligned(*shape: int) -> Array:
    # An odd number of cache lines a row keeps rows from competing for the same cache sets.
    block = aligned((*shape[:-1], (-(-shape[-1] // LANES) | 1) * LANES))
    block.fill(0)
    return block


@lru_cache(256)
def _grid(height: int, width: int, hop: int, shift: tuple[int, int]) -> Grid:
    columns, padded = mirrored(width, hop, shift[1]).reshape(-1, hop), np.arange(width) + shift[1]
    places = (padded % hop * len(columns) + padded // hop + 1).astype(np.uint32)
    sources = columns.T.ravel().astype(np.uint32)
    return Grid(mirrored(height, hop, shift[0]), sources, places, shift[0])


@cache
def _tables(size: int) -> Tables:
    bits = size.bit_length() - 1
    order = np.array([int(f"{index:0{bits}b}"[::-1], 2) for index in range(size)])
    window = sine_window(size)
    taper = np.fft.fft2(np.outer(window, window))[order, : size // 2 + 1]
    twiddles = np.exp(-2j * np.pi * np.arange(size // 2) / size).astype(np.complex64)
    waves = np.fft.rfft(np.diag(window)) * np.r_[1, [2] * (size // 2 - 1), 1] / size**2
    parts = [np.array([each.real, each.imag], np.float32) for each in (taper, waves)]
    return Tables(window, parts[0], twiddles, order, parts[1])


@exact
def _advance(image: Array, target: Array, mask: Array, stride: Array, momentum: Array) -> None:
    for x in range(len(image)):
        change = (target[x] - image[x]) * (stride if mask[x] else np.float32(0))
        image[x] = value = image[x] + change
        target[x] = value + momentum * change


@fused
def _mix(out: Array, image: Array, matrix: Array) -> None:
    channels, height, width = image.shape
    for y in range(height):
        for i in range(len(out)):
            for j in range(channels):
                add(out[i, y], image[j, y], matrix[i, j], width)


@fused
def _shrink(
    out: Array,
    few: Few,
    frames: Array,
    frame: int,
    strips: tuple[int, int],
    threshold: float,
    grid: Grid,
    tables: Tables,
    buffers: Buffers,
) -> None:
    """Add the strips from `strips[0]` up to `strips[1]` to `out`, which is flat."""
    image, (_, channels, height, width), (columns, starts) = frames[frame], frames.shape, few
    tall, wide, means, noise = buffers
    size = len(tables.window)
    hop, hops = size // 2, means.shape[1]
    for strip in range(strips[0], strips[1]):
        for c in range(channels):
            for n in range(size):
                row = image[c, grid.rows[strip * hop + n]]
                real = tall[0, n]
                weight = tables.window[n]
                for x in range(len(grid.sources)):
                    real[x] = row[grid.sources[x]] * weight
                real[len(grid.sources) :] = 0
            tall[1] = 0
            forward(tall, tables.twiddles)
            _to_windows(wide[c], tall, tables, hops)
            forward(wide[c], tables.twiddles)
            for j in range(hops):
                means[c, j] = wide[c, 0, 0, j] / tables.taper[0, 0, 0]
            _add_means(wide[c], means[c], tables.taper, np.float32(-1))
        _damp(wide, noise, hops, np.float32(threshold**2 / (channels * size * size)))
        for c in range(channels):
            _add_means(wide[c], means[c], tables.taper, np.float32(1))
            inverse(wide[c], tables.twiddles)
            if not len(starts):
                _from_windows(tall, wide[c], tables, hops)
                inverse(tall, tables.twiddles)
            top = (strip - 1) * hop - grid.top
            for n in range(max(-top, 0), min(height - top, size)):
                line = (frame * channels + c) * height + top + n
                if len(starts):
                    for k in range(starts[line], starts[line + 1]):
                        out[k] += _pixel(wide[c], n, grid.places[columns[k]], hops, tables)
                else:
                    row, real = out[line * width :], tall[0, n]
                    weight = tables.window[n] / np.float32(size * size)
                    for x in range(width):
                        row[x] += real[grid.places[x]] * weight


@fused
def _pixel(wide: Array, row: int, place: int, hops: int, tables: Tables) -> Array:
    """What `_from_windows` and `inverse` give for one pixel, from the two windows over it."""
    hop, total, step = len(tables.window) // 2, np.float32(0), np.uint32(hops)
    n, at = divmod(np.uint32(place), step)
    one, other = tables.window[n], tables.window[n + hop]
    for f in range(hop + 1):
        here, before = np.uint64(at + f * step), np.uint64(at + f * step - 1)
        real = wide[0, n, here] * one + wide[0, n + hop, before] * other
        imaginary = wide[1, n, here] * one + wide[1, n + hop, before] * other
        total += real * tables.waves[0, row, f] + imaginary * tables.waves[1, row, f]
    return total


@fused
def _to_windows(wide: Array, tall: Array, tables: Tables, hops: int) -> None:
    """The input is real, so only half its vertical frequencies are kept."""
    hop = len(tables.window) // 2
    for part in range(2):
        for n in range(2 * hop):
            start, weight, target = n % hop * hops + n // hop, tables.window[n], wide[part, n]
            for f in range(hop + 1):
                source, first = tall[part, tables.order[f]], np.uint64(f * hops)
                for j in range(np.uint64(hops - 1)):
                    target[first + j] = source[np.uint64(start) + j] * weight
                target[first + np.uint64(hops - 1)] = 0


@fused
def _from_windows(tall: Array, wide: Array, tables: Tables, hops: int) -> None:
    """A dropped frequency mirrors a kept one, so doubling that one gives the same real part."""
    hop = len(tables.window) // 2
    tall[:] = 0
    for part in range(2):
        for n in range(2 * hop):
            start = n % hop * hops + n // hop
            for f in range(hop + 1):
                weight = tables.window[n] * np.float32(2 if 0 < f < hop else 1)
                add(
                    tall[part, tables.order[f], start:], wide[part, n, f * hops :], weight, hops - 1
                )


@fused
def _add_means(wide: Array, means: Array, taper: Array, sign: np.float32) -> None:
    for part in range(2):
        for n in range(taper.shape[1]):
            for f in range(taper.shape[2]):
                add(wide[part, n, f * len(means) :], means, sign * taper[part, n, f], len(means))


@fused
def _damp(wide: Array, noise: Array, hops: int, factor: np.float32) -> None:
    channels, _, size, lanes = wide.shape
    hop = size // 2
    noise[:] = 0
    for c in range(channels):
        for n in range(size):
            real, imaginary = wide[c, 0, n], wide[c, 1, n]
            for x in range(lanes):
                noise[x] += real[x] * real[x] + imaginary[x] * imaginary[x]
    for j in range(hops):  # Parseval's theorem gives each window's energy
        energy = noise[j] + noise[hop * hops + j]
        for f in range(1, hop):
            energy += np.float32(2) * noise[f * hops + j]
        for f in range(hop + 1):
            noise[f * hops + j] = factor * energy
    for c in range(channels):
        for n in range(size):
            _wiener(wide[c, 0, n], wide[c, 1, n], noise)


@fused
def _wiener(real: Array, imaginary: Array, noise: Array) -> None:
    for x in range(len(real)):
        power = real[x] * real[x] + imaginary[x] * imaginary[x]
        gain = power / (power + noise[x] + np.float32(QUIET))
        real[x] *= gain
        imaginary[x] *= gain
