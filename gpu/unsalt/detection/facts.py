"""What the judge is told about a whole plane, and about each level in it."""

import math
import sys
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.features import TABULATED
from unsalt.backends.arrays.judging import LIMIT
from unsalt.detection.survey import Survey
from unsalt.layout import Array
from unsalt.tiles import scattered

SITES = 2**11  # runs of five pixels that are sampled
ROOM = 4 * SITES  # divided by this, their bends can be summed and stay finite
GREATEST = sys.float_info.max
WHITE = 0.85  # above this whiteness, sensor noise outweighs detail, and fainter spots can be told
DWARFING, CLEAR = 2**15, 3  # in sigmas: of a far value from the median, and of that from zero
BESIDE = 64  # it is lone if both its neighbours are so many times nearer than that
MOSTLY = 0.6  # the share of far values that must be lone, or in a run of one value
SEEN_AREA = 2**17  # the judge has met few larger scenes, so counts are scaled down to this area
FEW = 8  # except for the first so many, which mean the same in any area
OF_THE_FRAME, TALLIED = slice(10, 13), 5  # columns of the table: in the summary too, and updated
ALONGSIDE = np.array([1, 1, 1, 1, 0, 1, 1, 1, 1]) / 8


@dataclass(frozen=True)
class Measures:
    """Of a plane's pixels that are not known to be bad, in its own units."""

    hidden: bool  # whether any are
    low: float
    high: float
    base: float  # the median
    contrast: float  # the range without its far ends
    typical: float  # the noise, or failing that the finest detail: about a sigma
    whiteness: float  # 1 if it curves as much over one pixel as two; about half in a photograph
    step: float  # the least gap between values, or 0 if they are continuous

    @property
    def span(self) -> float:
        return min(self.high - self.low, GREATEST)

    @property
    def floor(self) -> float:
        """The least spread that any neighbourhood is taken to have."""
        size = self.contrast or self.span
        return max(self.typical / 4, self.step / 2, size / 2048) or abs(self.high) or 1.0

    @property
    def screening(self) -> tuple[float, float, float]:
        """What the screen adds to its threshold, and the least and the most that it may be.

        The least is 12 steps in a photograph, or 5 counts. The most matters in dense noise.
        """
        steps = min(max(5 * self.step, self.contrast / 16), 12 * self.step, self.span / 20)
        counts = min(5, self.span / 3) * (self.step == 1)
        return (
            0.3 * self.typical * (self.whiteness < WHITE) + self.floor,
            max(steps, counts, self.floor),
            0.22 * self.span,
        )


def measure(backend: Backend, planes: Array, known: Array, surveys: list[Survey]) -> list[Measures]:
    samples = backend.sample_clean(planes, known, _runs(planes.shape[1] * planes.shape[2]))
    ends = backend.census(planes, known)[:, :3]
    ends[ends[:, 0] > ends[:, 1], :2] = 0  # a plane with no pixels must not set the frame's scale
    return [
        _measure(runs / ROOM, masked > 0, low, high, found)
        for runs, (low, high, masked), found in zip(samples, ends.tolist(), surveys, strict=True)
    ]


@lru_cache(16)
def _runs(area: int) -> np.ndarray:
    starts = scattered(max(area - 4, 1), SITES)
    return np.asarray(np.minimum(starts + np.arange(5)[:, None], area - 1))


