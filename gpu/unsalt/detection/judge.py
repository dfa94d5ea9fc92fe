"""Decide, with the trained networks, whether a frame is noisy and which of its pixels are."""

import math
from dataclasses import dataclass

import numpy as np

from unsalt.backends.arrays.features import KNOWN, UNSEEN
from unsalt.backends.arrays.judging import ACCUSED, SURE
from unsalt.detection import model, plateaus
from unsalt.detection.inquiry import SETTLED, UNSURE, Inquiry, as_odds
from unsalt.detection.survey import Survey
from unsalt.detection.witnesses import GROUPS, Poll, Witnesses
from unsalt.layout import Array
from unsalt.options import Options
from unsalt.report import Noise
from unsalt.tiles import scattered

MOST_LOOKS, LAST_LOOK = 6, 14  # the looks go on while they are at few pixels, and spots still grow
FEW, GROWING = 0.02, 0.01

# These were set on the tuning images and on simulated scenes. All are log odds.
PROOF = 2.0  # that a frame is noisy
PROOF_PER_DOUBLING = 0.35  # of its area beyond LARGE: it has more chances to hold a look-alike
PROOF_PER_SIDE = 0.1  # and a tiny one fewer
CLOSE = 2.5  # nearer than this, a pilot's verdict is not relied on
PER_SENSITIVITY = 2.0  # for a factor of e
LARGE = 2**18

PILOT, PILOT_SHARE = 2**13, 2**-10  # of a large frame, so many of the tallest are heard first
OWN_VALUES = 0.85  # noise has fixed values if this share of it is in levels that stand out
ONLY_VALUES = 0.98  # and none besides, if this share of the surest pixels is
AGREED = (
    0.6  # if the judge flags this share of a level that the histogram finds pure, all of it goes
)
SPARSE = 0.003  # below this density, noise without fixed values is called spots
SAMPLED = 64  # doubtful pixels that are looked at, to say whether any were left


@dataclass(frozen=True)
class Ruling:
    odds: Array | None  # of every pixel, if the frame is noisy
    notes: tuple[str, ...] = ()


def weigh(inquiry: Inquiry, options: Options) -> Ruling:
    """The options decide only whether there are odds, never what they are."""
    networks, poll = model.shipped(), Poll.of(inquiry)
    swamped = all(map(plateaus.apply_to, inquiry.surveys))
    places, whole = _pilot(inquiry, poll)
    if not len(places):
        return Ruling(None)
    inquiry.glance(places, networks.glance)
    lenience = threshold(options.sensitivity) if options.detector == "auto" else -math.inf
    if not (inquiry.evidence.odds.take(places) > max(min(lenience, 0) - UNSURE, UNSEEN)).any():
        return Ruling(None)

    verdict, settings = _hear(inquiry, poll)
    proof = min(PROOF, PROOF_PER_SIDE * inquiry.area**0.5)
    proof += PROOF_PER_DOUBLING * math.log2(max(inquiry.area / LARGE, 1))
    close = abs(verdict - proof) < CLOSE
    if not whole and (close or (verdict > proof + lenience / 8 and not swamped)):
        inquiry.glance(_remaining(inquiry, places), networks.glance)
        revised, settings = _hear(inquiry, poll)
        verdict = revised if close else verdict
    if verdict < proof + lenience / 8:
        return Ruling(None, _unproven(inquiry, settings, options))
    if swamped:
        for channel, (odds, found) in enumerate(
            zip(inquiry.evidence.odds, inquiry.surveys, strict=True)
        ):
            known = (odds == KNOWN) & ~inquiry.lookup(channel, found.certain)
            flags = plateaus.impulses(
                inquiry.backend, inquiry.evidence.planes[channel], known, found
            )
            odds[...] = inquiry.backend.xp.maximum(as_odds(odds == KNOWN), as_odds(flags, SURE))
        return Ruling(inquiry.evidence.odds)

    judge, growth = networks.appoint(settings), False
    while len(inquiry.pending) and inquiry.looks < (LAST_LOOK if growth else MOST_LOOKS):
        before, few = inquiry.believed.sum(), len(inquiry.pending) < FEW * inquiry.heights.size
        inquiry.look(judge)
        growth = few and inquiry.believed.sum() - before > GROWING * before
    _conform(inquiry)
    keener, odds = min(options.sensitivity * 2, 10), inquiry.evidence.odds
    left = len(inquiry.backend.places(odds, threshold(keener) + 1, threshold(options.sensitivity)))
    advice = f"too little to be sure of, and stayed. sensitivity={keener:g} would repair them."
    return Ruling(odds, _note(left, advice))


def threshold(sensitivity: float) -> int:
    """The odds above which a pixel is flagged."""
    return round(-8 * PER_SENSITIVITY * math.log(sensitivity))


def name(flagged: np.ndarray, found: Survey, area: int) -> Noise:
    """What kind of noise has this many flagged pixels at each level, besides the certain ones."""
    if (own := _own_levels(flagged, found, area)).any():
        return found.levels.describe(own)
    levels = found.levels
    thirds = np.bincount(
        ((levels.values - levels.low) / levels.span * 3).astype(int).clip(0, 2), flagged, 3
    )
    spread = thirds.min() > 0.1 * flagged.sum() and flagged.sum() > SPARSE * area
    return Noise("random-values" if spread else "spots")


