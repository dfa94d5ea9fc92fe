"""Decide, with the trained networks, whether a frame is noisy and which of its pixels are."""

import math

import numpy as np

from unsalt.backends.arrays.features import KNOWN, UNSEEN
from unsalt.backends.arrays.judging import ACCUSED, USUAL, Network
from unsalt.detection import border, glare, hues, leaning, model, pilot, region, upright, values
from unsalt.detection.inquiry import SPREADS, THIN, UNSURE, Inquiry
from unsalt.detection.survey import HOPELESS, NO_PICTURE, Ruling
from unsalt.detection.witnesses import Poll, Witnesses
from unsalt.layout import Array
from unsalt.options import KEENEST, Options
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
RETRIAL = 2.0  # the sensitivity at which a frame is heard again, without its glaring pixels

SAMPLED = 64  # doubtful pixels that are looked at, to say whether any were left

MANY, TRIED = 2**14, 2**11  # from so many places on, it pays to try a sample of them first
FIRM = 32  # odds
TALLEST, BELIEVED, OTHERS = 253, 254, 255  # kinds: the unseen by height, the FIRM, and the rest
# A kind is passed over if a look matters to less than this share of its sample. Near the medians
# little is at stake.
BARREN = np.repeat([0.04, 0.01, 0.003, 0], [USUAL + 1, TALLEST - USUAL, 1, 1])

TORN = "The background looks like noise too, but stayed. values would say what to repair."


