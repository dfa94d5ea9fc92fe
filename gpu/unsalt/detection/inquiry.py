"""The state of one frame under judgement. `judge.py` takes it through its steps, as training does."""

import math
from dataclasses import dataclass, replace

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.features import KNOWN, UNSEEN
from unsalt.backends.arrays.judging import FLAT, USUAL, Evidence, Network
from unsalt.detection import facts
from unsalt.detection.survey import Survey
from unsalt.layout import Array
from unsalt.tiles import Progress, scattered

CROWDED = 0.45  # with this share of a frame known to be bad, its medians are no use to a screen
SUSPECT = 0.15  # when noise explains this share of a level, all its pixels are candidates
PAPER = (
    0.6  # but not those in an even area, if the level is partly real and noise sparser than this
)

# Odds are logits in eighths.
DISMISSED, SETTLED = -32, 48  # beyond these, a glance is enough
UNSURE = 20  # within this, a pixel is looked at again when a neighbour changes sides
SPREADS = -14  # above this, a pixel's neighbours are looked at too

GROUPS = (48, 16, 4, 24, 40)  # of witnesses: any, the tallest, the likeliest twice, and believed
SUMMARY = 10

_OWN_LEVEL = np.arange(LEVELS, dtype=np.uint8)


@dataclass(frozen=True)
class Witnesses:
    """The candidates that speak for a whole frame."""

    places: Array
    shares: np.ndarray  # (group, place): the weights of each group's mean
    summary: np.ndarray  # a few features of all the candidates


