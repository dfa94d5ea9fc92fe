"""Kernels for `arrays/spectra.py`.

A strip is one row of windows. Its columns are transformed once, for both windows that share each,
and then all its windows are transformed side by side, so every butterfly is a long vector loop.
Shrinkage does not care about the order of the frequencies, so they are left bit-reversed.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from unsalt.backends.arrays.spectra import QUIET, mirrored, sine_window
from unsalt.backends.cpu.compiling import exact, fused
from unsalt.backends.cpu.filling import add
from unsalt.backends.cpu.lanes import aligned
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array

LANES = 16  # rows of the buffers are a multiple of this, and start on a cache line


class Tables(NamedTuple):
    window: Array
    taper: Array  # the 2-D window's spectrum: (real or imaginary, horizontal, vertical)
    twiddles: Array
    order: Array  # bit reversal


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


class Spectra(Threaded):
    def mix(self, image: Array, matrix: np.ndarray) -> Array:
        out = np.zeros((len(image), matrix.shape[1], *image.shape[2:]), np.float32)
        for n in range(len(image)):
            _mix(out[n], frozen(image[n]), frozen(matrix[n].astype(np.float32)))
        return out

    def advance(
        self, image: Array, target: Array, mask: Array, stride: float, momentum: float
    ) -> Array:
        arrays = (each.reshape(-1) for each in (image, target, frozen(mask)))
        _advance(*arrays, np.float32(stride), np.float32(momentum))
        return target

    def shrink(self, image: Array, size: int, shift: tuple[int, int], threshold: float) -> Array:
        hop, channels, grid = size // 2, image.shape[1], _grid(*image.shape[2:], size // 2, shift)
        hops = len(grid.sources) // hop
        out, image = np.zeros(image.shape, np.float32), frozen(image)

        def shrink(strips: tuple[int, int]) -> None:
            wide = _aligned(channels, 2, size, (hop + 1) * hops)
            means, noise = np.zeros((channels, hops), np.float32), _aligned(wide.shape[3])
            buffers = Buffers(_aligned(2, size, hop * hops), wide, means, noise)
            for n in range(len(image)):
                _shrink(out[n], image[n], strips, threshold, grid, _tables(size), buffers)

        # The last strip of a band shares rows with the first of the next, so it waits its turn.
        bands = self.bands(len(grid.rows) // hop - 1, 32 * image.size, turns=1)
        self.map(shrink, [*((start, stop - 1) for start, stop in bands[:-1]), bands[-1]])
        for _, stop in bands[:-1]:
            shrink((stop - 1, stop))
        return out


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
    return Tables(window, np.array([taper.real, taper.imag], np.float32), twiddles, order)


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
    image: Array,
    strips: tuple[int, int],
    threshold: float,
    grid: Grid,
    tables: Tables,
    buffers: Buffers,
) -> None:
    """Add the strips from `strips[0]` up to `strips[1]` to `out`."""
    channels, height, width = image.shape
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
            _forward(tall, tables.twiddles)
            _to_windows(wide[c], tall, tables, hops)
            _forward(wide[c], tables.twiddles)
            for j in range(hops):
                means[c, j] = wide[c, 0, 0, j] / tables.taper[0, 0, 0]
            _add_means(wide[c], means[c], tables.taper, np.float32(-1))
        _damp(wide, noise, hops, np.float32(threshold**2 / (channels * size * size)))
        for c in range(channels):
            _add_means(wide[c], means[c], tables.taper, np.float32(1))
            _inverse(wide[c], tables.twiddles)
            _from_windows(tall, wide[c], tables, hops)
            _inverse(tall, tables.twiddles)
            for n in range(size):
                y = (strip - 1) * hop + n - grid.top
                if 0 <= y < height:
                    row, real = out[c, y], tall[0, n]
                    weight = tables.window[n] / np.float32(size * size)
                    for x in range(width):
                        row[x] += real[grid.places[x]] * weight


@fused
def _forward(data: Array, twiddles: Array) -> None:
    """An FFT down the middle axis of (real or imaginary, point, lane), decimated in frequency.

    Two radix-2 stages are done in each pass, since memory traffic is what it costs.
    """
    size = data.shape[1]
    span = size // 4
    while span:
        for i in range(size):
            if not i & 3 * span:
                turn = (i & (span - 1)) * (size // (4 * span))
                _split(_rows(data, i, span), twiddles[turn], twiddles[2 * turn])
        span //= 4
    for i in range(0, size * _has_odd_stages(size), 2):
        _sum_and_difference(data[0, i], data[0, i + 1])
        _sum_and_difference(data[1, i], data[1, i + 1])


@fused
def _inverse(data: Array, twiddles: Array) -> None:
    """Undo `_forward`, but for a factor of the length."""
    size = data.shape[1]
    for i in range(0, size * _has_odd_stages(size), 2):
        _sum_and_difference(data[0, i], data[0, i + 1])
        _sum_and_difference(data[1, i], data[1, i + 1])
    span = 1 + _has_odd_stages(size)
    while span < size:
        for i in range(size):
            if not i & 3 * span:
                turn = (i & (span - 1)) * (size // (4 * span))
                _merge(_rows(data, i, span), twiddles[turn], twiddles[2 * turn])
        span *= 4


@fused
def _has_odd_stages(size: int) -> int:
    return int(size & 0xAAAA != 0)


@fused
def _rows(data: Array, first: int, span: int) -> Array:
    a, b, c, d = first, first + span, first + 2 * span, first + 3 * span
    return (
        data[0, a],
        data[1, a],
        data[0, b],
        data[1, b],
        data[0, c],
        data[1, c],
        data[0, d],
        data[1, d],
    )


@fused
def _split(rows: Array, once: Array, twice: Array) -> None:
    ar, ai, br, bi, cr, ci, dr, di = rows
    thrice = once * twice
    for x in range(len(ar)):
        p, q, r, s = ar[x] + cr[x], ai[x] + ci[x], br[x] + dr[x], bi[x] + di[x]
        t, u, v, w = ar[x] - cr[x], ai[x] - ci[x], br[x] - dr[x], bi[x] - di[x]
        ar[x], ai[x] = p + r, q + s
        br[x], bi[x] = _turn(p - r, q - s, twice.real, twice.imag)
        cr[x], ci[x] = _turn(t + w, u - v, once.real, once.imag)
        dr[x], di[x] = _turn(t - w, u + v, thrice.real, thrice.imag)


@fused
def _merge(rows: Array, once: Array, twice: Array) -> None:
    ar, ai, br, bi, cr, ci, dr, di = rows
    thrice = once * twice
    for x in range(len(ar)):
        p, q = ar[x], ai[x]
        r, s = _turn(br[x], bi[x], twice.real, -twice.imag)
        t, u = _turn(cr[x], ci[x], once.real, -once.imag)
        v, w = _turn(dr[x], di[x], thrice.real, -thrice.imag)
        ar[x], ai[x], cr[x], ci[x] = (
            p + r + (t + v),
            q + s + (u + w),
            p + r - (t + v),
            q + s - (u + w),
        )
        br[x], bi[x], dr[x], di[x] = (
            p - r - (u - w),
            q - s + (t - v),
            p - r + (u - w),
            q - s - (t - v),
        )


@fused
def _turn(real: Array, imaginary: Array, cos: Array, sin: Array) -> Array:
    return real * cos - imaginary * sin, real * sin + imaginary * cos


@fused
def _sum_and_difference(a: Array, b: Array) -> None:
    for x in range(len(a)):
        a[x], b[x] = a[x] + b[x], a[x] - b[x]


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
