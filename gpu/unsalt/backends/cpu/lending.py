"""Kernels for `arrays/lending.py`. A row's last vector overlaps the one before it."""

import numpy as np

from unsalt.backends.arrays import lending
from unsalt.backends.arrays.lending import BLOCK, PITCH, SUMS, TRAITS, Sweep, block_counts
from unsalt.backends.cpu.compiling import fused, inlined
from unsalt.backends.cpu.filling import pad, padded_rows
from unsalt.backends.cpu.lanes import WIDTH, aligned, load, store
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array

THIRD = np.float32(1 / 3)

_bends, _weigh = inlined(lending.bends), inlined(lending.weigh)
_traits_of = inlined(lending.traits_of)


class Lending(Threaded, lending.Lending):
    def slope_products(self, frame: Array) -> Array:
        out = np.empty((SUMS, *block_counts(frame.shape)), np.float32)
        length = out.shape[2] * BLOCK + WIDTH + 2
        lines, sums = np.empty((3, 3, length), np.float32), np.empty((SUMS, length), np.float32)
        _slope_products(out, frozen(frame), lines, sums)
        return out

    def traits(self, sums: Array) -> Array:
        if sums[0].size < WIDTH:
            return super().traits(sums)
        out = np.empty((TRAITS, *sums.shape[1:]), np.float32)
        _traits(out.reshape(TRAITS, -1), frozen(sums).reshape(SUMS, -1))
        return out

    def lend(self, frame: Array, before: Array, mask: Array, traits: Array, sweep: Sweep) -> Array:
        if frame.shape[2] < WIDTH:
            return super().lend(frame, before, mask, traits, sweep)
        rings = tuple(padded_rows((count, 3), frame.shape[2], frame.dtype) for count in (4, 2, 3))
        wide = aligned((2, TRAITS, rings[0].shape[2]))
        inputs = frozen(frame), frozen(mask).view(np.uint8), frozen(traits)
        _lend(before, *inputs, sweep.flat(), rings, wide)
        return before


@fused
def _slope_products(out: Array, frame: Array, lines: Array, sums: Array) -> None:
    """Whole rows are multiplied, which is quicker than picking out the sites first."""
    for row in range(out.shape[1]):
        sums[:] = 0
        for y in range(row * BLOCK, (row + 1) * BLOCK, PITCH):
            for n in range(3):
                _pad_rows(lines[n], frame, y + n - 1)
            for x in range(0, out.shape[2] * BLOCK, WIDTH):
                _add_products(sums, lines, x)
        for n in range(len(out)):
            _pick(out[n, row], sums[n])


@inlined
def _add_products(sums: Array, lines: Array, x: int) -> None:
    (ay, ax), (by, bx), (cy, cx) = _slope(lines, 0, x), _slope(lines, 1, x), _slope(lines, 2, x)
    squares = ay * ay + ax * ax, by * by + bx * bx, cy * cy + cx * cx
    crosses = ay * by + ax * bx, ay * cy + ax * cx, by * cy + bx * cx
    turn = (ax * ax - ay * ay) + (bx * bx - by * by) + (cx * cx - cy * cy)
    for n, product in enumerate(squares + crosses + (turn, (ax * ay + bx * by + cx * cy) * 2)):
        store(sums[n], x, load(sums[n], x) + product)


@inlined
def _slope(lines: Array, channel: int, x: int) -> Array:
    up, here, down = lines[0, channel], lines[1, channel], lines[2, channel]
    return load(down, x + 1) - load(up, x + 1), load(here, x + 2) - load(here, x)


@fused
def _pick(out: Array, sums: Array) -> None:
    for n in range(len(out)):
        out[n] = sums[n * BLOCK] + sums[n * BLOCK + PITCH]


@fused
def _traits(out: Array, sums: Array) -> None:
    for first in range(0, out.shape[1], WIDTH):
        x = min(first, out.shape[1] - WIDTH)
        squares = load(sums[0], x), load(sums[1], x), load(sums[2], x)
        crosses = load(sums[3], x), load(sums[4], x), load(sums[5], x)
        edge = load(sums[6], x), load(sums[7], x)
        for n, trait in enumerate(_traits_of(squares + crosses + edge)):
            store(out[n], x, trait)


