"""Many short FFTs side by side, so that every butterfly is a long vector loop."""

from unsalt.backends.cpu.compiling import fused
from unsalt.layout import Array


@fused
def forward(data: Array, twiddles: Array) -> None:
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
def inverse(data: Array, twiddles: Array) -> None:
    """Undo `forward`, but for a factor of the length."""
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