def _measure(runs: np.ndarray, hidden: bool, low: float, high: float, found: Survey) -> Measures:
    """`runs` holds the values over `ROOM`."""
    bends = (abs(runs[2 - gap] + runs[2 + gap] - 2 * runs[2]) for gap in (1, 2))
    values, *curves = (each[: each.searchsorted(np.nan)] for each in np.sort([runs[2], *bends]))
    if not values.size:
        return Measures(hidden, low, high, low, 0, 0, 0, 0)
    # From the smaller two thirds, this is sigma if they are Gaussian noise.
    near, far = (
        0.91 * float(each[: len(each) * 2 // 3 + 1].mean()) if each.size else 0 for each in curves
    )
    tones = found.levels.values[found.levels.exact & (found.pairs.mass > 0)]
    listed = found.levels.listed and len(tones) > 1
    step = 2 * float(np.diff(tones / 2).min()) if listed else found.levels.quantum
    bulk = _bulk(runs, values, near, found.levels.quantum)
    bottom, base, top = (ROOM * bulk).clip(low, high).tolist()
    sizes = top - bottom, min(ROOM * near, high - low), step
    contrast, typical, step = (min(size, GREATEST) for size in sizes)
    return Measures(hidden, low, high, base, contrast, typical, near / (far or math.inf), step)


def _bulk(runs: np.ndarray, values: np.ndarray, noise: float, quantum: float) -> np.ndarray:
    """The median of the runs' sorted values, between the ends of all but a few.

    Those that dwarf the noise would hide all else, and do not count if they form no picture: lone
    corrupted floats, or a gap of one value. But what scatters about zero may be errors of rounding.
    """

    def ends(some: np.ndarray) -> np.ndarray:
        return some[[len(some) // 100, len(some) // 2, -1 - len(some) // 100]]

    bottom, base, top = ends(values).tolist()
    reach = DWARFING * noise + 4 * abs(base)
    if top - bottom > reach and noise > 0 and (quantum or abs(base) > CLEAR * noise):
        far = runs[:, abs(runs[2] - base) > reach]
        lone = ~(abs(far[[1, 3]] - base) > reach / BESIDE).any(0)
        if np.count_nonzero(lone | (far == far[2]).all(0)) > MOSTLY * len(lone):
            values = values[abs(values - base) <= reach]
    return ends(values)


def tabulate(
    found: Survey, measures: Measures, gain: float, bias: float, channels: int
) -> np.ndarray:
    """A row for each level, as `features` lists them. `update` fills in the last five columns."""
    m, pairs = measures, found.pairs
    sizes = [size * gain for size in (m.floor, m.typical, m.contrast)]
    values = [value * gain - bias for value in (m.low, m.high, m.base)]
    plane = [
        48 * (channels > 1),
        48 * (m.step == 1),
        8 * math.log2(max(int(np.count_nonzero(pairs.mass)), 1)) - 32,
        6 * math.log2(min(found.size, SEEN_AREA)) - 72,
        96 * math.sqrt(found.rates.sum()),
        96 * math.sqrt(found.settled),
        160 * (min(m.whiteness, 1.3) - 0.8),
    ]
    by_level = [
        48 * found.levels.exact,
        _rare(found.rates),
        64 * found.rates / (pairs.frequency + 1e-12),
        _rare(pairs.frequency),
        _rare(pairs.beside(found.rates == 0).far),
        8 * np.arcsinh(pairs.self_score),
    ]
    table = np.zeros((LEVELS, TABULATED), np.float32)
    table[:, :14] = np.clip([*sizes, *values, m.step * gain, *plane], -LIMIT, LIMIT)
    table[:, 0] = max(table[0, 0], 1 / LIMIT)
    table[:, 14:20] = np.transpose(by_level)
    return table


def update(table: np.ndarray, found: Survey, believed: np.ndarray, looks: int) -> None:
    """Tell how many pixels of each level are believed to be noise, after so many looks."""
    counts = believed, np.convolve(believed, ALONGSIDE, "same"), np.full(LEVELS, believed.sum())
    table[:, -5:-2] = counted(np.array(counts), found.size).T
    table[:, -2] = 64 * np.minimum(believed / (found.pairs.frequency * found.size + 1), 1)
    table[:, -1] = 24 * min(looks, 3)


def counted(count: np.ndarray, area: int) -> np.ndarray:
    """A count of pixels as a feature."""
    share = min(SEEN_AREA / area, 1)
    return np.asarray(6 * np.log2(1 + count * share + np.minimum(count, FEW) * (1 - share)))


def _rare(rate: np.ndarray) -> np.ndarray:
    return np.asarray(6 * np.log2(1 + rate * 2**14))
