"""Describe a plane of any dtype with 256 levels, so that one histogram serves them all."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.layout import Array, real_dtype
from unsalt.report import Noise
from unsalt.tiles import scattered

SAMPLE = 2**14
MOST_SPIKES = 48  # each takes two levels: its own, and one for the values just above it
NEAR = 0.047  # of the range: a true neighbour that is so near a value speaks for it
NARROWEST = 1e-200  # of the range: a count can be divided by this and stay finite


@dataclass(frozen=True, eq=False)
class Levels:
    """Level i holds the values from `edges[i]` up to the next edge. Unused edges are infinite."""

    edges: np.ndarray
    exact: np.ndarray  # whether a level holds one value only
    low: float
    high: float
    quantum: float  # the least step between values: 1 for integers, 0 for floats
    listed: bool = False  # whether every value seen has an exact level

    @cached_property
    def values(self) -> np.ndarray:
        return np.asarray(self.edges.astype(np.float64).clip(self.low, self.high))

    @cached_property
    def positions(self) -> np.ndarray:
        """Where each level starts, as a share of the range."""
        return np.asarray((self.values / 2 - self.low / 2) / self.radius)

    @cached_property
    def widths(self) -> np.ndarray:
        """As shares of the range."""
        halves = np.diff(self.values / 2, append=self.high / 2 + self.quantum / 2)
        return np.asarray(halves / self.radius)

    @cached_property
    def ends(self) -> np.ndarray:
        """The levels at the two ends of the range."""
        return np.asarray((self.values <= self.low) | (self.values >= self.high))

    @property
    def radius(self) -> float:
        """Half of the range, as the whole may overflow. It is never 0."""
        return self.high / 2 + self.quantum / 2 - self.low / 2 or 1.0

    @cached_property
    def sizes(self) -> np.ndarray:
        """What to divide counts by, to compare levels. It is 0 for those that nothing falls in."""
        if self.listed:
            return self.exact.astype(np.float64)
        sizes = np.where(self.exact, 1e-9 + self.quantum / 2 / self.radius, self.widths)
        return np.asarray(np.maximum(sizes, NARROWEST * (sizes > 0)))

    def pool(self, amounts: np.ndarray, parts: int) -> np.ndarray:
        """The sum of the levels' amounts in each of so many equal parts of the range."""
        return np.bincount((self.positions * parts).astype(int).clip(0, parts - 1), amounts, parts)

    def near(self, level: int) -> np.ndarray:
        return np.asarray(abs(self.positions - self.positions[level]) <= NEAR)

    def at_an_end(self, run: np.ndarray) -> bool:
        """Whether a rising run of levels touches either end of the range."""
        return bool(self.values[run[0]] <= self.low or self.values[run[-1]] >= self.high)

    def describe(self, chosen: np.ndarray) -> Noise:
        """Name the noise whose impulses take the chosen levels."""
        if not chosen.any():
            return Noise()
        number = int if self.quantum else float
        values = tuple(number(value) for value in self.values[chosen & self.exact].tolist())
        bounds = [*self.values.tolist(), self.high + self.quantum]
        ranges = tuple(
            (number(bounds[start]), number(bounds[stop] - self.quantum))
            for start, stop in runs(chosen & ~self.exact)
        )
        at_the_ends = not ranges and set(values) <= {self.low, self.high}
        return Noise("salt-and-pepper" if at_the_ends else "fixed-values", values, ranges)


BYTES = Levels(np.arange(LEVELS, dtype=np.float32), np.ones(LEVELS, bool), 0, 255, 1, True)


def runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each stretch of True."""
    padded = np.concatenate([[False], flags, [False]])
    changes = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))


def quantile(numbers: np.ndarray, share: float) -> float:
    """As NumPy's, which takes ten times as long on so few."""
    ranked, (rank, part) = np.sort(numbers), divmod((len(numbers) - 1) * share, 1)
    low, high = ranked[int(rank)], ranked[int(rank) + (part > 0)]
    return float(low + (high - low) * part)


def choose(backend: Backend, planes: Array, known: Array, whole: bool) -> list[Levels]:
    """Levels for each plane, from a sample of its pixels. `whole` says that they are integers."""
    if planes.dtype == np.uint8:
        return [BYTES] * len(planes)
    places = scattered(planes.shape[1] * planes.shape[2], SAMPLE)
    samples = backend.sample_clean(planes, known, places, real_dtype(planes.dtype))
    return [_from_sample(each[~np.isnan(each)], whole) for each in samples]


def even(low: float, high: float, dtype: np.dtype, whole: bool) -> Levels:
    """The plain division of a range into 256, which rounds scaled 8-bit data back to its bytes."""
    if dtype == np.uint8:
        return BYTES
    edges = 2 * (low / 2 + (np.arange(LEVELS) - 0.5).clip(0) * (high / 510 - low / 510))
    edges = np.ceil(edges) if whole else edges
    return Levels(edges.astype(real_dtype(dtype)), np.zeros(LEVELS, bool), low, high, float(whole))


def _from_sample(sample: np.ndarray, whole: bool) -> Levels:
    # A GPU reads a subnormal number as 0, so no edge may be one.
    tiny = np.finfo(sample.dtype).smallest_normal
    sample = np.where(abs(sample) < tiny, 0, sample)
    values, counts = np.unique(
        sample if sample.size else np.zeros(1, sample.dtype), return_counts=True
    )
    if len(values) <= LEVELS:
        exact = edges = values
        closed = values[np.argsort(-counts, kind="stable")]
    else:
        closed = exact = np.union1d(values[[0, -1]], _spikes(values, counts))
        share = np.linspace(0, 1, (LEVELS - 2 * len(exact) - 1) // 2, endpoint=False)
        by_count = values[np.searchsorted(np.cumsum(counts), share * sample.size)]
        by_value = (values[0] * (1 - share) + values[-1] * share).astype(values.dtype)
        edges = np.unique(
            np.concatenate([exact, by_count, np.ceil(by_value) if whole else by_value])
        )
    # Values that the sample missed must not join a level that may turn out to be noise.
    with np.errstate(over="ignore"):
        above = closed + 1 if whole else np.nextafter(closed, np.inf)
    above = np.where(abs(above) < tiny, tiny * (closed == 0), above)
    spare = np.concatenate([np.full(1, -np.inf, values.dtype), above[~np.isin(above, edges)]])
    edges = np.union1d(edges, spare[: LEVELS - len(edges)])
    edges = np.pad(edges, (0, LEVELS - len(edges)), constant_values=np.inf)
    low, high, listed = float(values[0]), float(values[-1]), len(values) <= LEVELS
    return Levels(edges, np.isin(edges, exact), low, high, float(whole), listed)


def _spikes(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The values that are much commoner than those next to them."""
    padded = np.pad(counts, 4, constant_values=1)
    common = np.flatnonzero(counts >= 4)
    usual = np.median(padded[common[:, None] + np.arange(9)], axis=1)
    spikes = common[counts[common] >= 4 * usual]
    return np.asarray(values[spikes[np.argsort(-counts[spikes], kind="stable")[:MOST_SPIKES]]])
