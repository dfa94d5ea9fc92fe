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
from unsalt.backends.cpu.lanes import WIDTH, aligned, dot, finish, paired, rows, start
from unsalt.backends.cpu.runtime import Threaded, frozen
from unsalt.layout import Array

BLOCK = 8  # outputs that are summed at once
GROUPS = 32  # are gathered at once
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

    def reopen(
        self, wanted: Array, odds: Array, places: Array, chosen: Array, low: int, high: int
    ) -> None:
        _reopen(wanted, frozen(odds), frozen(places), frozen(chosen), low, high)

    def tally(self, evidence: Evidence, places: Array, signs: Array) -> np.ndarray:
        counts, planes = (
            np.zeros(evidence.edges.shape, np.int64),
            frozen(evidence.planes).reshape(-1),
        )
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
            gathered, room = aligned(GROUPS, GATHERED), aligned(2, FULL + BLOCK)
            around = np.empty(len(patch), np.uint64)
            for begin in range(*span, GROUPS * WIDTH):
                part = places[begin : min(begin + GROUPS * WIDTH, span[1])]
                _gather(gathered, part, frame, tables, geometry, around)
                _judge(out, begin, len(part), gathered, room, packed)

        self.map(judge, self.bands(len(places), len(places) * GLANCE_COST * widths[0] // BRIEF))
        return out


@lru_cache(8)
def _pack(network: Network) -> np.ndarray:
    """For each layer and block of outputs: biases, then weights for two inputs at a time."""
    parts = [np.empty((0, BLOCK), np.int32)]
    for weights, bias in ((layer.weights, layer.bias) for layer in network):
        pairs, outputs = -(-len(weights) // 2), -(-len(bias) // BLOCK) * BLOCK
        halves = np.zeros((pairs + 1, outputs, 2), np.int16)
        halves[1:, : len(bias), 0], halves[1 : len(weights) // 2 + 1, : len(bias), 1] = (
            weights[::2],
            weights[1::2],
        )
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
def _reopen(wanted: Array, odds: Array, places: Array, chosen: Array, low: int, high: int) -> None:
    _, height, width = odds.shape
    for n in range(len(places)):
        if chosen[n]:
            line, x = divmod(places[n], width)
            channel, y = divmod(line, height)
            for v in range(max(y - 1, 0), min(y + 2, height)):
                marks, beliefs = wanted[channel, v], odds[channel, v]
                for u in range(max(x - 1, 0), min(x + 2, width)):
                    marks[u] |= (low <= beliefs[u]) & (beliefs[u] <= high)


@exact
def _gather(
    gathered: Array, places: Array, frame: Array, tables: Array, geometry: Array, around: Array
) -> None:
    """The last group is filled up with copies of the last place."""
    (planes, odds), (edges, facts, partners, scaling) = frame, tables
    patch, steps, down, across = geometry
    height, width = len(down) - 2 * RADIUS, len(across) - 2 * RADIUS
    gain, bias, area = scaling[0], scaling[1], height * width
    for n in range(-(-len(places) // WIDTH) * WIDTH):
        group, lane, place = gathered[n // WIDTH], n % WIDTH, places[min(n, len(places) - 1)]
        channel, y, x = place // area, place % area // width, place % width
        above, beside = min(y, height - 1 - y), min(x, width - 1 - x)
        if min(above, beside) >= RADIUS:
            for i in range(len(around)):
                around[i] = place + steps[i]
        else:
            for i in range(len(around)):
                around[i] = channel * area + down[y + patch[i, 0]] * width + across[x + patch[i, 1]]
        for i in range(len(around)):
            group[i, lane] = read(planes[around[i]], gain, bias)
            group[ODDS + i, lane] = odds[around[i]]
        for k in range(2):
            first, shift = (
                PARTNERS + k * PARTNER,
                np.uint64((partners[channel, k] - channel) * area),
            )
            for i in range(INNER):
                group[first + i, lane] = read(planes[around[i] + shift], gain, bias) if shift else 0
            group[first + INNER, lane] = odds[around[0] + shift] if shift else UNSEEN
        level = _level(planes[around[0]], edges[channel], planes.itemsize)
        for i in range(TABULATED):
            group[TOLD + i, lane] = facts[channel, level, i]
        group[TOLD + TABULATED, lane] = 64 - 16 * min(above, 4)
        group[TOLD + TABULATED + 1, lane] = 64 - 16 * min(beside, 4)


@exact
def read(raw: Array, gain: Array, bias: Array) -> np.float32:
    scaled = min(max(type(gain)(raw) * gain - bias, type(gain)(-LIMIT)), type(gain)(LIMIT))
    return np.float32(scaled) if np.isfinite(raw) else np.float32(0)


@exact
def _judge(
    out: Array, begin: int, count: int, gathered: Array, room: Array, network: Array
) -> None:
    packed, sizes, steps = network
    here, pairs = room[0], room[1]
    for first in range(0, count, WIDTH):
        group, weights = gathered[first // WIDTH], packed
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
        for output in range(len(out)):
            results = out[output, begin + first :]
            for lane in range(min(WIDTH, count - first)):
                results[lane] = np.int32(here[output, lane])


@exact
def _block(
    out: Array, pairs: Array, count: int, weights: Array, step: float, low: int, high: int
) -> None:
    """Eight sums, each in a register of its own."""
    w = weights[0]
    a, b, c, d = start(w[0]), start(w[1]), start(w[2]), start(w[3])
    e, f, g, h = start(w[4]), start(w[5]), start(w[6]), start(w[7])
    for i in range(count):
        x, w = pairs[i], weights[np.uint64(i + 1)]
        a, b, c, d = dot(a, x, w[0]), dot(b, x, w[1]), dot(c, x, w[2]), dot(d, x, w[3])
        e, f, g, h = dot(e, x, w[4]), dot(f, x, w[5]), dot(g, x, w[6]), dot(h, x, w[7])
    for index, total in enumerate((a, b, c, d, e, f, g, h)):
        out[index] = clip(rint(finish(total) * step), low, high)
