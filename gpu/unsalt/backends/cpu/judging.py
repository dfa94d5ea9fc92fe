"""Kernels for `arrays/judging.py`. Candidates go through in groups, one to each lane."""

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
from unsalt.backends.cpu.lanes import WIDTH, aligned, multiply_add, rows, spread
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

    def _run(self, evidence: Evidence, places: Array, network: Network, widths: list[int]) -> Array:
        out = np.empty((widths[-1], len(places)), np.int8)
        channels, height, width = evidence.planes.shape
        frame = frozen(evidence.planes).reshape(-1), frozen(evidence.odds).reshape(-1)
        scaling = np.array([evidence.gain, evidence.bias], evidence.edges.dtype)
        tables = frozen(evidence.edges), frozen(evidence.facts), partners_of(channels), scaling
        patch = PATCH[: WHOLE if widths[0] > BRIEF else NEAR].astype(np.int64)
        mirrors = reflected(height, RADIUS), reflected(width, RADIUS)
        geometry = patch + RADIUS, patch[:, 0] * width + patch[:, 1], *mirrors
        places, packed, sizes = frozen(places), _pack(network), np.array(widths)

        def judge(span: tuple[int, int]) -> None:
            gathered, room = aligned(GROUPS, GATHERED), aligned(2, FULL + BLOCK)
            around = np.empty(len(patch), np.uint64)
            for start in range(*span, GROUPS * WIDTH):
                part = places[start : min(start + GROUPS * WIDTH, span[1])]
                _gather(gathered, part, frame, tables, geometry, around)
                _judge(out, start, len(part), gathered, room, packed, sizes)

        self.map(judge, self.bands(len(places), len(places) * GLANCE_COST * widths[0] // BRIEF))
        return out


def _pack(network: Network) -> np.ndarray:
    """For each layer and block of outputs: their biases, and then their weights input by input."""
    parts = [np.empty((0, BLOCK), np.float32)]
    for weights, bias in network:
        table = np.zeros((len(weights) + 1, -(-len(bias) // BLOCK) * BLOCK), np.float32)
        table[0, : len(bias)], table[1:, : len(bias)] = bias, weights
        parts.append(table.reshape(len(table), -1, BLOCK).swapaxes(0, 1).reshape(-1, BLOCK))
    return np.concatenate(parts)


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
        own = planes[around[0]]
        level = (
            np.uint64(own)
            if planes.itemsize == 1
            else search(edges.dtype.type(own), edges[channel])
        )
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
    out: Array, start: int, count: int, gathered: Array, room: Array, packed: Array, sizes: Array
) -> None:
    for first in range(0, count, WIDTH):
        group, here, there = gathered[first // WIDTH], room[0], room[1]
        spare = rows(there), rows(there[WHOLE:]), rows(there[WHOLE + NEAR :])
        inputs = rows(group), rows(group[ODDS:]), rows(group[PARTNERS:]), rows(group[TOLD:])
        features.describe(rows(here), *inputs, spare, sizes[0] > BRIEF)
        weights = packed
        for depth in range(1, len(sizes)):
            low, high = (0, ACTIVE) if depth < len(sizes) - 1 else (-SURE, SURE)
            for output in range(0, sizes[depth], BLOCK):
                _block(rows(there[output:]), rows(here), sizes[depth - 1], weights, low, high)
                weights = weights[sizes[depth - 1] + 1 :]
            here, there = there, here
        for output in range(len(out)):
            results = out[output, start + first :]
            for lane in range(min(WIDTH, count - first)):
                results[lane] = np.int32(here[output, lane])


@exact
def _block(out: Array, inputs: Array, count: int, weights: Array, low: int, high: int) -> None:
    """Eight sums, each in a register of its own."""
    x, w = inputs[0], weights[0]
    a, b, c, d = spread(w[0], x), spread(w[1], x), spread(w[2], x), spread(w[3], x)
    e, f, g, h = spread(w[4], x), spread(w[5], x), spread(w[6], x), spread(w[7], x)
    for i in range(count):
        x, w = inputs[i], weights[np.uint64(i + 1)]
        a, b = multiply_add(x, w[0], a), multiply_add(x, w[1], b)
        c, d = multiply_add(x, w[2], c), multiply_add(x, w[3], d)
        e, f = multiply_add(x, w[4], e), multiply_add(x, w[5], f)
        g, h = multiply_add(x, w[6], g), multiply_add(x, w[7], h)
    for index, total in enumerate((a, b, c, d, e, f, g, h)):
        out[index] = clip(rint(total), low, high)
