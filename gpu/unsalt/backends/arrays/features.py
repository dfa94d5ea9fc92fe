"""What the judge is told about a pixel: its surroundings, in units of their own spread.

Every variable here is a row of float32 with one entry for each pixel under judgement. NumPy runs
this text on long rows, and the `cpu` back end compiles it for rows that fill a vector register.
The weights were trained on these exact numbers, so any change needs `make train`.
"""

import numpy as np

from unsalt.layout import Array

# A pixel's odds of being noise are a logit in eighths, as int8. The two ends have a meaning.
UNSEEN, KNOWN = -128, 127

# The neighbours come in rings: full ones up to 7 × 7, every second pixel of 9 × 9, and eight rays.
_SQUARE = [(y, x) for y in range(-4, 5) for x in range(-4, 5)]
_RINGS = [
    [(y, x) for y, x in _SQUARE if max(abs(y), abs(x)) == r and (r < 4 or y % 2 == x % 2 == 0)]
    for r in range(5)
]
_RINGS.append([(y * r, x * r) for r in (6, 9) for y, x in _RINGS[1]])
_AROUND = [offset for ring in _RINGS for offset in ring]

PATCH = np.array(_AROUND, np.int32)
RINGS = np.cumsum([len(ring) for ring in _RINGS]).astype(np.int32)  # where each ends
INNER, NEAR, WHOLE = 9, 25, len(PATCH)
RADIUS = 9
SIDES = np.array(  # above, left, right and below each near pixel
    [
        [_AROUND.index((y + dy, x + dx)) for dy, dx in _RINGS[1] if dy * dx == 0]
        for y, x in _AROUND[:NEAR]
    ],
    np.int32,
)
LINES = np.array(  # the four lines through the centre, outwards on both sides in turn
    [
        [_AROUND.index((y * r * way, x * r * way)) for r in (1, 2, 3, 4, 6, 9) for way in (1, -1)]
        for y, x in _RINGS[1][:4]
    ],
    np.int32,
)

# The facts that go with a pixel. The first are values, and the rest are features as they stand.
FLOOR, TYPICAL, CONTRAST, LOW, HIGH, BASE, STEP, PLAIN = range(8)
TABULATED = PLAIN + 18  # these come from a table, by level
FACTS = TABULATED + 2  # then the distances to the border
PARTNER = INNER + 1  # the rows of one other channel: its 3 × 3 values, and the odds of the centre

BRIEF, MEDIUM, FULL = 121, 181, 293  # how many features a glance reads, a look, and a witness

Spare = tuple[Array, Array, Array]


def describe(
    out: Array, values: Array, odds: Array, partners: Array, facts: Array, spare: Spare, count: int
) -> None:
    """Write `BRIEF`, `MEDIUM` or `FULL` features to `out`, as whole numbers within ±127.

    `spare` is room to work in, of `WHOLE`, `NEAR` and `NEAR` rows.
    """
    trust, weights, gaps = spare
    for i in range(WHOLE if count > BRIEF else NEAR):
        trust[i] = clip((16 - odds[i]) * (1 / 32), 0, 1)
    for i in range(1, NEAR):
        weight = where(odds[i] < KNOWN, trust[i] + 1 / 32, 1 / 1024)
        weights[i] = weight * (2 if i < INNER else 1)
    middle = _weighted_median(values, weights, out)
    for i in range(NEAR):
        gaps[i] = abs(values[i] - middle)
    unit = 1 / (_weighted_median(gaps, weights, out) + facts[FLOOR])

    n = _glance(out, values, odds, facts, middle, unit)
    n = _colour(out, n, values, partners, facts, unit)
    if count > BRIEF:
        n = _surroundings(out, n, values, trust, middle, unit)
        n = _predictions(out, n, values, trust, gaps, middle, unit)
        n = _details(out, n, values, odds, gaps, middle, unit, count)
    for i in range(n):
        out[i] = rint(clip(out[i], -127, 127))


