"""The kernel for `arrays/contexts.py`."""

import numpy as np

from unsalt.backends.arrays.contexts import CLOSE, FAR, OUTER_CONTEXTS, SAME
from unsalt.backends.cpu.compiling import exact
from unsalt.backends.cpu.runtime import Threaded
from unsalt.layout import Array


class Contexts(Threaded):
    def contexts(self, roles: Array) -> Array:
        out, sums = np.empty(roles.shape, np.int32), np.empty((3, roles.shape[1] + 6), np.int32)
        _contexts(out, np.ascontiguousarray(np.pad(roles, 3, "reflect")), sums)
        return out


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
