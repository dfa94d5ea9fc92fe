"""What the values of the flagged pixels say about the noise, and so about the doubtful ones."""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.features import KNOWN, UNSEEN
from unsalt.backends.arrays.judging import SURE, USUAL, Network
from unsalt.detection import leaning
from unsalt.detection.inquiry import SETTLED, Inquiry, as_odds
from unsalt.detection.levels import quantile, runs
from unsalt.detection.survey import CROWDED, HOPELESS, Survey
from unsalt.layout import Array
from unsalt.report import Noise
from unsalt.tiles import scattered

OWN_VALUES = 0.85  # noise has fixed values if this share of it is in levels that stand out
ONLY, NEARLY_ONLY = 0.99, 0.97  # and no others, with this share of the surest, or of all believed
AGREED = 0.6  # with this share of it flagged, all of a level goes that is strewn as noise is
BORNE_OUT = 0.3  # the histogram's accusation stands if this share of its impulses are flagged
MANY = 32  # pixels, to tell that of a level which the histogram did not accuse
EVEN, AMPLE = 3.5, 16  # the values of a range are equally common within this ratio, given so many
MOST = 0.75  # of a plane may be flagged on weak odds, unless the noise has fixed values
DEEP = 3  # pixels, that a block is followed inwards
SAMPLE = 512
SPARSE = 0.003  # below this density, noise without fixed values is called spots


def name(flagged: np.ndarray, found: Survey) -> Noise:
    """What kind of noise has this many flagged pixels at each level, besides the certain ones."""
    if (own := own_levels(flagged, found)).any():
        return found.levels.describe(own)
    thirds = found.levels.pool(flagged, 3)
    spread = thirds.min() > 0.1 * flagged.sum() and flagged.sum() > SPARSE * found.size
    return Noise("random-values" if spread else "spots")


