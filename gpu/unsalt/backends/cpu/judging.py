"""Kernels for `arrays/judging.py`. Candidates go through in groups, one to each lane."""

from functools import lru_cache

import numpy as np
from numba.extending import overload, register_jitable

from unsalt.backends.arrays import features
from unsalt.backends.arrays.features import BRIEF, FULL, NEAR, WHOLE, clip, rint
from unsalt.backends.arrays.judging import ACTIVE, SURE, Evidence, Network
from unsalt.backends.cpu import gathering, sorting
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.counting import MISS
from unsalt.backends.cpu.gathering import GATHERED, ODDS, PARTNERS, TOLD, clear, gather
from unsalt.backends.cpu.lanes import (
    SPACIOUS,
    WIDTH,
    aligned,
    dot,
    finish,
    is_blank,
    paired,
    rows,
    start,
)
from unsalt.backends.cpu.levelling import find_levels, rulers
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array

BLOCK = 8 if SPACIOUS else 4  # outputs that are summed at once, each in registers of its own
RUN = 256  # places whose levels are searched for together
GLANCE_COST = 1600  # in light passes over a pixel

for _function in features.PORTABLE:
    register_jitable(_nrt=False, error_model="numpy")(_function)
overload(features.rank, strict=False, jit_options={"_nrt": False})(
    lambda out, rows: lambda out, rows: sorting.rank(out, rows)
)