def _pilot(inquiry: Inquiry, poll: Poll) -> tuple[Array, bool]:
    """The candidates that decide the verdict, and whether they are all that there are."""
    backend, most = inquiry.backend, max(PILOT, inquiry.heights.size * PILOT_SHARE)
    if poll.counts.sum() < 3 * most:
        return inquiry.candidates(), True
    least = min(int(np.count_nonzero(poll.counts[::-1].cumsum() > most)), 254)
    others = [poll.places[scattered(len(poll.places), count)] for count in (GROUPS[0], PILOT // 4)]
    tall = inquiry.candidates(max(least, ACCUSED + 1))
    tall = tall.take(backend.upload(scattered(len(tall), int(2 * most))))
    return backend.xp.unique(backend.xp.concatenate([tall, *map(backend.upload, others)])), False


def _remaining(inquiry: Inquiry, pilot: Array) -> Array:
    """All the candidates, unless the pilot shows which values the noise has."""
    tallies = zip(inquiry.tally(SETTLED // 2), inquiry.surveys, strict=True)
    own = [
        _own_levels(flagged, found, inquiry.area, ONLY_VALUES) if flagged.any() else None
        for flagged, found in tallies
    ]
    if any(levels is None or not levels.any() for levels in own):
        return inquiry.candidates()
    wanted = inquiry.heights >= ACCUSED
    for channel, (levels, found) in enumerate(zip(own, inquiry.surveys, strict=True)):
        wanted[channel] &= inquiry.lookup(channel, levels | found.doubtful)
    wanted.ravel()[pilot] = True
    return inquiry.backend.places(wanted.view(np.uint8), 1, 1)


def _hear(inquiry: Inquiry, poll: Poll) -> tuple[float, np.ndarray]:
    networks, witnesses = model.shipped(), Witnesses.call(inquiry, poll)
    testimony = inquiry.backend.download(inquiry.ask(witnesses.places, networks.witness))
    return networks.hear(witnesses, testimony)


def _own_levels(
    flagged: np.ndarray, found: Survey, area: int, share: float = OWN_VALUES
) -> np.ndarray:
    """The levels of the noise, if it has fixed values. Else none."""
    levels, present = found.levels, found.pairs.frequency * area
    usual = np.median(flagged[present > 0]) if np.count_nonzero(present) > 8 else 0
    own = (flagged > 3 * usual) & (flagged >= 0.1 * flagged.max()) & levels.exact
    at_an_end = (levels.values <= levels.low) | (levels.values >= levels.high)
    own &= (flagged > 3) | at_an_end & (flagged > 0)
    own |= found.certain | found.doubtful & (flagged > 0.3 * found.rates * area)
    flagged = flagged + present * found.certain
    strays = min(flagged.sum() // 6, 3)  # that are forgiven among a few
    return np.asarray(own & (flagged[own].sum() + strays >= share * flagged.sum()))


def _conform(inquiry: Inquiry) -> None:
    """Where noise has fixed values, other values need far more proof, and pure ones none."""
    backend, xp = inquiry.backend, inquiry.backend.xp
    for channel, (found, sure) in enumerate(
        zip(inquiry.surveys, inquiry.tally(SETTLED), strict=True)
    ):
        odds = inquiry.evidence.odds[channel]
        own = _own_levels(sure, found, inquiry.area, ONLY_VALUES)
        if own.any() and not _is_smeared(found.rates) and (sure.sum() > 3 or found.settled):
            own = own | _own_levels(inquiry.believed[channel], found, inquiry.area, 0)
            places = backend.places(odds, threshold(10), KNOWN - 1)
            if len(places):
                pixels = inquiry.evidence.planes[channel].take(places)[None]
                penalties = np.where(own | found.doubtful, 0, SETTLED).astype(np.int8)
                odds.ravel()[places] = (
                    odds.take(places) - backend.lookup(pixels, found.levels.edges, penalties)[0]
                )
        agreed = found.pure & (
            inquiry.believed[channel] > AGREED * found.pairs.frequency * inquiry.area
        )
        if (agreed & ~found.certain).any():
            flags = found.flag(backend, inquiry.evidence.planes[channel], agreed | found.certain)
            odds[...] = xp.maximum(odds, as_odds(flags, SURE))


def _is_smeared(rates: np.ndarray) -> bool:
    """JPEG spreads salt and pepper over many values, and piles the rest up at the ends."""
    accused = rates > 0
    in_a_row = (accused[2:] & accused[1:-1] & accused[:-2]).any()
    return bool(in_a_row and rates.max() > 4 * np.median(rates[accused]))


def _unproven(inquiry: Inquiry, settings: np.ndarray, options: Options) -> tuple[str, ...]:
    backend = inquiry.backend
    if not len(believed := inquiry.glanced[inquiry.evidence.odds.take(inquiry.glanced) > 0]):
        return ()
    sample = believed.take(backend.upload(scattered(len(believed), SAMPLED)))
    odds = backend.download(inquiry.ask(sample, model.shipped().appoint(settings))[0])
    left = math.ceil(len(believed) * np.mean(odds > max(threshold(options.sensitivity), 0) + 8))
    advice = "like impulses, but stayed, as the image does not look noisy as a whole."
    return _note(left, f"{advice} detector=outliers would repair them.")


def _note(count: int, advice: str) -> tuple[str, ...]:
    """Without the number itself, so that the frames of a stack share their notes."""
    words = ("A few", "Dozens of", "Hundreds of", "Thousands of")
    roughly = words[int(np.searchsorted([24, 200, 2000], count, "right"))]
    return (f"{roughly} pixels stand out {advice}",) if count else ()