def own_levels(flagged: np.ndarray, found: Survey, share: float = OWN_VALUES) -> np.ndarray:
    """The levels of the noise, if it has fixed values. Else none."""
    levels, present = found.levels, found.pairs.frequency * found.size
    usual = quantile(flagged[present > 0], 0.5) if np.count_nonzero(present) > 8 else 0
    common = flagged >= np.where(levels.ends, 0.01, 0.1) * flagged.max()
    own = (flagged > 3 * usual) & common & levels.exact
    own &= (flagged > 3) | levels.ends & (flagged > 0)
    own |= found.certain | found.doubtful & (flagged > BORNE_OUT * found.rates * found.size)
    flagged = flagged + present * found.certain
    strays = min(flagged.sum() // 6, 3)  # that are forgiven among a few
    return np.asarray(own & (flagged[own].sum() + strays >= share * flagged.sum()))


def conform(inquiry: Inquiry, judge: Network) -> None:
    """Where noise has fixed values, other values need far more proof, and its own less or none."""
    backend = inquiry.backend
    tallies = inquiry.tally(SETTLED), inquiry.believed
    for channel, (found, sure, believed) in enumerate(zip(inquiry.surveys, *tallies, strict=True)):
        plane, odds = inquiry.evidence.planes[channel], inquiry.evidence.odds[channel]
        own = own_levels(sure, found, ONLY) & (sure.sum() > 3 or found.settled > 0)
        own |= own_levels(believed, found, NEARLY_ONLY) & (believed.sum() > MANY)
        smeared = _is_smeared(found.rates)
        borne_out = 0 if smeared else believed[found.doubtful].sum() / found.size
        if found.settled + borne_out > CROWDED:  # too little is left to judge other values by
            leaning.to_values(inquiry, channel, own := found.rates > 0, sure)
            leaning.by_vote(inquiry, channel)
        elif own.any() and not smeared:
            own |= found.doubtful | own_levels(believed, found, 0)
            if _are_apart(own, believed, found) and not _have_skirts(inquiry, channel, own):
                telling = own & (believed > 3) & (not found.has_two_tones)  # else it is the ink
                if len(places := inquiry.overlooked(channel, np.where(telling, USUAL, 255))):
                    inquiry.look(places, judge)
                _look_into_blocks(inquiry, channel, telling, judge)
                leaning.to_values(inquiry, channel, own, sure)
        elif MOST < believed.sum() / found.size <= HOPELESS:
            _spare_the_least(inquiry.backend, odds, found.size)
        pure = found.pure | own & (abs(found.pairs.self_score) < 1) & (believed > MANY)
        agreed = pure & (believed > AGREED * found.pairs.frequency * found.size)
        if agreed.any() and found.is_blank:
            agreed |= found.pure  # even those that hardly stand out
        if (agreed & ~found.certain).any():
            flags = found.flag(backend, plane, agreed | found.certain)
            odds[...] = backend.xp.maximum(odds, as_odds(flags, SURE))


def _look_into_blocks(inquiry: Inquiry, channel: int, own: np.ndarray, judge: Network) -> None:
    """Enlarged impulses are so flat inside that the screen passes over parts of them."""
    found = inquiry.surveys[channel]
    plenty = inquiry.believed[channel] > BORNE_OUT * found.pairs.frequency * found.size
    if not (levels := own & plenty & found.pairs.clumped).any():
        return
    backend, planes, odds = inquiry.backend, inquiry.evidence.planes, inquiry.evidence.odds
    unseen = inquiry.lookup(channel, levels) & (odds[channel] == UNSEEN)
    places = backend.places(unseen.view(np.uint8), 1, 1) + channel * odds[0].size
    for _ in range(DEEP):
        sides = backend.xp.stack(list(inquiry.beside(places, odds.size)))
        next_in = ((odds.take(sides) > 0) & (planes.take(sides) == planes.take(places))).any(0)
        if not next_in.any():
            return
        inquiry.look(places[next_in], judge)
        places = places[~next_in]


def _spare_the_least(backend: Backend, odds: Array, size: int) -> None:
    """Smeared noise touches every pixel, yet the repair needs some. The least suspect stay."""
    sample = backend.download(odds.take(backend.upload(scattered(odds.size, 8 * SAMPLE))))
    doubt = int(quantile(sample.astype(int), (1 - MOST) * size / odds.size))
    if 0 < doubt < SETTLED // 2:
        odds.ravel()[backend.places(odds, -SETTLED, KNOWN - 1)] -= doubt


def _are_apart(own: np.ndarray, believed: np.ndarray, found: Survey) -> bool:
    """Whether these levels are the noise's own. A picture's tones fill up with smeared noise."""
    few = quantile(believed[own], 0.15)
    if np.count_nonzero(own) > 8 and few >= AMPLE and believed[own].max() < EVEN * few:
        return True
    inner = own & ~found.certain & ~found.levels.ends
    if any(stop - start > 2 for start, stop in runs(inner & ~found.doubtful)):
        return False
    inner &= ~found.doubtful | (believed < BORNE_OUT * found.rates * found.size)
    return bool(believed[inner].sum() >= AGREED * found.size * found.pairs.frequency[inner].sum())


def _have_skirts(inquiry: Inquiry, channel: int, own: np.ndarray) -> bool:
    """Whether flagged pixels of other values cling to these, as to a spot's saturated core."""
    backend, odds = inquiry.backend, inquiry.evidence.odds[channel]
    if not len(flagged := backend.places(odds, 1, KNOWN - 1)):
        return False
    sample = flagged.take(backend.upload(scattered(len(flagged), SAMPLE)))
    around = backend.xp.stack([sample, *inquiry.beside(sample, odds.size)])
    pixels = inquiry.evidence.planes[channel].take(around)
    edges = inquiry.surveys[channel].levels.edges
    theirs, believed = backend.download(
        backend.xp.stack([backend.lookup(pixels, edges, own), odds.take(around) > 0])
    )
    clinging = (theirs & believed)[1:, ~theirs[0]].any(0)
    by_chance = 4 * len(flagged) / inquiry.surveys[channel].size
    return bool(clinging.sum() > 2 and clinging.mean() > 0.4 + by_chance)


def _is_smeared(rates: np.ndarray) -> bool:
    """JPEG spreads salt and pepper over many values, and piles the rest up at the ends."""
    accused = rates > 0
    in_a_row = (accused[2:] & accused[1:-1] & accused[:-2]).any()
    return bool(in_a_row and rates.max() > 4 * quantile(rates[accused], 0.5))