def hear(
    inquiry: Inquiry, options: Options, proven: bool, briefly: bool
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """If the frame is noisy, the settings of a judge for it. If not, notes on what was seen.

    A hearing that ends `briefly` may not have glanced at all the candidates that `rule` needs.
    """
    glance, poll = model.shipped().glance, Poll.of(inquiry)
    upright.turn(inquiry, poll.counts)
    places, whole = pilot.choose(inquiry, poll)
    if not len(places):
        return None, ()
    inquiry.glance(places, glance)
    lenience = -math.inf if proven else threshold(options.sensitivity)
    if not (inquiry.evidence.odds.take(places) > max(min(lenience, 0) - UNSURE, UNSEEN)).any():
        return None, ()

    verdict, settings = _verdict(inquiry, poll)
    proof = min(PROOF, PROOF_PER_SIDE * inquiry.area**0.5)
    proof += PROOF_PER_DOUBLING * math.log2(max(inquiry.area / LARGE, 1))
    close = abs(verdict - proof) < CLOSE
    if not whole and (close or (verdict > proof + lenience / 8 and not briefly)):
        inquiry.glance(pilot.remaining(inquiry, places), glance)
        revised, settings = _verdict(inquiry, poll)
        verdict = revised if close else verdict
    if verdict < proof + lenience / 8:
        return None, _unproven(inquiry, settings, options)
    return settings, ()


def rule(
    inquiry: Inquiry, settings: np.ndarray, holes: Array, options: Options, proven: bool
) -> Ruling:
    """`sensitivity` and `polarity` decide only which odds are flagged, never what they are.

    `holes` marks the pixels that were masked or not finite. `proven` noise is not doubted again.
    """
    odds, least = inquiry.evidence.odds, threshold(options.sensitivity) + 1
    _deliberate(inquiry, judge := model.shipped().appoint(settings))
    leaning.doubt_the_faint(inquiry, threshold(KEENEST))
    leaning.doubt_beside(inquiry, holes, threshold(KEENEST))
    leaning.doubt_among_medians(inquiry, threshold(KEENEST))
    values.conform(inquiry, judge)
    border.follow(inquiry, judge)
    region.spare_the_rest(inquiry)
    if not proven:
        _hear_the_rest(inquiry)
    if not (torn := leaning.spare_drawings(inquiry)):
        hues.suspect(inquiry)
    if _leaves_no_picture(inquiry):
        return NO_PICTURE

    keener = min(options.sensitivity * 2, KEENEST)
    left = _on_side(
        inquiry, inquiry.backend.places(odds, threshold(keener) + 1, least - 1), options
    )
    advice = f"too little, and stayed: many may be good. sensitivity={keener:g} would repair them."
    tallies = zip(inquiry.tally(least), inquiry.surveys, strict=True)
    noises = tuple(values.name(*each) for each in tallies)
    widest = None if options.polarity == "both" else odds > threshold(KEENEST)
    notes = (TORN,) if torn else _note(len(left), advice)
    return Ruling(inquiry.flags(least), noises, notes, widest)


def threshold(sensitivity: float) -> int:
    """The odds above which a pixel is flagged."""
    return round(-8 * PER_SENSITIVITY * math.log(sensitivity))


def _deliberate(inquiry: Inquiry, judge: Network) -> None:
    growth = False
    while inquiry.looks < (LAST_LOOK if growth else MOST_LOOKS):
        if not len(places := _promising(inquiry, inquiry.pending(), judge)):
            return
        before, few = inquiry.believed.sum(), len(places) < FEW * inquiry.heights.size
        inquiry.look(places, judge)
        growth = few and inquiry.believed.sum() - before > GROWING * before


def _promising(inquiry: Inquiry, places: Array, judge: Network) -> Array:
    """Of many places, drop each kind of which the judge turns or spreads from hardly any."""
    backend, odds, xp = inquiry.backend, inquiry.evidence.odds, inquiry.backend.xp
    if len(places) < MANY or inquiry.believed.sum() > THIN * odds.size:
        return places
    before = backend.take(odds, places)
    kinds = OTHERS - (before >= FIRM).view(np.uint8)
    unseen = places.take(at := xp.flatnonzero(before == UNSEEN))
    sides = (backend.take(odds, side) > 0 for side in inquiry.beside(unseen, odds.size))
    apart = sum(side.view(np.uint8) for side in sides) < 2  # within a spot, the medians are lifted
    kinds[at] = xp.where(apart, backend.take(inquiry.heights, unseen).clip(0, TALLEST), OTHERS)
    sample = backend.upload(scattered(len(places), TRIED))
    tried = backend.download(kinds.take(sample))
    after, spreading = backend.download(inquiry.ask(places.take(sample), judge))
    hits = np.where(tried == BELIEVED, (after <= 0) | (spreading > SPREADS), after > 0)
    barren = np.bincount(tried, hits, 256) + 1 < BARREN * np.bincount(tried, minlength=256)
    return places.take(xp.flatnonzero(backend.upload(~barren).take(kinds)))


def _hear_the_rest(inquiry: Inquiry) -> None:
    """If a frame is clean but for a few glaring pixels, its others are left to a keener search."""
    if (limit := glare.limit(inquiry)) is None:
        return
    rest = glare.without(inquiry, limit)
    if hear(rest, Options(sensitivity=RETRIAL), proven=False, briefly=True)[0] is None:
        odds, most = inquiry.evidence.odds, threshold(RETRIAL) + 1
        places = inquiry.backend.places(odds, most + 1, KNOWN - 1)
        odds.ravel()[places[glare.distances(inquiry, places) < limit]] = most


def _leaves_no_picture(inquiry: Inquiry) -> bool:
    """Whether nearly all of a plane is flagged."""
    most = [HOPELESS * found.size for found in inquiry.surveys]
    return bool(
        (2 * inquiry.believed.sum(1) > most).any() and (inquiry.tally(1).sum(1) > most).any()
    )


def _verdict(inquiry: Inquiry, poll: Poll) -> tuple[float, np.ndarray]:
    inquiry.take_stock()
    networks, witnesses = model.shipped(), Witnesses.call(inquiry, poll)
    testimony = inquiry.backend.download(inquiry.ask(witnesses.places, networks.witness))
    return networks.hear(witnesses, testimony)


def _unproven(inquiry: Inquiry, settings: np.ndarray, options: Options) -> tuple[str, ...]:
    backend, glanced = inquiry.backend, _on_side(inquiry, inquiry.glanced, options)
    if not len(believed := glanced[inquiry.evidence.odds.take(glanced) > 0]):
        return ()
    sample = believed.take(backend.upload(scattered(len(believed), SAMPLED)))
    odds = backend.download(inquiry.ask(sample, model.shipped().appoint(settings))[0])
    left = math.ceil(len(believed) * np.mean(odds > max(threshold(options.sensitivity), 0) + 8))
    advice = "like impulses, but stayed, as the image does not look noisy as a whole."
    return _note(left, f"{advice} detector=outliers would repair them.")


def _on_side(inquiry: Inquiry, places: Array, options: Options) -> Array:
    """Those that `polarity` plainly allows to be repaired."""
    if options.polarity == "both":
        return places
    heights = inquiry.heights.take(places)
    return places[(heights > ACCUSED) & (heights % 2 == int(options.polarity == "bright"))]


def _note(count: int, advice: str) -> tuple[str, ...]:
    """Without the number itself, so that the frames of a stack share their notes."""
    words = ("A few", "Dozens of", "Hundreds of", "Thousands of")
    roughly = words[int(np.searchsorted([24, 200, 2000], count, "right"))]
    return (f"{roughly} pixels stand out {advice}",) if count else ()
