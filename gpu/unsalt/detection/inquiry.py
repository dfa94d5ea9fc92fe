"""One frame under judgement. `judge.py` takes it through its steps, and so does training."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.features import KNOWN, UNSEEN
from unsalt.backends.arrays.judging import (
    ACCUSED,
    DIPPED,
    FLAT,
    LIMIT,
    MEDIAN,
    RAISED,
    USUAL,
    Evidence,
    Network,
)
from unsalt.detection import facts
from unsalt.detection.survey import CROWDED, Survey
from unsalt.layout import Array
from unsalt.tiles import Progress, Tile, Window

SUSPECT = 0.15  # when noise explains this share of a level, all its pixels are looked at
EVEN = 0.6  # below this rate, noise makes no even area of a level that is partly real

# Odds are logits in eighths.
DISMISSED, SETTLED = -32, 48  # beyond these, a glance is enough
UNSURE = 20  # within this, a pixel is looked at again when a neighbour changes sides
SPREADS = -14  # above this, a pixel's neighbours are looked at too

THIN = 0.05  # in denser noise the medians are unsure, and a low height proves little
LEAST_ROWS = 64  # in a band
RING = [(y, x) for y in range(-2, 3) for x in range(-2, 3) if max(abs(y), abs(x)) == 2]
WIDE_RING = np.array([(y, x) for y in (-6, 0, 6) for x in (-6, 0, 6) if y or x]).T[:, :, None]


@dataclass(frozen=True)
class _Look:
    places: Array
    before: Array  # their odds
    after: Array
    spreads: Array  # whether a neighbour may have been overlooked

    @property
    def turns(self) -> Array:
        """1 where a pixel came to be believed, and -1 where it ceased to be."""
        return (self.after > 0).view(np.int8) - (self.before > 0).view(np.int8)


class Inquiry:
    """Places are flat indices into the frame, (channel, row, column), and in rising order."""

    def __init__(
        self,
        backend: Backend,
        planes: Array,
        known: Array,
        surveys: list[Survey],
        progress: Progress,
    ) -> None:
        self.backend, self.surveys, self.progress = backend, surveys, progress
        self.area = max(found.size for found in surveys)  # of a plane, less its holes
        self.looks = 0
        self.glanced: Array = None
        self.believed = np.zeros((len(planes), LEVELS), int)  # pixels with odds above 0, by level
        self._searched = np.full_like(self.believed, 255)  # down to which height, by level
        measures = facts.measure(backend, planes, known, surveys)
        origin = min(max(0, min(m.low for m in measures)), max(m.high for m in measures))
        _, exponent = math.frexp(max(m.floor for m in measures))
        most = np.finfo(surveys[0].levels.edges.dtype).maxexp - 2
        gain = math.ldexp(1, -min(max(exponent, -most), most))
        tables = (
            facts.tabulate(*each, gain, origin * gain, len(planes))
            for each in zip(surveys, measures, strict=True)
        )
        self.facts = np.stack(list(tables))
        edges = backend.upload(np.stack([found.levels.edges for found in surveys]))
        odds = backend.xp.empty(planes.shape, np.int8)
        self.evidence = Evidence(
            planes, gain, origin * gain, edges, backend.upload(self.facts), odds
        )

        known = known if any(m.hidden for m in measures) else None
        self.heights = backend.xp.empty(planes.shape, np.uint8)
        floors = np.clip(
            [[size * gain for size in m.screening] for m in measures], 1 / LIMIT, LIMIT
        )
        priors = [_priors(found) for found in surveys]
        self._in_bands(partial(self._screen, known, floors.astype(np.float32), priors))
        for plane, heights, found in zip(planes, self.heights, surveys, strict=True):
            if found.has_two_tones:
                _raise_islands(backend, plane, heights)

    def candidates(self, least: int = ACCUSED) -> Array:
        return self.backend.places(self.heights, least, 255)

    def above(self, channel: int, heights: np.ndarray) -> Array:
        """The places of a channel that are higher than their level's entry in a table."""
        table = heights.astype(np.uint8)

        def find(band: Tile) -> Array:
            wanted = self.heights[channel][band.core] > self.lookup(channel, table, band.core)
            first = channel * self.heights[0].size + band.core[1].start * wanted.shape[1]
            return self.backend.places(wanted.view(np.uint8), 1, 1) + first

        return self.backend.xp.concatenate(self._in_bands(find))

    def beside(self, places: Array, size: int) -> Iterator[Array]:
        """The indices on each of their four sides. They wrap around the ends of `size` pixels."""
        width = self.heights.shape[2]
        return (places + step for step in (-1, -width, 1 - size, width - size))

    def sites(self, places: Array) -> tuple[Array, Array]:
        """Their rows and columns."""
        _, height, width = self.heights.shape
        return places // width % height, places % width

    def sizes(self, places: Array) -> Array:
        """Half of how far they lie from the median of a wide ring. The whole may overflow."""
        planes, (down, across) = self.evidence.planes, self.backend.upload(WIDE_RING)
        _, height, width = planes.shape
        y, x = self.sites(places)
        steps = ((y + down).clip(0, height - 1) - y) * width + (x + across).clip(0, width - 1) - x
        ring = self.backend.xp.sort(planes.take(places + steps), 0)
        return abs(planes.take(places) / 2 - ring[len(ring) // 2] / 2)

    def overlooked(self, channel: int, heights: np.ndarray) -> Array:
        """Those of `above`, in exact levels not yet searched so low, that call for a look.

        Some have no odds. Others stand out, but were dismissed before their value told.
        """
        before = self._searched[channel]
        if not (fallen := self.surveys[channel].levels.exact & (heights < before)).any():
            return self.glanced[:0]
        before[fallen] = heights[fallen]
        places = self.above(channel, np.where(fallen, heights, 255))
        odds, tall = self.evidence.odds.take(places), self.heights.take(places) > ACCUSED
        return places[(odds == UNSEEN) | tall & (odds <= DISMISSED)]

    def glance(self, places: Array, network: Network) -> None:
        """Take a first look at some candidates. A later call takes its place."""
        if self.looks:
            self.evidence.odds.ravel()[self.glanced] = self._last.before
            self.facts[..., -facts.TALLIED :] = 0
            self.evidence = replace(self.evidence, facts=self.backend.upload(self.facts))
        self.glanced, self.looks = places, 0
        self._rule_on(places, network)

    def take_stock(self) -> None:
        """After a glance, count what is believed, and tell the networks that come next."""
        self._believe(self.tally(1))

    def pending(self) -> Array:
        """The places that the last look calls to be looked at."""
        around, odds, last = self.backend.around, self.evidence.odds, self._last
        if self.looks == 1:
            wanted = [
                around(odds, last.places[last.spreads], UNSEEN, SETTLED - 1),
                last.places.take(self.backend.places(last.after, DISMISSED + 1, SETTLED - 1)),
            ]
        else:
            wanted = [
                around(odds, last.places[last.spreads], UNSEEN, UNSEEN),
                around(odds, last.places[last.spreads & (last.turns > 0)], UNSEEN, SETTLED - 1),
                around(odds, last.places[last.turns != 0], 1 - UNSURE, UNSURE - 1),
            ]
        return self.backend.union([*wanted, *self._of_suspect_levels()])

    def look(self, places: Array, network: Network) -> None:
        self._rule_on(places, network)
        turned = self.backend.xp.flatnonzero((turns := self._last.turns) != 0)
        change = self.backend.tally(self.evidence, places.take(turned), turns.take(turned))
        self._believe(self.believed + change)

    def ask(self, places: Array, network: Network) -> Array:
        return self.backend.opinions(self.evidence, places, network)

    def tally(self, least: int) -> np.ndarray:
        """For each channel and level, how many pixels have at least these odds."""
        places = self.backend.places(self.evidence.odds, least, KNOWN - 1)
        return self.backend.tally(
            self.evidence, places, self.backend.xp.full(len(places), 1, np.int8)
        )

    def flags(self, least: int) -> Array:
        """Which pixels have at least these odds. This ends the inquiry: it overwrites `heights`."""
        out = self.heights.view(bool)

        def flag(band: Tile) -> None:
            out[band.core] = self.evidence.odds[band.core] >= least

        self._in_bands(flag)
        return out

    def lookup(self, channel: int, table: np.ndarray, window: Window | tuple[()] = ()) -> Array:
        pixels = self.evidence.planes[channel][window]
        return self.backend.lookup(pixels, self.surveys[channel].levels.edges, table)

    def _rule_on(self, places: Array, network: Network) -> None:
        self.progress(0)
        before = self.backend.take(self.evidence.odds, places)
        after, spreading = self.ask(places, network)
        self.evidence.odds.ravel()[places] = after
        self._last, self.looks = _Look(places, before, after, spreading > SPREADS), self.looks + 1

    def _believe(self, believed: np.ndarray) -> None:
        self.believed = believed
        for table, found, counts in zip(self.facts, self.surveys, believed, strict=True):
            facts.update(table, found, counts, self.looks)
        self.evidence = replace(self.evidence, facts=self.backend.upload(self.facts))

    def _of_suspect_levels(self) -> Iterator[Array]:
        """The unseen pixels of levels that have come under suspicion, or under more of it.

        A flat area is true. Other pixels that equal their medians wait for the second stage.
        Thin noise on two tones casts no suspicion, for that would fall on all the ink.
        """
        for channel, (found, believed) in enumerate(zip(self.surveys, self.believed, strict=True)):
            present = found.pairs.frequency * found.size
            suspect = believed > SUSPECT / 2 * present + 3
            suspect &= not found.has_two_tones or believed.sum() > THIN * found.size
            lowest = np.where(believed > 2 * SUSPECT * present, FLAT, MEDIAN)
            yield self.overlooked(channel, np.where(suspect, lowest, 255))

    def _in_bands(self, work: Callable[[Tile], Array]) -> list[Array]:
        """Whole rows, and so few that one step finds the last one's result in the cache."""
        shape = self.heights.shape
        rows = max(math.prod(self.backend.tile_for(shape)) // shape[2], LEAST_ROWS)
        return self.backend.map_tiles(work, shape, 0, self.progress, (rows, shape[2]))

    def _screen(
        self, known: Array, floors: np.ndarray, priors: list[list[np.ndarray]], band: Tile
    ) -> None:
        """Set a band's heights and first odds, from its medians and from the histogram."""
        heights, odds = self.heights[band.core], self.evidence.odds[band.core]
        if crowded := min(found.settled for found in self.surveys) >= CROWDED:
            heights[...] = USUAL
        else:
            self.backend.screen(self.heights, self.evidence, floors, band)
        for channel, tables in enumerate(priors):
            if first := [self.lookup(channel, table, band.core) for table in tables]:
                self.backend.presume(heights[channel], odds[channel], first[0], first[-1])
            else:
                odds[channel] = UNSEEN
        if crowded:  # nothing else would bring up the impulses of a level that is mostly true
            heights[odds > UNSEEN] = ACCUSED
        if known is not None:
            heights *= ~known[band.core]
            odds[...] = self.backend.xp.maximum(odds, as_odds(known[band.core]))


def _raise_islands(backend: Backend, plane: Array, heights: Array) -> None:
    """With two tones a speck of 2 × 2 stands out no more than a stroke does, but it lies alone."""
    (height, width), places = plane.shape, backend.places(heights, DIPPED, RAISED)
    for dy, dx in RING:
        y, x = places // width + dy, places % width + dx
        inside = (y >= 0) & (y < height) & (x >= 0) & (x < width)
        places = places[~inside | (plane.take((y * width + x) * inside) != plane.take(places))]
    heights.ravel()[places] += ACCUSED + 1 - DIPPED


def _priors(found: Survey) -> list[np.ndarray]:
    """Each level's first odds, if any is in doubt. Then those in even areas, if they differ."""
    if not found.doubtful.any():
        return []
    share = found.doubtful * found.rates / (found.pairs.frequency + 1e-12)
    logit = 8 * np.log((share + 1e-3) / (np.maximum(1 - share, 0) + 0.02))
    usual = np.where(share > 0, logit, UNSEEN).astype(np.int8)
    areas = found.doubtful & found.pairs.clumped & ((found.rates < EVEN) | found.has_two_tones)
    paper = areas | found.paper
    return [usual, np.where(paper, np.int8(UNSEEN), usual)][: 1 + int(paper.any())]


def as_odds(flags: Array, odds: int = KNOWN) -> Array:
    """`odds` where flagged and `UNSEEN` elsewhere, far quicker than `where` gives it."""
    return (flags.view(np.uint8) * np.uint8(odds - UNSEEN) ^ np.uint8(128)).view(np.int8)
