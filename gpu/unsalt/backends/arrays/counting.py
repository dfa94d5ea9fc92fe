"""Histograms of a plane's levels. Each is small enough to be read back and studied on the host.

A level is an index into `edges`: the last of those 256 rising values that a pixel is not below.
"""

import numpy as np

from unsalt.backends.base import Device
from unsalt.layout import Array

LEVELS = 256
GROUP = 16  # neighbours are pooled in groups of this many levels


class Counting(Device):
    def levels(self, plane: Array, edges: np.ndarray) -> Array:
        if plane.dtype == np.uint8:
            return plane
        return self._search(plane, edges)

    def lookup(self, plane: Array, edges: np.ndarray, table: np.ndarray) -> Array:
        """The entry of `table` for each pixel's level."""
        return self.upload(table)[self.levels(plane, edges)]

    def pairs(self, planes: Array, mask: Array, edges: np.ndarray, step: int) -> np.ndarray:
        """Per plane, how often one level has another to its right or below it.

        Only every `step`-th row is visited, and masked pixels are left out.
        """
        counts = []
        for plane, hidden, bounds in zip(planes, mask, edges, strict=True):
            levels = self.levels(plane, bounds).astype(np.int32)
            levels = self.xp.where(hidden, LEVELS * LEVELS, levels)
            right = levels[::step, :-1] * LEVELS + levels[::step, 1:]
            below = levels[:-1:step] * LEVELS + levels[1::step]
            codes = self.xp.concatenate([right.ravel(), below.ravel()])
            counts.append(np.bincount(codes, minlength=LEVELS * LEVELS)[: LEVELS * LEVELS])
        return np.stack(counts).reshape(-1, LEVELS, LEVELS)

    def both_ways(self, one_way: np.ndarray) -> np.ndarray:
        """On the host, one plane's `pairs` with no regard to order, as float32."""
        return np.asarray(np.add(one_way, one_way.T, dtype=np.float32))

    def pool(
        self, pairs: np.ndarray, trusted: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> np.ndarray:
        """On the host, each level's trusted neighbours: by group, then from `first` to `last`."""
        pairs, own = pairs * trusted[:, None], np.arange(LEVELS)[:, None]
        near = (pairs * ((own >= first) & (own < last))).sum(0)
        return np.vstack([pairs.reshape(-1, GROUP, LEVELS).sum(1), near])

    def rates(self, pairs: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """On the host, the rows of `detection.pairs.Rates`. Only trusted levels have a `mass`."""
        below, own = np.concatenate([[0], mass.cumsum()]), np.arange(LEVELS)
        # The near half of the other trusted pixels runs from level `first` up to `last`.
        half, middles = (below[-1] - mass) / 2, below[:-1] + mass / 2
        start = np.minimum(np.maximum(below[:-1] - half / 2, 0), half)
        first = np.minimum(middles.searchsorted(start, "right"), own)
        last = np.maximum(middles.searchsorted(start + half + mass, "left"), own + 1)
        sums = self.pool(pairs, mass > 0, first, last).astype(np.float64)
        groups, count = sums[:-1], sums[:-1].sum(0) - sums[-1]
        total = np.maximum(below[-1] - below[last] + below[first], 1)
        far = count / total

        sizes = np.maximum(below[GROUP::GROUP] - below[:-1:GROUP], 1e-9)
        bounds = (groups + 4.5 * np.sqrt(groups) + 10) / sizes[:, None]
        tightest = bounds.argmin(0)
        fewest = groups[tightest, own]
        proven = (fewest + 1.5 * np.sqrt(fewest) + 1) / sizes[tightest]  # a minimum runs low
        least = np.where(bounds[tightest, own] < far, proven, far)
        return np.stack([far, np.sqrt(1.5 * count + 5) / total, least])

    def histogram(self, levels: Array) -> np.ndarray:
        """On the host, how often each byte occurs."""
        return np.bincount(levels.ravel(), minlength=LEVELS)

    def places(self, codes: Array, low: int, high: int) -> Array:
        """The flat indices of the bytes, signed or not, that are from `low` to `high`."""
        return self.xp.flatnonzero((codes >= low) & (codes <= high))

    def take(self, array: Array, places: Array) -> Array:
        return array.take(places)

    def union(self, parts: list[Array]) -> Array:
        """All these places, rising and each once."""
        places = self.xp.sort(self.xp.concatenate(parts))
        return self.xp.concatenate([places[:1], places[1:][places[1:] != places[:-1]]])

    def spare_lines(
        self, mask: Array, plane: Array, values: np.ndarray, share: float, length: int
    ) -> None:
        """Unmask a true line of either of two values, which noise has at rates `share : 1 - share`.

        A line is a run of them of at least `length`, across or down, that has one of them more
        often than noise would, by two standard errors.
        """
        for flags, pixels in ((mask, plane), (mask.T, plane.T)):
            either = np.pad((pixels == values[0]) | (pixels == values[1]), ((0, 0), (1, 1)))
            starts, stops = np.flatnonzero(either[:, 1:] != either[:, :-1]).reshape(-1, 2).T
            for start, stop in zip(
                *(at[stops - starts >= length] for at in (starts, stops)), strict=True
            ):
                y, x = divmod(start, pixels.shape[1] + 1)
                run = np.s_[y, x : x + stop - start]
                excess = np.count_nonzero(pixels[run] == values[0]) - share * (stop - start)
                if excess * excess >= 4 * share * (1 - share) * (stop - start):
                    flags[run] &= pixels[run] != values[int(excess < 0)]

    def _search(self, values: Array, edges: np.ndarray) -> Array:
        bounds = self.upload(edges[1:])
        return self.xp.searchsorted(bounds, values.astype(edges.dtype), side="right")
