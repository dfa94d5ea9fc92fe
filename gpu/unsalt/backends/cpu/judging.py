"""Kernels for `arrays/judging.py`. Candidates go through in groups, one to each lane."""

from functools import lru_cache

import numpy as np
from numba.extending import register_jitable

from unsalt.backends.arrays import features
from unsalt.backends.arrays.features import (
    BRIEF,
    FACTS,
    FULL,
    INNER,
    NEAR,
    PARTNER,
    PATCH,
    RADIUS,
    TABULATED,
    UNSEEN,
    WHOLE,
    clip,
    rint,
)
from unsalt.backends.arrays.judging import (
    ACTIVE,
    LIMIT,
    SURE,
    Evidence,
    Network,
    partners_of,
)
from unsalt.backends.arrays.stencils import reflected
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.counting import search
from unsalt.backends.cpu.lanes import SPACIOUS, WIDTH, aligned, dot, finish, paired, rows, start
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array

BLOCK = 8 if SPACIOUS else 4  # outputs that are summed at once, each in registers of its own
GLANCE_COST = 400  # in light passes over a pixel

# Where each input of `features.describe` starts, among a group's gathered rows.
ODDS, PARTNERS, TOLD = WHOLE, 2 * WHOLE, 2 * WHOLE + 2 * PARTNER
GATHERED = TOLD + FACTS

for _function in features.PORTABLE:
    register_jitable(_nrt=False, error_model="numpy")(_function)


class Judging(Threaded):
    def describe(self, evidence: Evidence, places: Array, count: int) -> Array:
        return self._run(evidence, places, (), [count])

    def opinions(self, evidence: Evidence, places: Array, network: Network) -> Array:
        widths = [len(network[0].weights), *(len(layer.bias) for layer in network)]
        return self._run(evidence, places, network, widths)

    def around(self, odds: Array, places: Array, low: int, high: int) -> Array:
        near = np.empty(9 * len(places) + 1, np.int64)
        (_, height, width), flat = odds.shape, frozen(odds).reshape(-1)
        return near[: _around(near, flat, height, width, frozen(places), low, high)]

    def tally(self, evidence: Evidence, places: Array, signs: Array) -> np.ndarray:
        counts = np.zeros(evidence.edges.shape, np.int64)
        planes = frozen(evidence.planes).reshape(-1)
        _tally(counts, frozen(places), frozen(signs), planes, frozen(evidence.edges))
        return counts

    def _run(self, evidence: Evidence, places: Array, network: Network, widths: list[int]) -> Array:
        out = np.empty((widths[-1], len(places)), np.int8)
        channels, height, width = evidence.planes.shape
        frame = frozen(evidence.planes).reshape(-1), frozen(evidence.odds).reshape(-1)
        scaling = np.array([evidence.gain, evidence.bias], evidence.edges.dtype)
        tables = frozen(evidence.edges), frozen(evidence.facts), partners_of(channels), scaling
        patch = PATCH[: WHOLE if widths[0] > BRIEF else NEAR].astype(np.int64)
        mirrors = reflected(height, RADIUS), reflected(width, RADIUS)
        geometry = patch + RADIUS, patch[:, 0] * width + patch[:, 1], *mirrors
        places, packed = (
            frozen(places),
            (_pack(network), np.array(widths), np.array([each.step for each in network])),
        )

        def judge(span: tuple[int, int]) -> None:
            room = (
                aligned(GATHERED),
                aligned(2, FULL + BLOCK),
                np.empty((WHOLE + 3, WIDTH), np.uint64),
            )
            _run(out, *span, places, frame, tables, geometry, packed, *room)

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
def _tally(counts: Array, places: Array, signs: Array, planes: Array, edges: Array) -> None:
    channel, area = 0, len(planes) // len(counts)
    for n in range(len(places)):
        if signs[n]:
            while places[n] >= (channel + 1) * area:
                channel += 1
            counts[channel, _level(planes[places[n]], edges[channel], planes.itemsize)] += signs[n]


@exact
def _level(value: Array, edges: Array, itemsize: int) -> Array:
    return np.uint64(value) if itemsize == 1 else search(edges.dtype.type(value), edges)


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
    frame: Array,
    tables: Array,
    geometry: Array,
    network: Array,
    group: Array,
    room: Array,
    around: Array,
) -> None:
    for first in range(begin, end, WIDTH):
        count = min(WIDTH, end - first)
        _gather(group, places[first : first + count], frame, tables, geometry, around)
        _judge(group, room, network)
        for output in range(len(out)):
            results = out[output, first:]
            for lane in range(count):
                results[lane] = np.int32(room[0, output, lane])


