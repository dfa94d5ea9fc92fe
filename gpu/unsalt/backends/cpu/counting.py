"""Kernels for `arrays/counting.py`."""

from itertools import accumulate

import numpy as np

from unsalt.backends.arrays import counting
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.filling import extremes
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.lanes import BYTES, lowest, ones, within
from unsalt.backends.cpu.levelling import find_levels, rulers
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array

RUN = 2**11  # pixels that go through all the steps of a lookup together
FEW_CHANGES = 12  # a table with no more steps than this is applied by comparing with each
EAGER = 2  # places that are taken from every word of bits, before asking whether it has more
MISS = 32  # light passes over a pixel that it costs to fetch one from a scattered place
LONGEST = 254  # runs are counted in bytes, so one of this length is always looked into
WORD, FULL_WORD = 8, np.uint64(0x0101010101010101)  # flags that are tested at once, and all set


class Counting(Threaded, counting.Counting):
    def lookup(self, plane: Array, edges: np.ndarray, table: np.ndarray) -> Array:
        out, pixels = np.empty(plane.size, table.dtype), frozen(plane).reshape(-1)
        ruler, whole = rulers(plane.dtype, edges[None])[0], plane.dtype.kind != "f"
        scale = frozen(edges), ruler, extremes(plane.dtype), whole
        changes, table = (table[1:] != table[:-1]).nonzero()[0] + 1, frozen(table)

        def fill(span: tuple[int, int]) -> None:
            band, levels = slice(*span), np.empty(RUN, np.uint8)
            _lookup(out[band], pixels[band], scale, table, changes, levels)

        self.map(fill, self.bands(plane.size, plane.nbytes))
        return out.reshape(plane.shape)

    def histogram(self, levels: Array) -> np.ndarray:
        counts = np.zeros(LEVELS, np.int64)
        _histogram(counts, frozen(levels).reshape(-1))
        return counts

    def places(self, codes: Array, low: int, high: int) -> Array:
        flat = frozen(codes).reshape(-1).view(np.uint8)
        span = (np.uint8(low % 256), np.uint8(max(high - low, 0)))
        bits = np.empty(-(-len(flat) // BYTES) * (high >= low), np.uint64)
        bands = self.bands(len(bits), len(flat) // 2)
        counts = self.map(lambda band: _mark(bits, flat, *band, *span), bands)
        out, ends = np.empty(sum(counts), np.int64), [0, *accumulate(counts)]
        self.map(
            lambda n: _places(out[ends[n] : ends[n + 1]], bits, *bands[n]),
            range(len(bands) * any(counts)),
        )
        return out

    def take(self, array: Array, places: Array) -> Array:
        if len(bands := self.bands(len(places), len(places) * MISS)) == 1:
            return array.take(places)
        return np.concatenate(self.map(lambda band: array.take(places[slice(*band)]), bands))

    def union(self, parts: list[Array]) -> Array:
        """By a bit for every place, unless they are so few that sorting is quicker."""
        places = np.concatenate(parts)
        if (words := places.max(initial=0) // BYTES + 1) > 2 * len(places):
            return super().union([places])
        bits = np.zeros(words, np.uint64)
        out = np.empty(_set(bits, places), np.int64)
        _places(out, bits, 0, len(bits))
        return out

    def spare_lines(
        self, mask: Array, plane: Array, values: np.ndarray, share: float, length: int
    ) -> None:
        width = plane.shape[1]
        either, runs = np.zeros(-(-width // WORD) * WORD, np.uint8), np.zeros(width, np.uint8)
        room, line = (either, either.view(np.uint64), runs), (*values, share, length)
        _spare_lines(mask.reshape(-1), frozen(plane).reshape(-1), room, line)


@exact
def _lookup(
    out: Array, plane: Array, scale: Array, table: Array, changes: Array, levels: Array
) -> None:
    """Integers are compared as they are, many to a vector."""
    (edges, ruler, ends, whole), pixel = scale, plane.dtype.type
    for first in range(0, len(plane), RUN):
        row, pixels = out[first : first + RUN], plane[first : first + RUN]
        if len(changes) <= FEW_CHANGES:
            row[:] = table[0]
            for level in changes:
                if not whole:
                    _raise(row, pixels, pixel(edges[level]), table[level])
                elif edges[level] <= ends[1]:
                    _raise(row, pixels, pixel(np.ceil(max(edges[level], ends[0]))), table[level])
        else:
            find_levels(levels[: len(row)], pixels, ruler)
            for x in range(len(row)):
                row[x] = table[levels[x]]


@exact
def _raise(row: Array, pixels: Array, edge: Array, value: Array) -> None:
    for x in range(len(row)):
        own = row[x]
        row[x] = own if pixels[x] < edge else value


@exact
def _histogram(counts: Array, codes: Array) -> None:
    for code in codes:
        counts[code] += 1


@exact
def _mark(bits: Array, codes: Array, start: int, stop: int, low: np.uint8, span: np.uint8) -> int:
    """Set some words of `bits`, with one for each code that is wanted. Returns how many are."""
    count, whole = 0, len(codes) // BYTES
    for n in range(start, min(stop, whole)):
        bits[np.uint64(n)] = word = within(codes, n * BYTES, low, span)
        count += ones(word)
    if stop > whole:
        bits[whole] = 0
        for at, code in enumerate(codes[whole * BYTES :]):
            bits[whole] |= np.uint64(np.uint8(code - low) <= span) << np.uint64(at)
        count += ones(bits[whole])
    return count


@exact
def _set(bits: Array, places: Array) -> int:
    """Returns how many bits are set."""
    count, size = 0, np.uint64(BYTES)
    for place in places:
        bits[np.uint64(place) // size] |= np.uint64(1) << np.uint64(place) % size
    for word in bits:
        count += ones(word)
    return count


@exact
def _places(out: Array, bits: Array, start: int, stop: int) -> None:
    """What is written eagerly and wrongly, the next word overwrites. It spares a hard branch."""
    count, one = 0, np.uint64(1)
    for n in range(start, stop):
        word, at = bits[np.uint64(n)], count
        count += ones(word)
        if at + EAGER <= len(out):
            for _ in range(EAGER):
                out[np.uint64(at)], word, at = n * BYTES + lowest(word), word & (word - one), at + 1
        while word:
            out[np.uint64(at)], word, at = n * BYTES + lowest(word), word & (word - one), at + 1


@exact
def _spare_lines(mask: Array, plane: Array, room: Array, line: Array) -> None:
    """Runs are counted in pixels down the columns, and in whole words along the rows."""
    (either, words, runs), (first, second, _, length) = room, line
    width, least = len(runs), max((length - WORD + 1) // WORD, 1)
    enough = np.uint8(min(length, LONGEST))
    for row in range(0, len(plane), width):
        if _extend(runs, either, plane[row:], first, second, enough):
            for x in range(width):
                if runs[x] == enough:
                    _spare_run(mask[x::width], plane[x::width], row // width, line)
        filled = 0
        for word in range(len(words)):
            filled = (filled + 1) * (words[word] == FULL_WORD)
            if filled == least:
                _spare_run(mask[row:], plane[row : row + width], word * WORD, line)


@exact
def _extend(
    runs: Array, either: Array, pixels: Array, first: Array, second: Array, length: np.uint8
) -> bool:
    """Returns whether the run in any column has just reached `length`."""
    reached = False
    for x in range(len(runs)):
        either[x] = inside = (pixels[x] == first) | (pixels[x] == second)
        longer = np.uint8(min(runs[x], np.uint8(LONGEST)) + np.uint8(1))
        runs[x] = run = longer if inside else np.uint8(0)
        reached |= run == length
    return reached


@exact
def _spare_run(flags: Array, pixels: Array, inside: int, line: Array) -> None:
    (first, second, share, length), start, stop, count = line, inside, inside, 0
    while stop < len(pixels) and (pixels[stop] == first) | (pixels[stop] == second):
        count, stop = count + (pixels[stop] == first), stop + 1
    while start > 0 and (pixels[start - 1] == first) | (pixels[start - 1] == second):
        count, start = count + (pixels[start - 1] == first), start - 1
    excess, chance = count - share * (stop - start), share * (1 - share) * (stop - start)
    if stop - start >= length and excess * excess >= 4 * chance:
        for at in range(start, stop):
            flags[at] &= pixels[at] != (second if excess < 0 else first)