@fused
def _lend(
    out: Array, frame: Array, mask: Array, traits: Array, weights: Array, rings: Array, wide: Array
) -> None:
    """The pulls are worked out a row ahead of the steps. `held` has those of the known samples."""
    height, (pixels, pulls, held) = frame.shape[1], rings
    _pad_rows(pixels[0], frame, 0)
    for y in range(height + 1):
        if y < height:
            _pad_rows(pixels[(y + 1) % 4], frame, y + 1)
            around, own = _around(pixels, y, height), wide[y // BLOCK % 2]
            if y % BLOCK == 0:
                _widen(own, traits, y // BLOCK)
            _pull_row(pulls[y % 2], held[y % 3], around, out[:, y], mask[:, y], own, weights)
        if y:
            last = y - 1
            around, own = _around(held, last, height), wide[last // BLOCK % 2]
            start = pixels[last % 4], pulls[last % 2]
            _step_row(out[:, last], start, around, mask[:, last], own, weights)


@fused
def _widen(out: Array, traits: Array, y: int) -> None:
    for n in range(len(out)):
        row, blocks = out[n], traits[n, y]
        for block in range(len(blocks)):
            value = blocks[block]
            for x in range(BLOCK):
                row[block * BLOCK + x] = value


@fused
def _pad_rows(out: Array, frame: Array, y: int) -> None:
    """Beyond the frame, its last rows and columns repeat."""
    _, height, width = frame.shape
    for channel in range(3):
        pad(out[channel], frame[channel, max(min(y, height - 1), 0)])
        out[channel, width + 2 :] = out[channel, width]


@fused
def _pull_row(
    out: Array, held: Array, rows: Array, before: Array, mask: Array, traits: Array, w: Array
) -> None:
    """`w` is a flat `Sweep`."""
    width, momentum = mask.shape[1], w[8]
    weights = (w[0], w[1], w[2], w[3]), (w[4] * THIRD, w[5] * THIRD, w[6] * THIRD, w[7] * THIRD)
    for first in range(0, width, WIDTH):
        x = min(first, width - WIDTH)
        edge = load(traits[4], x), load(traits[5], x)
        a, p = _smooth(rows, 0, x, edge, weights)
        b, q = _smooth(rows, 1, x, edge, weights)
        c, r = _smooth(rows, 2, x, edge, weights)
        common = p * load(traits[0], x) + q * load(traits[1], x) + r * load(traits[2], x)
        for n, own in enumerate((a, b, c)):
            moved = load(rows[1][n], x + 1) - load(before[n], x)
            pull = own + load(traits[n], x) * common + moved * momentum
            store(out[n], x + 1, pull)
            store(held[n], x + 1, pull - pull * load(mask[n], x))
    for line in held:
        line[0], line[width + 1] = line[1], line[width]


@fused
def _step_row(out: Array, start: Array, held: Array, mask: Array, traits: Array, w: Array) -> None:
    (pixels, pulls), width = start, mask.shape[1]
    own, by_sides, by_corners, trust = w[9:]
    for first in range(0, width, WIDTH):
        x = min(first, width - WIDTH)
        a, b, c = _pairs(held, 0, x), _pairs(held, 1, x), _pairs(held, 2, x)
        sides = a[0] + a[1], b[0] + b[1], c[0] + c[1]
        p, q, r = load(traits[0], x), load(traits[1], x), load(traits[2], x)
        corners = _mean(p * (a[2] + a[3]), q * (b[2] + b[3]), r * (c[2] + c[3]))
        common = _mean(p * sides[0], q * sides[1], r * sides[2]) * by_sides + corners * by_corners
        i, j, k = p - p * load(mask[0], x), q - q * load(mask[1], x), r - r * load(mask[2], x)
        d = load(pulls[0], x + 1) - sides[0] * own - p * common
        e = load(pulls[1], x + 1) - sides[1] * own - q * common
        f = load(pulls[2], x + 1) - sides[2] * own - r * common
        wrong = (i * d + j * e + k * f) * trust / (i * p + j * q + k * r + load(traits[3], x))
        for n, step in enumerate((d - p * wrong, e - q * wrong, f - r * wrong)):
            store(out[n], x, load(pixels[n], x + 1) + step * load(mask[n], x))


@inlined
def _around(ring: Array, y: int, height: int) -> Array:
    count = len(ring)
    return ring[max(y - 1, 0) % count], ring[y % count], ring[min(y + 1, height - 1) % count]


@inlined
def _pairs(rows: Array, channel: int, x: int) -> Array:
    up, here, down = rows[0][channel], rows[1][channel], rows[2][channel]
    return (
        load(here, x) + load(here, x + 2),
        load(up, x + 1) + load(down, x + 1),
        load(up, x) + load(down, x + 2),
        load(up, x + 2) + load(down, x),
    )


@inlined
def _smooth(rows: Array, channel: int, x: int, edge: Array, weights: Array) -> Array:
    """A channel's own pull, and its part in the common one."""
    curved = _bends(load(rows[1][channel], x + 1), _pairs(rows, channel, x), edge[0], edge[1])
    return _weigh(curved, weights[0]), _weigh(curved, weights[1])


@inlined
def _mean(a: Array, b: Array, c: Array) -> Array:
    return (a + b + c) * THIRD