class Inquiry:
    """`pending` holds the flat indices of the pixels that the next look is for."""

    def __init__(
        self,
        backend: Backend,
        planes: Array,
        known: Array,
        surveys: list[Survey],
        progress: Progress,
    ) -> None:
        self.backend, self.surveys, self.progress, self.looks = backend, surveys, progress, 0
        self.area = planes.shape[1] * planes.shape[2]
        self.measures = facts.measure(backend, planes, known, surveys)
        origin = min(max(0, min(m.low for m in self.measures)), max(m.high for m in self.measures))
        _, exponent = math.frexp(max(m.floor for m in self.measures))
        most = np.finfo(surveys[0].levels.edges.dtype).maxexp - 2
        gain = math.ldexp(1, -min(max(exponent, -most), most))
        self._facts = np.stack(
            [
                facts.tabulate(found, measures, gain, origin * gain, planes.shape)
                for found, measures in zip(surveys, self.measures, strict=True)
            ]
        )
        edges = backend.upload(np.stack([found.levels.edges for found in surveys]))
        self.evidence = Evidence(
            planes, gain, origin * gain, edges, backend.upload(self._facts), None
        )

        self._heights = self._screen()
        odds, wanted = backend.xp.full(planes.shape, UNSEEN, np.int8), self._heights > USUAL
        for channel, found in enumerate(surveys):
            if found.doubtful.any():
                share = found.doubtful * found.rates / (found.pairs.frequency + 1e-12)
                prior = 8 * np.log((share + 1e-3) / (np.maximum(1 - share, 0) + 0.02))
                odds[channel] = self._lookup(
                    channel, np.where(share > 0, prior, UNSEEN).astype(np.int8)
                )
                wanted[channel] |= self._lookup(channel, share > SUSPECT)
                if (paper := found.doubtful & found.pairs.clumped & (found.rates < PAPER)).any():
                    blank = self._lookup(channel, paper) & (self._heights[channel] == FLAT)
                    odds[channel] = backend.xp.where(blank, np.int8(UNSEEN), odds[channel])
                    wanted[channel] &= ~blank
        self.evidence = replace(self.evidence, odds=backend.xp.where(known, np.int8(KNOWN), odds))
        self.candidates = self.pending = backend.xp.flatnonzero(wanted & ~known)

    def look(self, network: Network) -> None:
        """Put the pending pixels to a network, and work out which need another look."""
        backend, xp, places, odds = self.backend, self.backend.xp, self.pending, self.evidence.odds
        before, (after, spreading) = odds.take(places), self.ask(places, network)
        odds.ravel()[places] = after
        wanted = self._beside(places[spreading > SPREADS]) & (odds < SETTLED)
        if self.looks == 0:
            wanted.ravel()[places[(after > DISMISSED) & (after < SETTLED)]] = True
        else:
            turned = self._beside(places[(after > 0) != (before > 0)])
            wanted |= turned & (odds > -UNSURE) & (odds < UNSURE)

        self.looks += 1
        for channel, found in enumerate(self.surveys):
            believed = self.tally(channel, (odds[channel] > 0) & (odds[channel] < KNOWN))
            facts.update(self._facts[channel], found, believed, self.area, self.looks)
            suspect = (
                believed > SUSPECT * found.pairs.frequency * self.area + 3
            ) & found.levels.exact
            if suspect.any():
                wanted[channel] |= self._lookup(channel, suspect) & (odds[channel] == UNSEEN)
        self.evidence = replace(self.evidence, facts=backend.upload(self._facts))
        self.pending = xp.flatnonzero(wanted)

    def ask(self, places: Array, network: Network) -> Array:
        return self.backend.opinions(self.evidence, places, network)

    def witnesses(self) -> Witnesses:
        backend, places = self.backend, self.candidates
        stacked = [a.view(np.int8).take(places) for a in (self.evidence.odds, self._heights)]
        odds, heights = backend.download(backend.xp.stack(stacked))
        believed = np.flatnonzero(odds > 0)
        tallest, likeliest = (
            _greatest(heights.view(np.uint8), GROUPS[1]),
            _greatest(odds, GROUPS[3]),
        )
        groups = [scattered(len(odds), GROUPS[0]), tallest, likeliest[: GROUPS[2]], likeliest]
        groups.append(believed[scattered(len(believed), GROUPS[4])])
        chosen = np.unique(np.concatenate(groups))
        shares = np.zeros((len(groups), len(chosen)), np.float32)
        for row, group in zip(shares, groups, strict=True):
            row[chosen.searchsorted(group)] = 1 / max(len(group), 1)

        places = places.take(backend.upload(chosen))
        leading = backend.download(places)[chosen.searchsorted(likeliest[odds[likeliest] > -16])]
        counts = [len(odds), *(np.count_nonzero(odds > least) for least in (-16, 0, 24, SETTLED))]
        summary = [*facts.counted(np.array(counts) / len(self.surveys), self.area)]
        summary += [*self._facts[:, 0, 10:13].mean(0), *self._arrangement(leading)]
        return Witnesses(places, shares, np.array(summary, np.float32))

    def tally(self, channel: int, mask: Array) -> np.ndarray:
        """How many pixels of each level a plane's mask holds."""
        pixels = self.evidence.planes[channel].take(self.backend.xp.flatnonzero(mask))
        if not pixels.size:
            return np.zeros(LEVELS, np.int64)
        edges = self.surveys[channel].levels.edges
        return self.backend.histogram(self.backend.lookup(pixels[None], edges, _OWN_LEVEL), LEVELS)

    def _screen(self) -> Array:
        backend, planes = self.backend, self.evidence.planes
        heights = backend.xp.full(planes.shape, USUAL, np.uint8)
        if min(found.rates[found.certain].sum() for found in self.surveys) < CROWDED:
            floors = [m.screening for m in self.measures]
            scaled = (
                (np.array(floors) * self.evidence.gain).clip(2.0**-40, 2.0**40).astype(np.float32)
            )
            backend.map_tiles(
                lambda tile: backend.screen(heights, self.evidence, scaled, tile),
                planes.shape,
                0,
                self.progress,
            )
        return heights

    def _lookup(self, channel: int, table: np.ndarray) -> Array:
        edges = self.surveys[channel].levels.edges
        return self.backend.lookup(self.evidence.planes[channel], edges, table)

    def _beside(self, places: Array) -> Array:
        """The mask of these pixels and their eight neighbours."""
        mask = self.backend.xp.zeros(self.evidence.planes.shape, bool)
        if len(places):
            mask.ravel()[places] = True
            for view in (mask, mask.swapaxes(1, 2)):
                view[:, 1:] |= view[:, :-1].copy()
                view[:, :-1] |= view[:, 1:].copy()
        return mask

    def _arrangement(self, places: np.ndarray) -> tuple[float, float]:
        """Noise falls anywhere. Glints huddle together, and printed dots share their rows."""
        y, x = np.divmod(np.unique(places % self.area), self.evidence.planes.shape[2])
        if len(y) < 3:
            return 0, 0
        down, across = (abs(at[:, None] - at) for at in (y, x))
        gaps = np.maximum(down, across)
        nearest = np.where(gaps > 2, gaps, self.area**0.5).min(1)
        aligned = ((np.minimum(down, across) == 0) & (gaps > 2)).any(1)
        return 16 * np.log2(nearest * (len(y) / self.area) ** 0.5 * 2).mean(), 64 * aligned.mean()


def _greatest(codes: np.ndarray, count: int) -> np.ndarray:
    """The indices of the greatest codes, falling. Among equals they are spread over the frame."""
    least = np.sort(codes, kind="stable")[-min(count, len(codes))]
    above, tied = np.flatnonzero(codes > least), np.flatnonzero(codes == least)
    above = above[np.argsort(codes[above], kind="stable")[::-1]]
    return np.concatenate([above, tied[scattered(len(tied), count - len(above))]])