class Judging(Threaded):
    def describe(self, evidence: Evidence, places: Array, count: int) -> Array:
        return self._run(evidence, places, (), [count])

    def opinions(self, evidence: Evidence, places: Array, network: Network) -> Array:
        widths = [len(network[0].weights), *(len(layer.bias) for layer in network)]
        return self._run(evidence, places, network, widths)

    def around(self, odds: Array, places: Array, low: int, high: int) -> Array:
        (_, height, width), flat = odds.shape, frozen(odds).reshape(-1)

        def find(band: tuple[int, int]) -> Array:
            own = frozen(places[slice(*band)])
            near = np.empty(9 * len(own) + 1, np.int64)
            return near[: _around(near, flat, height, width, own, low, high)]

        return np.concatenate(self.map(find, self.bands(len(places), 3 * len(places) * MISS)))

    def tally(self, evidence: Evidence, places: Array, signs: Array) -> np.ndarray:
        planes = frozen(evidence.planes).reshape(-1)
        scales = rulers(planes.dtype, evidence.edges)

        def count(band: tuple[int, int]) -> np.ndarray:
            counts, own = np.zeros(evidence.edges.shape, np.int64), slice(*band)
            room = np.empty(RUN, planes.dtype), np.empty(RUN, np.uint8)
            _tally(counts, frozen(places[own]), frozen(signs[own]), planes, scales, room)
            return counts

        return np.asarray(sum(self.map(count, self.bands(len(places), len(places) * MISS))))

    def _run(self, evidence: Evidence, places: Array, network: Network, widths: list[int]) -> Array:
        out = np.empty((widths[-1], len(places)), np.int8)
        given = gathering.source(evidence, WHOLE if widths[0] > BRIEF else NEAR)
        packed = _pack(network), np.array(widths), np.array([each.step for each in network])

        def judge(span: tuple[int, int]) -> None:
            group, work = aligned((GATHERED, WIDTH)), aligned((2, FULL + BLOCK, WIDTH))
            room = group, work, np.empty(FULL, np.uint64)
            _run(out, *span, frozen(places), given, gathering.room(evidence), packed, *room)

        self.map(judge, self.bands(len(places), len(places) * GLANCE_COST * widths[0] // BRIEF))
        return out


@lru_cache(8)
def _pack(network: Network) -> np.ndarray:
    """For each layer and block of outputs: biases, then weights for two inputs at a time."""
    parts = [np.empty((0, BLOCK), np.int32)]
    for weights, bias in ((layer.weights, layer.bias) for layer in network):
        pairs, outputs = -(-len(weights) // 2), -(-len(bias) // BLOCK) * BLOCK
        halves = np.zeros((pairs + 1, outputs, 2), np.int16)
        halves[1:, : len(bias), 0] = weights[::2]
        halves[1 : len(weights) // 2 + 1, : len(bias), 1] = weights[1::2]
        table = halves.view(np.int32)[..., 0]
        table[0, : len(bias)] = bias
        parts.append(table.reshape(len(table), -1, BLOCK).swapaxes(0, 1).reshape(-1, BLOCK))
    return np.concatenate(parts)


@exact
def _tally(
    counts: Array, places: Array, signs: Array, planes: Array, scales: Array, room: Array
) -> None:
    (pixels, levels), area, first = room, len(planes) // len(counts), 0
    while first < len(places):
        channel, count = places[first] // area, 0
        for place in places[first : first + RUN]:
            if place >= (channel + 1) * area:
                break
            pixels[np.uint64(count)], count = planes[np.uint64(place)], count + 1
        find_levels(levels, pixels[:count], scales[channel])
        for n, sign in enumerate(signs[first : first + count]):
            counts[channel, levels[n]] += sign
        first += count


@exact
def _around(
    near: Array, odds: Array, height: int, width: int, places: Array, low: int, high: int
) -> int:
    count, y, row = 0, 0, -width
    for place in places:
        if not row <= place < row + width:
            row, y = place - place % width, place // width % height
        for line in range(row - width * (y > 0), row + width * (y < height - 1) + 1, width):
            for at in range(line + max(place - row - 1, 0), line + min(place - row + 2, width)):
                near[np.uint64(count)] = at
                count += (low <= odds[np.uint64(at)]) & (odds[np.uint64(at)] <= high)
    return count


@exact
def _run(
    out: Array,
    begin: int,
    end: int,
    places: Array,
    given: Array,
    spare: Array,
    network: Array,
    group: Array,
    room: Array,
    live: Array,
) -> None:
    clear(group)
    for first in range(begin, end, WIDTH):
        count = min(WIDTH, end - first)
        gather(group, places[first : first + count], given, spare)
        _judge(group, room, live, network)
        for output in range(len(out)):
            results = out[output, first:]
            for lane in range(count):
                results[lane] = np.int32(room[0, output, lane])


@exact
def _judge(group: Array, room: Array, live: Array, network: Array) -> None:
    """The outputs end up in the first rows of `room`. Inputs that are all 0 are skipped."""
    (weights, sizes, steps), here, pairs = network, room[0], room[1]
    spare = rows(pairs), rows(pairs[WHOLE:]), rows(pairs[WHOLE + NEAR :])
    inputs = rows(group), rows(group[ODDS:]), rows(group[PARTNERS:]), rows(group[TOLD:])
    features.describe(rows(here), *inputs, spare, sizes[0])
    for depth in range(len(steps)):
        low, high = (0, ACTIVE) if depth < len(steps) - 1 else (-SURE, SURE)
        half, source, target = (sizes[depth] + 1) // 2, rows(here), rows(pairs)
        count = 0
        for i in range(half):
            both = paired(source[2 * i], source[min(2 * i + 1, sizes[depth] - 1)])
            target[count], live[np.uint64(count)] = both, i + 1
            count += not is_blank(both)
        for output in range(0, sizes[depth + 1], BLOCK):
            _block(rows(here[output:]), target, live[:count], weights, steps[depth], low, high)
            weights = weights[half + 1 :]


@exact
def _block(
    out: Array, pairs: Array, live: Array, weights: Array, step: float, low: int, high: int
) -> None:
    w = weights[0]
    a, b, c, d = start(w[0]), start(w[1]), start(w[2]), start(w[3])
    e, f, g, h = start(w[-4]), start(w[-3]), start(w[-2]), start(w[-1])
    for i in range(len(live)):
        x, w = pairs[i], weights[live[i]]
        a, b, c, d = dot(a, x, w[0]), dot(b, x, w[1]), dot(c, x, w[2]), dot(d, x, w[3])
        if BLOCK > 4:
            e, f, g, h = dot(e, x, w[4]), dot(f, x, w[5]), dot(g, x, w[6]), dot(h, x, w[7])
    totals = a, b, c, d, e, f, g, h
    for index in range(BLOCK):
        out[index] = clip(rint(finish(totals[index]) * step), low, high)
