"""Collect the inputs of `features.describe` for a group of candidates, one to each lane.

Pixels that lie side by side are fetched together, a 64-bit word at a time, and parted as vectors.
"""

from functools import cache, lru_cache

import numpy as np

from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.features import (
    FACTS,
    INNER,
    PARTNER,
    PATCH,
    RADIUS,
    TABULATED,
    UNSEEN,
    WHOLE,
)
from unsalt.backends.arrays.judging import LIMIT, Evidence, partners_of
from unsalt.backends.arrays.stencils import reflected
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.lanes import WIDTH, rows, unpacked, word
from unsalt.backends.cpu.runtime import frozen
from unsalt.layout import Array

# Where each input starts, among a group's rows.
ODDS, PARTNERS, TOLD = WHOLE, 2 * WHOLE, 2 * WHOLE + 2 * PARTNER
GATHERED = TOLD + FACTS


def source(evidence: Evidence, count: int) -> tuple[Array, ...]:
    """What `gather` needs, to collect the first `count` pixels of the patch."""
    (channels, height, width), size = evidence.planes.shape, evidence.planes.itemsize
    frame = (frozen(each).reshape(-1) for each in (evidence.planes, evidence.odds, evidence.facts))
    scaling = np.array([evidence.gain, evidence.bias], evidence.edges.dtype)
    tables = frozen(evidence.edges).reshape(-1), partners_of(channels), scaling
    mirrors = reflected(height, RADIUS), reflected(width, RADIUS)
    return tuple(frame), tables, mirrors, _plans(count, width, size), int(PATCH[:count].max())


def room(evidence: Evidence) -> tuple[Array, ...]:
    own = np.empty(WIDTH, evidence.edges.dtype)
    return np.empty((4, WIDTH), np.int64), np.empty((WHOLE, WIDTH), np.uint64), own


@lru_cache(64)
def _plans(count: int, width: int, size: int) -> tuple[Array, ...]:
    """For the pixels, their odds, another channel's pixels, and a row of facts."""
    return tuple((starts @ [width, 1], items) for starts, items in _layouts(count, size))


@cache
def _layouts(count: int, size: int) -> list[tuple[Array, Array]]:
    facts = np.arange(TABULATED)[:, None] * [0, 1]
    wanted = (PATCH[:count], size), (PATCH[:count], 1), (PATCH[:INNER], size), (facts, 4)
    return [_layout(*each) for each in wanted]