@exact
def _gather(
    group: Array, places: Array, frame: Array, tables: Array, geometry: Array, around: Array
) -> None:
    """A short group is filled up with copies of its last place."""
    (planes, odds), (edges, facts, partners, scaling) = frame, tables
    patch, steps, down, across = geometry
    height, width = len(down) - 2 * RADIUS, len(across) - 2 * RADIUS
    gain, bias, area = scaling[0], scaling[1], height * width
    shifts, channel, y, row = around[WHOLE:], 0, 0, -width
    for i in range(len(steps)):
        for lane in range(WIDTH):
            around[i, lane] = places[min(lane, len(places) - 1)] + steps[i]
    for lane in range(WIDTH):
        place = places[min(lane, len(places) - 1)]
        if not row <= place < row + width:
            channel, y = divmod(place // width, height)
            row = (channel * height + y) * width
        x = place - row
        above, beside = min(y, height - 1 - y), min(x, width - 1 - x)
        if min(above, beside) < RADIUS:
            for i in range(len(steps)):
                line = down[y + patch[i, 0]] * width
                around[i, lane] = channel * area + line + across[x + patch[i, 1]]
        for k in range(2):
            shifts[k, lane] = (partners[channel, k] - channel) * area
        told = facts[channel, _level(planes[place], edges[channel], planes.itemsize)]
        for i in range(TABULATED):
            group[TOLD + i, lane] = told[i]
        group[TOLD + TABULATED, lane] = 64 - 16 * min(above, 4)
        group[TOLD + TABULATED + 1, lane] = 64 - 16 * min(beside, 4)
    for i in range(len(steps)):
        for lane in range(WIDTH):
            group[i, lane] = read(planes[around[i, lane]], gain, bias)
            group[ODDS + i, lane] = odds[around[i, lane]]
    for k in range(2):
        first = PARTNERS + k * PARTNER
        if len(partners) == 1:
            group[first : first + INNER], group[first + INNER] = 0, UNSEEN
            continue
        for i in range(INNER):
            for lane in range(WIDTH):
                group[first + i, lane] = read(planes[around[i, lane] + shifts[k, lane]], gain, bias)
        for lane in range(WIDTH):
            group[first + INNER, lane] = odds[around[0, lane] + shifts[k, lane]]


@exact
def read(raw: Array, gain: Array, bias: Array) -> np.float32:
    scaled = min(max(type(gain)(raw) * gain - bias, type(gain)(-LIMIT)), type(gain)(LIMIT))
    return np.float32(scaled) if np.isfinite(raw) else np.float32(0)


@exact
def _judge(group: Array, room: Array, network: Array) -> None:
    """The outputs end up in the first rows of `room`."""
    (weights, sizes, steps), here, pairs = network, room[0], room[1]
    spare = rows(pairs), rows(pairs[WHOLE:]), rows(pairs[WHOLE + NEAR :])
    inputs = rows(group), rows(group[ODDS:]), rows(group[PARTNERS:]), rows(group[TOLD:])
    features.describe(rows(here), *inputs, spare, sizes[0] > BRIEF)
    for depth in range(len(steps)):
        low, high = (0, ACTIVE) if depth < len(steps) - 1 else (-SURE, SURE)
        half, source, target = (sizes[depth] + 1) // 2, rows(here), rows(pairs)
        for i in range(half):
            target[i] = paired(source[2 * i], source[min(2 * i + 1, sizes[depth] - 1)])
        for output in range(0, sizes[depth + 1], BLOCK):
            _block(rows(here[output:]), target, half, weights, steps[depth], low, high)
            weights = weights[half + 1 :]


@exact
def _block(
    out: Array, pairs: Array, count: int, weights: Array, step: float, low: int, high: int
) -> None:
    w = weights[0]
    a, b, c, d = start(w[0]), start(w[1]), start(w[2]), start(w[3])
    e, f, g, h = start(w[-4]), start(w[-3]), start(w[-2]), start(w[-1])
    for i in range(count):
        x, w = pairs[i], weights[np.uint64(i + 1)]
        a, b, c, d = dot(a, x, w[0]), dot(b, x, w[1]), dot(c, x, w[2]), dot(d, x, w[3])
        if BLOCK > 4:
            e, f, g, h = dot(e, x, w[4]), dot(f, x, w[5]), dot(g, x, w[6]), dot(h, x, w[7])
    totals = a, b, c, d, e, f, g, h
    for index in range(BLOCK):
        out[index] = clip(rint(finish(totals[index]) * step), low, high)
