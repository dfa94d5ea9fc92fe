"""The histogram of adjacent pairs, and the rates that can be read from it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from unsalt.backends.arrays.counting import LEVELS, Counting

CLUMPED = 5.7  # standard errors
CORRELATION = 0.03  # the most that strewn levels may have between neighbours, beyond chance

_OWN = np.arange(LEVELS)


class Rates(NamedTuple):
    """How often each level turns up beside trusted pixels that are unlike it."""

    far: np.ndarray  # beside the half of them that is least like it
    error: np.ndarray  # the standard error of `far`
    least: np.ndarray  # `far`, or less where one group of neighbours proves that


class Pairs:
    """`counts[a, b]` is how often level a lies beside, above or below level b."""

    def __init__(self, backend: Counting, one_way: np.ndarray) -> None:
        self._backend = backend
        self.counts = backend.both_ways(one_way)  # whole numbers, summed exactly
        self.mass = self.counts.sum(0).astype(np.float64)
        self.total = float(self.mass.sum())
        self.frequency = self.mass / max(self.total, 1)
        self._last: tuple[bytes, Rates] | None = None

    @cached_property
    def extremes(self) -> np.ndarray:
        """The lowest and the highest level that were counted."""
        seen = self.frequency.nonzero()[0]
        return np.asarray(seen[[0, -1]]) if len(seen) else np.zeros(2, int)

    @cached_property
    def commonest(self) -> np.ndarray:
        return np.asarray(self.frequency.argmax() == _OWN)

    @cached_property
    def self_excess(self) -> np.ndarray:
        """The share of all pairs by which each level lies beside itself more than by chance."""
        return np.asarray(self.counts.diagonal() / max(self.total, 1) - self.frequency**2)

    @cached_property
    def self_score(self) -> np.ndarray:
        """The same excess, in standard errors."""
        spread = np.sqrt(2 * self.total * (self.frequency * (1 - self.frequency)) ** 2 + 1)
        return np.asarray(self.self_excess * self.total / spread)

    @cached_property
    def clumped(self) -> np.ndarray:
        """The levels that lie beside themselves far too often to be all noise."""
        return self.self_score > CLUMPED

    def are_strewn(self, chosen: np.ndarray) -> bool:
        """Whether these levels, taken as one, ignore each other. The sky between stars does not."""
        share = self.frequency[chosen].sum()
        excess = self.counts[chosen][:, chosen].sum() / self.total - share**2
        return bool(abs(excess) < (CORRELATION + 4 / self.total**0.5) * share * (1 - share))

    def scatter(self, frequency: np.ndarray | float) -> np.ndarray:
        """The standard error of a level's frequency. Each pixel is in four pairs."""
        return np.asarray(np.sqrt(4 * frequency / self.total))

    def slopes(self, chosen: np.ndarray) -> tuple[float, np.ndarray]:
        """How many pairs these levels form. The weights, times rising values, sum their gaps."""
        sums = self._backend.pool(self.counts, chosen, 0 * _OWN, _OWN)
        every, lower = sums[:-1].sum(0) * chosen, sums[-1].astype(np.float64)
        return float(every.sum()), 2 * (2 * lower + self.counts.diagonal() - every) * chosen

    def beside(self, trusted: np.ndarray) -> Rates:
        if self._last is None or self._last[0] != trusted.tobytes():
            rates = self._backend.rates(self.counts, self.mass * trusted)
            self._last = trusted.tobytes(), Rates(*rates)
        return self._last[1]


def above_surroundings(rates: np.ndarray) -> np.ndarray:
    """By how much each level exceeds the median of the three on either side."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(rates, 3, "reflect"), 7)
    return np.asarray(rates - np.median(np.delete(around, 3, axis=1), axis=1))
