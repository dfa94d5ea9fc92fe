"""What the histogram of adjacent pairs says about a plane, and how much of that is beyond doubt."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.detection import dense, fellows, levels
from unsalt.detection.levels import Levels
from unsalt.detection.pairs import Pairs
from unsalt.layout import Array
from unsalt.report import Noise

SURVEYED, LEAST_ROWS = 2**16, 64  # pairs are counted on spaced rows, with this many pixels

# These were chosen on the tuning images and on simulated scenes.
PURE = 0.85  # a level is as good as all noise when noise explains this share of it
MOSTLY = 0.7  # or this share, where dense noise has been confirmed
INDEPENDENT = 4.5  # and it lies beside itself as often as by chance, within so many standard errors
LEAST_DENSITY = 0.02  # highlights and full stops can pass for anything sparser
CORRELATION = 0.03  # the most that pure levels may have between neighbours, beyond chance
DENSE, AMPLE = 0.3, 2**15  # values inside the range need this density, and this many pairs
SEVERAL, PLENTY = 4, 0.2  # so many pure levels, at this density, need no verdict beside a picture
LEAST_TONES = 8  # counts, dithering and codes ignore their neighbours too, but leave no picture
COHERENT = 1.4  # in a picture, any two pixels differ by this many times what neighbours do
SMOOTH, FEWEST_TONES = 3.0, 1.5  # that ratio where there is no doubt, and the tones of a drawing
FAINT, PLAIN = 1.2, 2.0  # the same ratio for an accused level: let off below, and confirmed above
APART = 1e6  # and where no two tones touch, as the numbered objects of a mask do not
LEAST_PAIRS = 40  # to measure those
UNBROKEN = 0.8  # a bell has this share of the levels that it spans
TAPERING = 2.5  # and its top is this many times as high as its sides
GRADUAL = 0.6  # or the levels just outside it are this common, against those just inside
LOOSE = 1.35  # below this coherence there is no picture: even thin print has more
KIN = 0.75  # of the pairs that dense noise leaves whole, a picture forms at least this share
ASTRAY, GREYS = 0.05, 16  # how far the ground's share may differ beside strays; a few tones
BLANK = 0.96  # with this share of a plane in one level, the rest may be a few marks on it

CROWDED = 0.45  # with this share of a frame known to be bad, its medians are no use to a screen
HOPELESS = 0.995  # with this share of a plane flagged, no picture is left to repair it from
LEAST_SPARED = 0.03  # rates that leave less were measured too high
AMPLE_NOISE, FLOOR = 0.05, 0.004  # densities, of certain noise and of random values beneath it

BY_CHANCE = 1e-3  # how often noise may leave a run in a plane that is then kept as a line
SHORTEST_LINE = 16
LOPSIDED = 0.4  # if one end has less than this share of the noise, the other may hold lines


@dataclass(frozen=True, eq=False)
class Survey:
    levels: Levels
    pairs: Pairs
    size: int  # how many pixels they stand for: all but the holes
    rates: np.ndarray  # per level, the share of all pixels that seem to be impulses of that value
    pure: np.ndarray  # the levels that seem to be nothing else
    certain: np.ndarray  # and those of them that need no further look
    coherence: float = math.nan  # of the levels that are not accused: see `COHERENT`
    holes: Array | None = None  # the pixels that are known to be bad, if the pairs met any
    riddled: bool = False  # whether they take `CROWDED` of the other pixels' neighbours

    def around(self, backend: Backend, holes: Array) -> "Survey":
        """Of a plane in which these pixels are missing."""
        size = holes.size - int(backend.download(holes.sum()))
        return replace(self, size=max(size, 1), holes=holes)

    @cached_property
    def doubtful(self) -> np.ndarray:
        """The accused levels that are left to the judge."""
        return np.asarray((self.rates > 0) & ~self.certain)

    @cached_property
    def settled(self) -> float:
        """The share of all pixels that are certain."""
        return float(self.rates[self.certain].sum())

    @property
    def spared(self) -> float:
        """The share of all pixels that are no impulses."""
        return max(1 - float(self.rates.sum()), LEAST_SPARED)

    @property
    def floor(self) -> float:
        """The density of random values, as far as the levels that are not accused show it."""
        thinnest = self.pairs.beside(self.rates == 0).far[self.rates == 0]
        return float(np.sort(thinnest)[len(thinnest) // 4] * LEVELS)

    @cached_property
    def has_two_tones(self) -> bool:
        return bool(np.count_nonzero(self.pairs.mass) == 2)

    @property
    def is_half_done(self) -> bool:
        """Whether some of the noise is certain, which bears out the accusation of the rest."""
        return self.settled > AMPLE_NOISE and bool(self.doubtful.any())

    @property
    def has_a_set(self) -> bool:
        """Whether much of a plain picture is hidden by several values that seem to be all noise."""
        several = np.count_nonzero(self.pure) >= SEVERAL and self.rates @ self.pure > PLENTY
        strewn = several and self.pairs.total > AMPLE and _are_strewn(self.pairs, self.pure)
        return bool(strewn and self.leaves_a_picture)

    @property
    def leaves_a_picture(self) -> bool:
        """Whether the levels that are not accused plainly form one, with no other noise in it."""
        rest = self.rates == 0
        return bool(
            self.coherence > SMOOTH
            and (self.coherence < APART or variety(self.pairs.frequency[rest]) < LEAST_TONES)
            and not self.paper.any()
            and self.pairs.frequency.max() < BLANK
            and variety(self.pairs.frequency[rest]) > FEWEST_TONES
            and self.pairs.beside(rest).least[rest].max() < FLOOR
        )

    @property
    def is_blank(self) -> bool:
        return bool(_blank(self.pairs, self.rates).any())

    @cached_property
    def dominant(self) -> np.ndarray:
        """A level that is most of the picture, even if it is as often noise as its rate says."""
        return np.asarray(self.pairs.frequency - self.rates > (1 - self.rates.sum()) / 2)

    @property
    def ground(self) -> np.ndarray:
        """That level, if it plainly fills areas."""
        return np.asarray(self.dominant & self.pairs.clumped)

    @cached_property
    def paper(self) -> np.ndarray:
        """A level that is said to be noise in most of the plane, if it is the ground instead.

        Noise would leave a picture, which touches it no more often than its rate says.
        """
        pairs, rest, most = self.pairs, self.rates == 0, self.rates > 0.5
        if not (most.any() and rest @ pairs.mass and variety(pairs.mass[rest]) > FEWEST_TONES):
            return np.asarray(most & self.has_two_tones)
        whole = pairs.slopes(rest)[0] > KIN * (1 - self.rates.sum()) * pairs.mass[rest].sum()
        least = LOOSE if pairs.frequency.max() < BLANK else SMOOTH
        return np.asarray(most & (not whole or self.coherence < least))

    @cached_property
    def drawn(self) -> np.ndarray:
        """The ground and the ink of a drawing, if impulses of other values got them accused.

        Beside such strays, every tone turns up as often as anywhere, which is the mark of noise.
        """
        pairs, shares, top = self.pairs, self.pairs.frequency, self.pairs.frequency.argmax()
        tones = pairs.clumped | pairs.commonest
        strays, greys = pairs.mass @ ~tones, ~tones & ~self.levels.ends
        if not (self.doubtful[top] and self.rates[top] > DENSE and strays):
            return np.zeros(LEVELS, bool)
        strewn = abs(pairs.counts[top] @ ~tones / strays - shares[top]) < ASTRAY + 1.5 / strays**0.5
        left = shares[greys & (self.rates == 0)]
        few = not left.any() or variety(left) < GREYS
        bare = few and shares[top] > CROWDED and shares @ greys > (1 - shares[top]) / 2
        return np.asarray(tones & strewn & (self.paper[top] or self.ground[top] or bare))

    def is_complete(self, eight_bits: bool) -> bool:
        """Whether the certain levels leave nothing that is worth the judge's time.

        Beside so much noise in a photograph, that could only be a floor of random values, or
        impulses of black or white that are lost among the true ones in the histogram.
        """
        if self.doubtful.any() or self.settled < (AMPLE_NOISE if eight_bits else CROWDED):
            return False
        if self.settled > CROWDED:
            return True
        if (self.levels.ends & self.pairs.clumped & ~self.certain).any():
            return False
        return self.floor < FLOOR

    def flag(self, backend: Backend, plane: Array, chosen: np.ndarray, line: int = 0) -> Array:
        """The pixels of some levels, but for true lines that are no shorter than `line`."""
        mask = backend.lookup(plane, self.levels.edges, chosen)
        if chosen[self.pairs.extremes].any():
            rates = np.where(chosen, self.pairs.frequency, self.rates)
            self.spare_runs(backend, mask, plane, rates, self.holes, line)
        return mask

    def spare_runs(
        self,
        backend: Backend,
        mask: Array,
        plane: Array,
        rates: np.ndarray,
        breaks: Array | None,
        line: int = 0,
    ) -> None:
        """Unmask runs of black or white, across or down, that noise at these rates cannot make."""
        ends = self.pairs.extremes
        if not 0 < (rates := (rates * self.levels.exact)[ends]).sum() < 1:
            return
        by_chance = math.ceil(math.log(BY_CHANCE / plane.size, rates.sum()))
        values = self.levels.values[ends[rates > 0][[0, -1]]].astype(plane.dtype)
        if breaks is not None:
            grey = plane.dtype.type(self.levels.low / 2 + self.levels.high / 2)
            plane = backend.xp.where(breaks, grey, plane)
        share = float(rates[0] / rates.sum()) if rates.all() else 1.0
        if self.certain[ends].all() and 0 < rates.min() < LOPSIDED * rates.sum():
            share = 0.5  # lines on every other row pass for noise, and would match its shares
        backend.spare_lines(mask, plane, values, share, max(by_chance, SHORTEST_LINE, line))


@dataclass(frozen=True)
class Ruling:
    """What a later step makes of the doubt. Without a mask, only the certain pixels are flagged."""

    mask: Array | None = None  # includes them
    noises: tuple[Noise, ...] = ()  # by plane
    notes: tuple[str, ...] = ()
    widest: Array | None = None  # the mask at any sensitivity, where `polarity` needs it
    census: np.ndarray | None = None  # of the certain pixels, if they are all and it was taken


RIDDLED = Ruling(
    notes=("Too many pixels are missing to judge the others. detector=outliers would try.",)
)
NO_PICTURE = Ruling(
    notes=("No picture shows through the noise. mask or values would say what to repair.",)
)


def survey(backend: Backend, planes: Array, known: Array, whole: bool) -> list[Survey]:
    _, height, width = planes.shape
    alphabets = levels.choose(backend, planes, known, whole)
    step = max(min(height * width // SURVEYED, height // LEAST_ROWS), 1)
    counts = backend.pairs(planes, known, np.stack([each.edges for each in alphabets]), step)
    every = len(range(0, height, step)) * (width - 1) + len(range(0, height - 1, step)) * width
    surveys = []
    for n, (counted, alphabet) in enumerate(zip(counts, alphabets, strict=True)):
        pairs, own = Pairs(backend, counted), slice(n, n + 1)
        if (share := pairs.total / (2 * every)) < 0.5 and step > 1:  # holes left too few
            closer = max(int(step * share), 1)
            counted = backend.pairs(planes[own], known[own], alphabet.edges[None], closer)[0]
            pairs = Pairs(backend, counted)
        found = _read(pairs, alphabet, height * width)
        if share < 1:
            found = found.around(backend, known[n])
            found = replace(found, riddled=share * height * width < (1 - CROWDED) * found.size)
        surveys.append(found)
    return surveys


def _read(pairs: Pairs, alphabet: Levels, size: int) -> Survey:
    rates, frequency = dense.impulse_rates(pairs, alphabet), pairs.frequency
    if not rates.any():
        return Survey(alphabet, pairs, size, rates, rates > 0, rates > 0)
    rates = rates + fellows.rates(pairs, rates, alphabet) * ~_blank(pairs, rates)
    rates = rates + fellows.backgrounds(pairs, rates, alphabet)
    rest = (rates == 0) & (frequency > 0)
    contrast, coherence = _contrasts(pairs, alphabet, rest)
    rates *= not contrast @ rates < FAINT * rates.sum()
    independent = abs(pairs.self_score) < INDEPENDENT
    pure = independent & (rates > PURE * frequency)

    plain = pure & (contrast > PLAIN)
    crowded = rates[plain].sum() > DENSE and pairs.total > AMPLE
    if not crowded:
        plain[frequency.nonzero()[0][1:-1]] = False
    found = Survey(alphabet, pairs, size, rates, pure, np.zeros(LEVELS, bool), coherence)
    inner = plain[frequency.nonzero()[0][1:-1]].any()  # black and white may be paper
    confirmed = (
        rates[plain].sum() > LEAST_DENSITY
        and coherence > (COHERENT if frequency.max() < BLANK else SMOOTH)
        and (variety(frequency[rest]) > LEAST_TONES or (inner and found.leaves_a_picture))
        and _are_strewn(pairs, plain)
        and not _taper(rates, pairs, alphabet)
    )
    certain = independent & (rates > MOSTLY * frequency) if crowded else plain
    return replace(found, certain=certain & confirmed)


def _blank(pairs: Pairs, rates: np.ndarray) -> np.ndarray:
    """The commonest level, if it is not accused, and is nearly all that the noise spares."""
    return np.asarray(
        pairs.commonest & (rates == 0) & (pairs.frequency > BLANK * (1 - rates.sum()))
    )


def _contrasts(pairs: Pairs, alphabet: Levels, rest: np.ndarray) -> tuple[np.ndarray, float]:
    """How far each level lies from the picture, and in rank any two of its pixels from each other.

    Both are in units of the gap between its neighbours, and NaN if it has too few to tell.
    """
    total, slopes = pairs.slopes(rest)
    if total < LEAST_PAIRS:
        return np.full(len(rest), np.nan), math.nan
    shares = pairs.frequency * rest / pairs.frequency[rest].sum()
    values = alphabet.positions
    below, moment = shares.cumsum(), (shares * values).cumsum()
    adjacent, steps = (slopes @ a / total + 1e-9 for a in (values, below - shares / 2))
    distance = values * (2 * below - 1) + moment[-1] - 2 * moment  # the mean of |value - picture|
    return distance / adjacent, float(1 / 3 / steps)


def variety(frequency: np.ndarray) -> float:
    """How many equally common tones would give the same chance of a match."""
    return float(frequency.sum() ** 2 / (frequency**2).sum())


def _taper(rates: np.ndarray, pairs: Pairs, alphabet: Levels) -> bool:
    """Whether the accused levels are one run at the top of a bell, as in a flat field's grain.

    Its rates are very unequal, or it has no step at either end. The tails can pass for a picture.
    """
    used = (alphabet.sizes > 0) & (pairs.mass > 0)  # stretched contrast leaves gaps between them
    used[pairs.extremes] = False  # and piles the tails up there
    run = np.flatnonzero(rates[used])
    if len(run) < LEAST_TONES or len(run) < UNBROKEN * (run[-1] - run[0] + 1):
        return False
    heights = rates[used][run] / alphabet.sizes[used][run]
    if levels.quantile(heights, 0.9) > TAPERING * levels.quantile(heights, 0.1):
        return True
    slopes = np.pad(pairs.frequency[used] / alphabet.sizes[used], 3)
    left, right = slopes[run[0] : run[0] + 6], slopes[run[-1] + 1 : run[-1] + 7][::-1]
    return all(edge[:3].sum() > GRADUAL * edge[3:].sum() for edge in (left, right))


def _are_strewn(pairs: Pairs, chosen: np.ndarray) -> bool:
    """Whether these levels, taken as one, ignore each other. The sky between stars does not."""
    share = pairs.frequency[chosen].sum()
    excess = pairs.counts[chosen][:, chosen].sum() / pairs.total - share**2
    return bool(abs(excess) < (CORRELATION + 4 / pairs.total**0.5) * share * (1 - share))
