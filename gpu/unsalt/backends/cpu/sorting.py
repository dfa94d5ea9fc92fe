"""`features.rank` for a group of lanes, as a sorting network that stays in the registers."""

# mypy: allow-untyped-decorators

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from unsalt.backends.arrays import features
from unsalt.backends.cpu.lanes import SPACIOUS, WIDTH, least, most


def _comparisons(first: int, size: int) -> Iterator[tuple[int, int]]:
    """Batcher's sorting network for a power of two. Depth first, so that few rows are live."""

    def merge(start: int, step: int) -> Iterator[tuple[int, int]]:
        if 2 * step < size:
            yield from merge(start, 2 * step)
            yield from merge(start + step, 2 * step)
            yield from ((i, i + step) for i in range(start + step, first + size - step, 2 * step))
        else:
            yield start, start + step

    if size > 1:
        yield from _comparisons(first, size // 2)
        yield from _comparisons(first + size // 2, size // 2)
        yield from merge(first, 1)


@intrinsic
def rank(_: Any, out: Any, rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts, count = 1 if SPACIOUS else 2, features.NEAR - 1
        register = ir.VectorType(ir.FloatType(), WIDTH // parts).as_pointer()

        def row(which: int, n: int) -> Any:
            return builder.gep(builder.bitcast(arguments[which], register), [ir.IntType(32)(n)])

        for part in range(parts):
            held = [builder.load(row(1, (n + 1) * parts + part)) for n in range(count)]
            for i, j in _comparisons(0, 32):
                if j < count:
                    held[i], held[j] = (emit(builder, held[i], held[j]) for emit in (least, most))
            for n, each in enumerate(held):
                builder.store(each, row(0, n * parts + part))

    return types.void(out, rows), generate