def _layout(offsets: np.ndarray, size: int) -> tuple[Array, Array]:
    """The (row, column) of words that cover items of this size, and each item's byte among them."""
    each, apart = 8 // size, 2**8  # any width that keeps the rows apart
    steps = offsets @ [apart, 1]
    starts = [int(steps.min())]
    for step in sorted(steps.tolist()):
        if step >= starts[-1] + each:
            starts.append(min(step, steps.max() - each + 1))  # the last must not overshoot
    which = np.searchsorted(starts, steps, "right") - 1
    items = 8 * WIDTH * which + size * (steps - np.take(starts, which))
    lines, columns = np.divmod(np.add(starts, apart // 2), apart)
    return np.column_stack([lines, columns - apart // 2]), items.astype(np.uint64)


@exact
def gather(group: Array, places: Array, given: Array, room: Array) -> None:
    """A short group is filled up with copies of its last place."""
    (planes, odds, facts), (edges, partners, scaling), (down, across), plans, reach = given
    (bases, words, own), factors = room, (scaling[0], scaling[1])
    height, width = len(down) - 2 * RADIUS, len(across) - 2 * RADIUS
    area, channel, y, row, outside = height * width, 0, 0, -width, 0
    for lane in range(WIDTH):
        place = places[min(lane, len(places) - 1)]
        if not row <= place < row + width:
            channel, y = divmod(place // width, height)
            row = (channel * height + y) * width
        above, beside = min(y, height - 1 - y), min(place - row, row + width - 1 - place)
        group[TOLD + TABULATED, lane] = 64 - 16 * min(above, 4)
        group[TOLD + TABULATED + 1, lane] = 64 - 16 * min(beside, 4)
        bases[3, lane], own[lane] = channel * LEVELS, planes[np.uint64(place)]
        if min(above, beside) < reach:  # any safe place will do, until it is done again below
            place, outside = channel * area + reach * width + reach, outside | 1 << lane
        bases[0, lane] = place
        for k in range(2):
            bases[1 + k, lane] = place + (partners[channel, k] - channel) * area

    _find_rows(bases[3], own, edges, planes.itemsize)
    _fetch(group[TOLD:], facts, bases[3], plans[3], words, None)
    if outside < 2**WIDTH - 1:
        _fetch(group, planes, bases[0], plans[0], words, factors)
        _fetch(group[ODDS:], odds, bases[0], plans[1], words, None)
        for k in range(2 * (len(partners) > 1)):
            theirs = group[PARTNERS + k * PARTNER :]
            _fetch(theirs, planes, bases[1 + k], plans[2], words, factors)
            for lane in range(WIDTH):
                theirs[INNER, lane] = odds[np.uint64(bases[1 + k, lane])]
    for lane in range(WIDTH * (outside > 0)):
        if outside >> lane & 1:
            _at_the_border(group, lane, places[min(lane, len(places) - 1)], given)


@exact
def clear(group: Array) -> None:
    """A frame of one channel has no partners, and `gather` leaves their rows as they are."""
    for first in (PARTNERS, PARTNERS + PARTNER):
        group[first : first + INNER], group[first + INNER] = 0, UNSEEN


@exact
def _fetch(
    out: Array, items: Array, bases: Array, plan: Array, words: Array, scaling: Array
) -> None:
    (starts, offsets), target = plan, rows(out)
    for k in range(len(starts)):
        start, held = starts[k], words[k]
        for lane in range(WIDTH):
            held[lane] = word(items, bases[lane] + start)
    for i in range(len(offsets)):
        target[i] = unpacked(items, words, offsets[i], scaling)


@exact
def _at_the_border(group: Array, lane: int, place: int, given: Array) -> None:
    (planes, odds, _), (_, partners, scaling), (down, across), plans, _ = given
    width = len(across) - 2 * RADIUS
    area = (len(down) - 2 * RADIUS) * width
    channel, (y, x) = place // area, divmod(place % area, width)
    for i in range(len(plans[0][1])):
        line = down[np.uint64(y + RADIUS + PATCH[i, 0])] * width
        at = line + across[np.uint64(x + RADIUS + PATCH[i, 1])]
        own = np.uint64(channel * area + at)
        group[i, lane], group[ODDS + i, lane] = read(planes[own], scaling[0], scaling[1]), odds[own]
        for k in range(2 * (len(partners) > 1 and i < INNER)):
            theirs, first = np.uint64(partners[channel, k] * area + at), PARTNERS + k * PARTNER
            group[first + i, lane] = read(planes[theirs], scaling[0], scaling[1])
            if i == 0:
                group[first + INNER, lane] = odds[theirs]


@exact
def _find_rows(starts: Array, values: Array, edges: Array, itemsize: int) -> None:
    """From each channel's first level to its pixel's row of facts. All lanes search in step."""
    for half in (128, 64, 32, 16, 8, 4, 2, 1):
        for lane in range(WIDTH * (itemsize > 1)):
            starts[lane] += half * (not values[lane] < edges[np.uint64(starts[lane] + half)])
    for lane in range(WIDTH):
        starts[lane] = (starts[lane] + (np.int64(values[lane]) if itemsize == 1 else 0)) * TABULATED


@exact
def read(raw: Array, gain: Array, bias: Array) -> np.float32:
    scaled = min(max(type(gain)(raw) * gain - bias, type(gain)(-LIMIT)), type(gain)(LIMIT))
    return np.float32(scaled) if np.isfinite(raw) else np.float32(0)