def _glance(
    out: Array, values: Array, odds: Array, facts: Array, middle: Array, unit: Array
) -> int:
    """The 5 × 5 square against its median and against the centre, and the centre in its plane."""
    own, height = values[0], abs(values[0] - middle)
    for i in range(NEAR):
        out[i] = only(odds[i] < KNOWN, _squash((values[i] - middle) * unit))
    for i in range(1, NEAR):
        out[NEAR - 1 + i] = _size(abs(values[i] - own) * (unit * 4)) - 32
    n = 2 * NEAR - 1
    for i in range(INNER):
        out[n + i] = _belief(odds[i])
    n += INNER
    out[n], out[n + 1] = _place(own, facts), _place(middle, facts)
    out[n + 2] = where(own < facts[HIGH], 0, 48)
    out[n + 3] = where(own > facts[LOW], 0, 48)
    out[n + 4] = _size(facts[TYPICAL] * unit * 8)
    out[n + 5] = _size(facts[STEP] * unit * 8)
    out[n + 6] = _size(facts[CONTRAST] * unit) * 0.5
    out[n + 7] = _size((facts[HIGH] - facts[LOW]) * unit) * 0.5
    out[n + 8] = _squash((middle - facts[BASE]) * unit)
    out[n + 9] = _size(most(middle - facts[LOW], 0) * unit) * 0.5
    out[n + 10] = _size(height * unit)
    out[n + 11] = _size(height / (facts[CONTRAST] + facts[FLOOR]) * 32)
    out[n + 12] = _size(height / (facts[TYPICAL] + facts[FLOOR]))
    out[n + 13] = _size((facts[HIGH] - own) * unit) * 0.5
    out[n + 14] = odds[0] * 0.5
    n += 15
    for i in range(PLAIN, FACTS):
        out[n - PLAIN + i] = facts[i]
    return n + FACTS - PLAIN


def _colour(out: Array, n: int, values: Array, partners: Array, facts: Array, unit: Array) -> int:
    """How two other channels change from the centre outwards, and how the colour does."""
    for first in range(0, 2 * PARTNER, PARTNER):
        for i in range(1, INNER):
            out[n + i - 1] = _squash((partners[first] - partners[first + i]) * unit)
        for k in range(4):
            i = SIDES[0, k]
            change = (values[0] - values[i]) - (partners[first] - partners[first + i])
            out[n + 8 + k] = only(facts[PLAIN] > 0, _squash(change * (unit * 2)))
        out[n + 12] = _belief(partners[first + INNER])
        out[n + 13] = only(facts[PLAIN] > 0, _place(partners[first], facts))
        n += 14
    return n


def _surroundings(
    out: Array, n: int, values: Array, trust: Array, middle: Array, unit: Array
) -> int:
    """Each ring and line as a whole: how rough and how trusted, and how like the centre."""
    own = values[0]
    for ring in range(1, len(RINGS)):
        same = trusted = spread = own * 0
        for i in range(RINGS[ring - 1], RINGS[ring]):
            same = same + where(abs(values[i] - own) * unit < 1 / 64, 1, 0)
            trusted = trusted + trust[i]
            spread = spread + trust[i] * _size(abs(values[i] - middle) * (unit * 2))
        share = 96 // int(RINGS[ring] - RINGS[ring - 1])
        out[n] = same * share
        out[n + 1] = 96 - trusted * share
        out[n + 2] = spread / (trusted + 0.25)
        n += 3
    for line in range(4):
        apart = own * 0
        for i in LINES[line]:
            apart = apart + least(_size(abs(values[i] - own) * (unit * 4)), 64)
        out[n + line] = apart * 0.125 - 32
    return n + 4


def _predictions(
    out: Array, n: int, values: Array, trust: Array, mended: Array, middle: Array, unit: Array
) -> int:
    """The centre against what its trusted neighbours predict, and how well that works nearby."""
    own = (values[0] - middle) * unit
    for i in range(1, NEAR):
        mended[i] = clip((values[i] - middle) * unit, -256, 256) * trust[i] * trust[i]
    smooth = own * 0
    for line in range(4):
        near = mended[LINES[line, 0]] + mended[LINES[line, 1]]
        far = mended[LINES[line, 2]] + mended[LINES[line, 3]]
        out[n + line] = _squash((own - near * 0.5) * 4)
        smooth = smooth + (near * 0.4 - far * 0.05 if line % 2 else near * -0.1)
    out[n + 4], out[n + 5] = _squash((own - smooth) * 4), _size(abs(own - smooth) * 4)
    rough = support = own * 0
    for i in range(1, NEAR):
        a, b, c, d = SIDES[i, 0], SIDES[i, 1], SIDES[i, 2], SIDES[i, 3]
        for one, other in ((a, d), (b, c)):
            weight = trust[i] * trust[one] * trust[other]
            bend = abs(values[i] * 2 - (values[one] + values[other]))
            rough, support = rough + weight * _size(bend * (unit * 2)), support + weight
    out[n + 6], out[n + 7] = rough / (support + 0.25), support * 2
    return n + 8


