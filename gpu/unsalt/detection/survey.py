"""What the histogram of adjacent pairs says about a plane, and how much of that is beyond doubt."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.detection.levels import Levels
from unsalt.detection.pairs import Pairs
from unsalt.layout import Array
from unsalt.report import Noise

# These were chosen on the tuning images and on simulated scenes.
INDEPENDENT = 4.5  # noise lies beside itself as often as by chance, within so many standard errors
LEAST_DENSITY = 0.02  # highlights and full stops can pass for anything sparser
DENSE, AMPLE = 0.3, 2**15  # values inside the range need this density, and this many pairs
SEVERAL, PLENTY = 4, 0.2  # so many pure levels, at this density, need no verdict beside a picture
LEAST_TONES = 8  # counts, dithering and codes ignore their neighbours too, but leave no picture
SMOOTH, FEWEST_TONES = 3.0, 1.5  # the coherence of a plain picture, and the tones of a drawing
APART = 1e6  # the coherence where no two tones touch, as the numbered objects of a mask do not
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
    coherence: float = math.nan  # the gap between any two spared pixels, over that of neighbours
    on_a_drawing: bool = False  # whether the accused levels are pure, and plainly lie on one
    holes: Array | None = None  # the pixels that are known to be bad, if the pairs met any
    filled: float = 0.0  # the share of the pixels that are medians, in place of other impulses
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
        strewn = several and self.pairs.total > AMPLE and self.pairs.are_strewn(self.pure)
        return bool(strewn and self.leaves_a_picture)

    @property
    def leaves_a_picture(self) -> bool:
        """Whether the levels that are not accused plainly form one, with no other noise in it."""
        rest = self.rates == 0
        return self.on_a_drawing or bool(
            self.coherence > SMOOTH
            and (self.coherence < APART or variety(self.pairs.frequency[rest]) < LEAST_TONES)
            and not self.paper.any()
            and self.pairs.frequency.max() < BLANK
            and variety(self.pairs.frequency[rest]) > FEWEST_TONES
            and self.pairs.beside(rest).least[rest].max() < FLOOR
        )

    @property
    def is_blank(self) -> bool:
        return bool(blank(self.pairs, self.rates).any())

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


def blank(pairs: Pairs, rates: np.ndarray) -> np.ndarray:
    """The commonest level, if it is not accused, and is nearly all that the noise spares."""
    return np.asarray(
        pairs.commonest & (rates == 0) & (pairs.frequency > BLANK * (1 - rates.sum()))
    )


def variety(frequency: np.ndarray) -> float:
    """How many equally common tones would give the same chance of a match."""
    return float(frequency.sum() ** 2 / (frequency**2).sum())
