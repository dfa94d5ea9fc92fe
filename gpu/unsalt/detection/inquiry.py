"""One frame under judgement. `judge.py` takes it through its steps, and so does training."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.features import KNOWN, UNSEEN
from unsalt.backends.arrays.judging import ACCUSED, FLAT, LIMIT, MEDIAN, USUAL, Evidence, Network
from unsalt.detection import facts
from unsalt.detection.survey import CROWDED, Survey
from unsalt.layout import Array
from unsalt.tiles import Progress, Tile

SUSPECT = 0.15  # when noise explains this share of a level, all its pixels are candidates
PAPER = 0.6  # below this rate, an even area of a level that is partly real holds none

# Odds are logits in eighths.
DISMISSED, SETTLED = -32, 48  # beyond these, a glance is enough
UNSURE = 20  # within this, a pixel is looked at again when a neighbour changes sides
SPREADS = -14  # above this, a pixel's neighbours are looked at too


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
        self.area, self.looks = planes.shape[1] * planes.shape[2], 0
        self.glanced: Array = None
        self.believed = np.zeros((len(planes), LEVELS), int)  # pixels with odds above 0, by level
        self._suspicion = np.zeros_like(self.believed)  # the stage that each level has reached
        measures = facts.measure(backend, planes, known, surveys)
        origin = min(max(0, min(m.low for m in measures)), max(m.high for m in measures))
        _, exponent = math.frexp(max(m.floor for m in measures))
        most = np.finfo(surveys[0].levels.edges.dtype).maxexp - 2
        gain = math.ldexp(1, -min(max(exponent, -most), most))
        tables = (
            facts.tabulate(*each, gain, origin * gain, planes.shape)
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
        floors = (np.array([m.screening for m in measures]) * gain).clip(1 / LIMIT, LIMIT)
        backend.map_tiles(
            lambda tile: self._screen(known, floors.astype(np.float32), tile),
            planes.shape,
            0,
            progress,
        )

    def candidates(self, least: int = ACCUSED) -> Array:
        return self.backend.places(self.heights, least, 255)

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
                last.places[(last.after > DISMISSED) & (last.after < SETTLED)],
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
        self._believe(self.believed + self.backend.tally(self.evidence, places, self._last.turns))

    def ask(self, places: Array, network: Network) -> Array:
        return self.backend.opinions(self.evidence, places, network)

    def tally(self, least: int) -> np.ndarray:
        """For each channel and level, how many pixels have at least these odds."""
        places = self.backend.places(self.evidence.odds, least, KNOWN - 1)
        return self.backend.tally(
            self.evidence, places, self.backend.xp.full(len(places), 1, np.int8)
        )

    def lookup(self, channel: int, table: np.ndarray, window: tuple[slice, ...] = ()) -> Array:
        pixels = self.evidence.planes[(channel, *window)]
        return self.backend.lookup(pixels, self.surveys[channel].levels.edges, table)

    def _rule_on(self, places: Array, network: Network) -> None:
        self.progress(0)
        before, (after, spreading) = self.evidence.odds.take(places), self.ask(places, network)
        self.evidence.odds.ravel()[places] = after
        self._last, self.looks = _Look(places, before, after, spreading > SPREADS), self.looks + 1

    def _believe(self, believed: np.ndarray) -> None:
        self.believed = believed
        for table, found, counts in zip(self.facts, self.surveys, believed, strict=True):
            facts.update(table, found, counts, self.area, self.looks)
        self.evidence = replace(self.evidence, facts=self.backend.upload(self.facts))

    def _of_suspect_levels(self) -> Iterator[Array]:
        """The unseen pixels of levels that have come under suspicion, or under more of it.

        A flat area is true. Other pixels that equal their medians wait for the second stage.
        """
        backend = self.backend
        for channel, (found, believed) in enumerate(zip(self.surveys, self.believed, strict=True)):
            present, before = found.pairs.frequency * self.area, self._suspicion[channel]
            suspect = (believed > SUSPECT / 2 * present + 3) & found.levels.exact
            stage = suspect * np.where(believed > 2 * SUSPECT * present, 2, 1)
            if not (risen := stage > before).any():
                continue
            np.maximum(before, stage, out=before)
            too_low = np.where(risen, np.where(stage == 2, FLAT, MEDIAN), 255).astype(np.uint8)
            wanted = self.heights[channel] > self.lookup(channel, too_low)
            places = backend.places(wanted.view(np.uint8), 1, 1) + channel * self.area
            yield places[self.evidence.odds.take(places) == UNSEEN]

    def _screen(self, known: Array, floors: np.ndarray, tile: Tile) -> None:
        """Set a tile's heights and first odds, from its medians and from the histogram."""
        xp, heights, odds = self.backend.xp, self.heights[tile.core], self.evidence.odds[tile.core]
        if min(found.settled for found in self.surveys) < CROWDED:
            self.backend.screen(self.heights, self.evidence, floors, tile)
        else:
            heights[...] = USUAL
        for channel, found in enumerate(self.surveys):
            if not found.doubtful.any():
                odds[channel] = UNSEEN
                continue
            share = found.doubtful * found.rates / (found.pairs.frequency + 1e-12)
            logit = 8 * np.log((share + 1e-3) / (np.maximum(1 - share, 0) + 0.02))
            table = np.where(share > 0, logit, UNSEEN).astype(np.int8)
            prior = self.lookup(channel, table, tile.core[1:])
            if (paper := found.doubtful & found.pairs.clumped & (found.rates < PAPER)).any():
                inked = self.lookup(channel, ~paper, tile.core[1:])
                inked |= heights[channel] != FLAT
                prior = xp.minimum(prior, as_odds(inked))
            odds[channel] = prior
            accused = (prior >= int(8 * math.log(SUSPECT / (1 - SUSPECT)))).view(np.uint8)
            accused *= np.uint8(ACCUSED)
            heights[channel] = xp.maximum(heights[channel], accused)
        if known is None:
            return
        heights *= ~known[tile.core]
        odds[...] = xp.maximum(odds, as_odds(known[tile.core]))


def as_odds(flags: Array, odds: int = KNOWN) -> Array:
    """`odds` where flagged and `UNSEEN` elsewhere, far quicker than `where` gives it."""
    return (flags.view(np.uint8) * np.uint8(odds - UNSEEN) ^ np.uint8(128)).view(np.int8)