def _details(
    out: Array,
    n: int,
    values: Array,
    odds: Array,
    mended: Array,
    middle: Array,
    unit: Array,
    count: int,
) -> int:
    """Single neighbours: first the nearer ones, then for a witness those further out."""
    tallest = 1 / unit
    for i in range(NEAR):
        tallest = most(tallest, only(odds[i] < KNOWN, abs(values[i] - middle)))
    gain = 64 / tallest  # a linear scale shows the profile of a star
    for ring in range(2 if count > MEDIUM else 1):
        for i in range(INNER * ring, RINGS[ring + 1]):
            out[n], n = only(odds[i] < KNOWN, (values[i] - middle) * gain), n + 1
        for i in range(RINGS[ring], RINGS[ring + 1]):
            out[n], n = _squash(mended[i] * 2), n + 1
        for i in range(RINGS[ring + 1], RINGS[ring + 2]):
            out[n], n = _belief(odds[i]), n + 1
    for i in range(NEAR, WHOLE if count > MEDIUM else NEAR):
        out[n], n = only(odds[i] < KNOWN, _squash((values[i] - middle) * unit)), n + 1
    return n


def _weighted_median(values: Array, weights: Array, ranked: Array) -> Array:
    """Of the 24 near neighbours. The weights are multiples of 1/1024, so their sums are exact."""
    rank(ranked, values)
    total = weights[1] * 0
    for i in range(1, NEAR):
        total = total + weights[i]
    for half in (12, 6, 3, 2, 1):  # keep the half of `ranked` that the median is in
        pivot, odd, even = ranked[half - 1], total * 0, total * 0
        for i in range(1, NEAR, 2):
            odd = odd + only(values[i] > pivot, weights[i])
            even = even + only(values[i + 1] > pivot, weights[i + 1])
        higher = (odd + even) * 2 > total
        for i in range(half):
            ranked[i] = where(higher, ranked[half + i], ranked[i])
    return ranked[0] * 1  # not a view


def _belief(odds: Array) -> Array:
    return where(odds < KNOWN, clip(odds, -32, 32) + 32, 96)


def _place(value: Array, facts: Array) -> Array:
    """Where a value lies in the plane's range."""
    return (value - facts[LOW]) / (facts[HIGH] - facts[LOW] + facts[FLOOR]) * 96 - 48


def _squash(ratio: Array) -> Array:
    size = _size(abs(ratio))
    return where(ratio < 0, 0 - size, size)


def _size(ratio: Array) -> Array:
    return octaves(ratio + 1, 12)


def clip(row: Array, low: float, high: float) -> Array:
    return least(most(row, low), high)


# The `cpu` back end compiles these as they stand, and has its own versions of the rest.
PORTABLE: list[object] = [describe, _glance, _colour, _surroundings, _predictions, _weighted_median]
PORTABLE += [_details, _belief, _place, _squash, _size, clip]


def rank(out: Array, rows: Array) -> None:
    """Write each pixel's near neighbours to `out`, in rising order."""
    out[: NEAR - 1] = np.sort(rows[1:NEAR], axis=0)


def octaves(row: Array, unit: int) -> Array:
    """log2, straight between powers of two. Unlike the real one, it is the same on any device."""
    return (row.view(np.int32) - 0x3F800000).astype(np.float32) * (unit * 2.0**-23)


def where(test: Array, yes: Array, no: Array) -> Array:
    return np.where(test, np.float32(yes), np.float32(no))


def only(test: Array, row: Array) -> Array:
    return test * row


def least(a: Array, b: Array) -> Array:
    return np.minimum(a, b)


def most(a: Array, b: Array) -> Array:
    return np.maximum(a, b)


def rint(row: Array) -> Array:
    return np.rint(row)
