"""One frame under judgement. `judge.py` takes it through its steps, and so does training."""

import math
from dataclasses import replace

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.features import KNOWN, UNSEEN
from unsalt.backends.arrays.judging import ACCUSED, FLAT, USUAL, Evidence, Network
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
        self._before: Array = None  # the odds that the last look replaced
        self.believed: Array = np.zeros(
            0
        )  # for each channel and level, how many pixels have odds above 0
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
        floors = (np.array([m.screening for m in measures]) * gain).clip(2.0**-40, 2.0**40)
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
            self.evidence.odds.ravel()[self.glanced] = self._before
            self.facts[..., -facts.TALLIED :] = 0
            self.evidence = replace(self.evidence, facts=self.backend.upload(self.facts))
        self.glanced, self.pending, self.looks = places, places, 0
        self.look(network)

    def look(self, network: Network) -> None:
        """Put the pending pixels to a network, and work out which need another look."""
        backend, places, odds = self.backend, self.pending, self.evidence.odds
        self.progress(0)
        self._before, (after, spreading) = odds.take(places), self.ask(places, network)
        odds.ravel()[places] = after
        if self.looks:
            turns = (after > 0).view(np.int8) - (self._before > 0).view(np.int8)
            self.believed = self.believed + backend.tally(self.evidence, places, turns)
            wanted = [
                backend.around(odds, places[spreading > SPREADS], UNSEEN, UNSEEN),
                backend.around(odds, places[(spreading > SPREADS) & (turns > 0)], UNSEEN, SETTLED - 1),
                backend.around(odds, places[turns != 0], 1 - UNSURE, UNSURE - 1),
            ]
        else:
            self.believed, self._opened = self.tally(1), np.zeros(self.facts.shape[:2], bool)
            wanted = [
                backend.around(odds, places[spreading > SPREADS], UNSEEN, SETTLED - 1),
                places[(after > DISMISSED) & (after < SETTLED)],
            ]

        self.looks += 1
        for channel, (found, believed) in enumerate(zip(self.surveys, self.believed, strict=True)):
            facts.update(self.facts[channel], found, believed, self.area, self.looks)
            present = found.pairs.frequency * self.area
            suspect = (believed > SUSPECT / 2 * present + 3) & found.levels.exact
            if (suspect := suspect & ~self._opened[channel]).any():
                wanted.append(self._unseen(channel, suspect, believed < SUSPECT * 2 * present))
                self._opened[channel] |= suspect
        self.evidence = replace(self.evidence, facts=backend.upload(self.facts))
        self.pending = backend.union(wanted)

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

    def _unseen(self, channel: int, levels: np.ndarray, largely_true: np.ndarray) -> Array:
        """The pixels of some levels that have no odds yet, but for the insides of true areas."""
        least = np.where(levels, np.where(largely_true, USUAL, FLAT), 255).astype(np.uint8)
        wanted = self.backend.xp.minimum(self.heights[channel], USUAL) >= self.lookup(channel, least)
        places = self.backend.places(wanted.view(np.uint8), 1, 1) + channel * self.area
        return places[self.evidence.odds.take(places) == UNSEEN]

    def _screen(self, known: Array, floors: np.ndarray, tile: Tile) -> None:
        """Set a tile's heights and first odds, from its medians and from the histogram."""
        xp, heights, odds = self.backend.xp, self.heights[tile.core], self.evidence.odds[tile.core]
        if min(found.settled for found in self.surveys) < CROWDED:
            self.backend.screen(self.heights, self.evidence, floors, tile)
        else:
            heights[...] = USUAL
        odds[...] = UNSEEN
        for channel, found in enumerate(self.surveys):
            if not found.doubtful.any():
                continue
            share = found.doubtful * found.rates / (found.pairs.frequency + 1e-12)
            logit = 8 * np.log((share + 1e-3) / (np.maximum(1 - share, 0) + 0.02))
            prior = self.lookup(
                channel, np.where(share > 0, logit, UNSEEN).astype(np.int8), tile.core[1:]
            )
            accused = prior >= int(8 * math.log(SUSPECT / (1 - SUSPECT)))
            if (paper := found.doubtful & found.pairs.clumped & (found.rates < PAPER)).any():
                inked = ~self.lookup(channel, paper, tile.core[1:]) | (heights[channel] != FLAT)
                prior, accused = xp.minimum(prior, as_odds(inked)), accused & inked
            odds[channel] = prior
            heights[channel] = xp.maximum(heights[channel], accused * np.uint8(ACCUSED))
        if known is None:
            return
        heights *= ~known[tile.core]
        odds[...] = xp.maximum(odds, as_odds(known[tile.core]))


def as_odds(flags: Array, odds: int = KNOWN) -> Array:
    """`odds` where flagged and `UNSEEN` elsewhere, far quicker than `where` gives it."""
    return (flags.view(np.uint8) * np.uint8(odds - UNSEEN) ^ np.uint8(128)).view(np.int8)
