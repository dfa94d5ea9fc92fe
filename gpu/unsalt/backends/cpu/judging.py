"""Kernels for `arrays/judging.py`. They read planes that are padded by reflection."""

import numpy as np

from unsalt.backends.arrays.judging import (
    BLEND,
    CLIMB,
    CLOSE,
    DARK,
    FAR,
    OUTER_CONTEXTS,
    PAIR_NOISE,
    SAME,
    SHARP,
    TALL,
    TOWERING,
    UNHEARD_OF,
)
from unsalt.backends.arrays.stencils import reflected
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.runtime import frozen
from unsalt.backends.cpu.stencils import Stencils, blur_row, mirror
from unsalt.layout import Array

f4 = np.float32


class Judging(Stencils):
    def predict(
        self, image: Array, weight: Array, taps: np.ndarray, prior: Array, pull: float
    ) -> Array:
        out, (rows, columns) = (
            np.empty_like(image),
            (reflected(n, len(taps) // 2) for n in image.shape),
        )
        planes = frozen(weight * image), frozen(weight), frozen(prior)
        _predict(
            out, planes, f4(pull), frozen(taps), rows, columns, np.empty((2, len(columns)), f4)
        )
        return out

    def trust(
        self,
        image: Array,
        trusted: Array,
        error: Array,
        scale: Array,
        odds: Array,
        model: np.ndarray,
    ) -> Array:
        out, planes = np.empty_like(image), (frozen(error), frozen(scale), frozen(odds))
        _trust(out, _padded(image, 1), _padded(trusted, 1), planes, tuple(model))
        return out

    def prominence(
        self, image: Array, narrow: Array, wide: Array, sigma: Array, limits: np.ndarray
    ) -> Array:
        out, planes = np.empty(image.shape, np.uint8), (frozen(narrow), frozen(wide), frozen(sigma))
        _prominence(out, _padded(image, 1), planes, tuple(limits))
        return out

    def contexts(self, roles: Array) -> Array:
        out = np.empty(roles.shape, np.int32)
        _contexts(out, _padded(roles, 3), np.empty((4, roles.shape[1] + 6), np.int32))
        return out


def _padded(plane: Array, reach: int) -> Array:
    rows, columns = (reflected(length, reach) for length in plane.shape)
    out = np.empty((len(rows), len(columns)), plane.dtype)
    _pad(out, frozen(plane), rows, columns, reach)
    return out


@exact
def _pad(out: Array, plane: Array, rows: Array, columns: Array, reach: int) -> None:
    for y in range(len(rows)):
        target, source = out[y, reach:], plane[rows[y]]
        for x in range(len(source)):
            target[x] = source[x]
        mirror(out[y], columns, reach)


@exact
def _predict(
    out: Array, planes: Array, pull: f4, taps: Array, rows: Array, columns: Array, lines: Array
) -> None:
    weighted, weight, prior = planes
    support = lines[1, : out.shape[1]]
    for y in range(len(out)):
        blur_row(out[y], weighted, taps, rows[y:], columns, lines[0])
        blur_row(support, weight, taps, rows[y:], columns, lines[0])
        _divide(out[y], support, weighted[y], weight[y], prior[y], pull)


@exact
def _divide(
    out: Array, support: Array, weighted: Array, weight: Array, prior: Array, pull: f4
) -> None:
    for x in range(len(out)):
        total = out[x] - weighted[x] + pull * prior[x]
        out[x] = total / (max(support[x] - weight[x], f4(0)) + pull)


@exact
def _trust(out: Array, image: Array, trusted: Array, planes: Array, model: Array) -> None:
    gain, floor, _, _, _, diagonal, doubt, lines = model
    for y in range(len(out)):
        row, error, scale, odds = out[y], planes[0][y], planes[1][y], planes[2][y]
        top, middle, low = image[y], image[y + 1], image[y + 2]
        above, beside, below = trusted[y], trusted[y + 1], trusted[y + 2]
        for x in range(len(row)):
            own, s = middle[x + 1], scale[x]
            w0, w1 = beside[x + 2] * beside[x], below[x + 1] * above[x + 1]
            w2, w3 = below[x + 2] * above[x] * diagonal, below[x] * above[x + 2] * diagonal
            along = w0 * _on_line(own, middle[x + 2], middle[x], s, model)
            along += w1 * _on_line(own, low[x + 1], top[x + 1], s, model)
            along += w2 * _on_line(own, low[x + 2], top[x], s, model)
            along += w3 * _on_line(own, low[x], top[x + 2], s, model)
            signal = _heavy_tailed(error[x], s * gain + floor)
            signal = signal + lines * along / (doubt + w0 + w1 + w2 + w3) + f4(UNHEARD_OF)
            row[x] = signal / (signal + odds[x])


@exact
def _on_line(own: Array, a: Array, b: Array, scale: Array, model: Array) -> Array:
    width = scale * model[2] + model[3] + abs(a - b) * model[4]
    return _heavy_tailed(own - (a + b) * f4(0.5), width)


@exact
def _heavy_tailed(error: Array, width: Array) -> Array:
    inverse = f4(1) / width
    ratio = error * inverse
    bell = f4(1) / (f4(1) + ratio * ratio)
    return bell * bell * bell * inverse


@exact
def _prominence(out: Array, image: Array, planes: Array, limits: Array) -> None:
    weight, sharpness, tall = limits
    for y in range(len(out)):
        row, narrow, wide, sigma = out[y], planes[0][y], planes[1][y], planes[2][y]
        top, middle, low = image[y], image[y + 1], image[y + 2]
        for x in range(len(row)):
            own = middle[x + 1]
            near, far = own - narrow[x], own - wide[x]
            broad = abs(far) * weight if abs(far) * weight > sigma[x] * f4(TOWERING) else f4(0)
            excess = far if broad > abs(near) else near
            a, b = middle[x] + middle[x + 2], top[x + 1] + low[x + 1]
            c, d = top[x] + low[x + 2], top[x + 2] + low[x]
            flattest = min(min(a, b), min(c, d)) if excess < 0 else max(max(a, b), max(c, d))
            rise = own - (flattest * f4(8) + ((a + b) + (c + d))) * f4(BLEND)
            full = max(abs(excess), min(abs(far), abs(near) * f4(CLIMB)))
            sharp = (-rise if excess < 0 else rise) > full * sharpness - sigma[x] * f4(PAIR_NOISE)
            steps = max(broad, abs(near)) / sigma[x] * f4(4) - f4(5)
            flags = DARK * (excess < 0) + SHARP * sharp + TALL * (min(abs(near), abs(far)) > tall)
            row[x] = np.int32(min(max(steps, f4(0)), f4(31))) + flags


@exact
def _contexts(out: Array, roles: Array, sums: Array) -> None:
    own, pair, seven = sums[0], sums[1], sums[2]
    for y in range(len(out)):
        sums[:] = 0
        _add_roles(own, roles[y + 3])
        for dy in range(7):
            _add_roles(seven, roles[y + dy])
        _add_roles(pair, roles[y + 2])
        _add_roles(pair, roles[y + 4])
        _code_row(out[y], own, pair, seven)


@exact
def _add_roles(total: Array, roles: Array) -> None:
    for x in range(len(roles)):
        total[x] += (roles[x] == SAME) + 64 * (roles[x] == FAR) + 4096 * (roles[x] == CLOSE)


@exact
def _code_row(out: Array, own: Array, pair: Array, seven: Array) -> None:
    for x in range(len(out)):
        sides, corners = own[x + 2] + own[x + 4] + pair[x + 3], pair[x + 2] + pair[x + 4]
        ring = -(sides + corners + own[x + 3])
        for dx in range(7):
            ring += seven[x + dx]
        inner = (
            (sides & 63) * 125 + (sides >> 6 & 63) * 25 + (corners & 63) * 5 + (corners >> 6 & 63)
        )
        inner = inner * 3 + min((((sides + corners) >> 12) + 1) >> 1, 2)
        outer = ((ring & 63) * 3 >> 4) * 3 + min(((ring >> 6 & 63) + 6) >> 3, 2)
        out[x] = (inner * OUTER_CONTEXTS + outer) * 2 + (own[x + 3] & 1)
