"""Shift the judge's odds by what it cannot see from close by."""

import numpy as np

from unsalt.backends.arrays import filling
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.features import KNOWN, UNSEEN
from unsalt.backends.arrays.judging import ACCUSED, SURE, USUAL
from unsalt.backends.arrays.stencils import gaussian
from unsalt.detection.contexts import AREA
from unsalt.detection.inquiry import SETTLED, Inquiry
from unsalt.detection.levels import quantile
from unsalt.detection.survey import CROWDED, FEWEST_TONES, Survey, variety
from unsalt.layout import Array
from unsalt.tiles import scattered

# These were set on simulated scenes and the training photographs.
GAP = 4.0  # in size, between a small one of the sure pixels and a large one of the unsure
SMALL, LARGE = 0.1, 0.75  # quantiles
BARELY, DOUBT = 12, 32  # odds: the most for the median of the unsure, and what the faint then lose
LEAST, SAMPLE = 8, 512  # pixels: of either sort, and of both
HIDDEN = 8  # the odds that are lost beside a hole
SMOOTHED = 11  # and each time that filling leaves fewer true pixels by a factor of e

CELL, CROWD, FAVOUR = 16, 4, 32  # with a crowd of impulses within a cell's reach, odds rise by this
LEANING = 8  # and by this for any other value of the noise, in a pixel that stands out at all
CLUMP, CLUMPY = 5, 0.05  # pixels that chance puts together, and the rate at which it often does
RANGE = 10  # levels: black or white may belong to a range of noise values that comes so near
NEARBY, FAR_OFF = 1.2, 3.6  # the sigmas of a vote, in units of the gap between spared pixels
SWAY = 32  # the most odds that those far off have
MUCH, EXCESS = 0.2, 1.6  # a share of a plane, and a multiple of a level's rate


def doubt_the_faint(inquiry: Inquiry, lowest: int) -> None:
    """Where all the sure noise is glaring, doubt the faint pixels that are barely believed.

    Among large spots the judge expects faint ones. In a sharp picture it then finds them, and each
    look makes the next more willing. Noise that truly has a faint end has every size in between.
    No option would flag a pixel with odds under `lowest`.
    """
    backend = inquiry.backend
    for channel, odds in enumerate(inquiry.evidence.odds):
        if len(believed := backend.places(odds, 1, KNOWN - 1)) < 2 * LEAST:
            continue
        sample = believed.take(backend.upload(scattered(len(believed), SAMPLE)))
        beliefs = backend.download(odds.take(sample))
        sure = beliefs >= SETTLED // 2
        if min(sure.sum(), (~sure).sum()) < LEAST or quantile(beliefs[~sure], 0.5) > BARELY:
            continue
        sizes = np.nan_to_num(backend.download(inquiry.sizes(sample + channel * odds.size)))
        limit = quantile(sizes[sure], SMALL) / GAP
        if quantile(sizes[~sure], LARGE) < limit:
            places = backend.places(odds, lowest, KNOWN - 1)
            odds.ravel()[places[inquiry.sizes(places + channel * odds.size) < limit]] -= DOUBT


def doubt_beside(inquiry: Inquiry, holes: Array, lowest: int) -> None:
    """A hole may hide the neighbours that would speak for a pixel, as on one side of an edge."""
    backend, odds = inquiry.backend, inquiry.evidence.odds
    if holes.any():
        places = backend.places(holes.view(np.uint8), 1, 1)
        odds.ravel()[backend.around(odds, places, lowest, SETTLED - 1)] -= HIDDEN


def doubt_among_medians(inquiry: Inquiry, lowest: int) -> None:
    """Pixels that were filled in are so smooth that the grain of the others stands out."""
    if filled := inquiry.surveys[0].filled:
        places = inquiry.backend.places(inquiry.evidence.odds, lowest, KNOWN - 1)
        inquiry.evidence.odds.ravel()[places] -= round(-SMOOTHED * np.log(max(1 - filled, 0.05)))


def to_values(inquiry: Inquiry, channel: int, own: np.ndarray, sure: np.ndarray) -> None:
    """Doubt other levels, and suspect the noise's `own`: black and white most, if amid impulses.

    `sure` counts the pixels of each level that are beyond doubt.
    """
    backend, found, odds = inquiry.backend, inquiry.surveys[channel], inquiry.evidence.odds[channel]
    if not len(places := backend.places(odds, -2 * FAVOUR, KNOWN - 1)):
        return
    levels, believed = found.levels, inquiry.believed[channel]
    doubt = min(SETTLED + 100 * (found.settled + believed.sum() / found.size), SURE)
    # In crowded noise a ground is so broken up that it looks like more of the noise.
    ground = found.dominant & found.pairs.commonest & (found.rates.sum() > CROWDED)
    inner = own & ~levels.ends
    ends = levels.ends & ~_bystanders(inner, sure, believed, found) & (own | ~ground)
    areas = (found.pairs.self_excess >= AREA) | (found.pairs.frequency > 0.5) | ground
    favoured = own & ends & ~areas
    table = np.select([favoured, ends, inner], [FAVOUR, 0, LEANING], -doubt).astype(np.int8)
    planes = inquiry.evidence.planes[channel], odds, inquiry.heights[channel]
    pixels, before, heights = (backend.take(plane, places) for plane in planes)
    shifts = backend.lookup(pixels[None], levels.edges, table)[0].astype(np.int16)
    shifts *= (shifts != LEANING) | (heights > USUAL)
    if favoured.any():
        doubtful = backend.xp.flatnonzero((shifts == FAVOUR) & (before <= FAVOUR))
        impulses = places[(shifts >= 0) & (before > 0)]
        shifts[doubtful] = FAVOUR * _in_a_crowd(inquiry, places.take(doubtful), impulses)
    odds.ravel()[places] = (before + shifts).clip(UNSEEN + 1, SURE).astype(np.int8)
    for level in np.flatnonzero(ends & areas & found.doubtful).tolist():
        _suspect_clumps(inquiry, channel, level, places[(heights > ACCUSED) & (before <= FAVOUR)])


def by_vote(inquiry: Inquiry, channel: int) -> None:
    """In crowded noise the judge sees too little of the picture, and keeps chance clumps.

    So black and white are suspect where, far and wide, they are no commoner than their rate.
    """
    backend, found, odds = inquiry.backend, inquiry.surveys[channel], inquiry.evidence.odds[channel]
    rates, spared, width = found.rates, found.spared, odds.shape[1]
    near, far = (gaussian(sigma / spared**0.5 / filling.CELL) for sigma in (NEARBY, FAR_OFF))
    for level in np.flatnonzero(found.doubtful & found.levels.ends & (rates < 0.5)).tolist():
        # The log of the chance of each level in a true area of this one, over that elsewhere.
        like, rate = found.levels.near(level), rates[level]
        against = np.log(max(1 - spared / (1 - rate), 0.05))
        table = np.where(rates > 0, against * ~like, 2 * like - 1)
        table[level] = np.log1p(spared / rate)
        cast = inquiry.lookup(channel, np.rint(8 * table).astype(np.int8)).astype(np.float32)
        cells = backend.cell_sums(cast[None])[0]
        sway = backend.blur(cells, far / far.max()).clip(-SWAY, SWAY)
        votes = (backend.blur(cells, near / near.max()) + sway).clip(UNSEEN, 0).astype(np.int16)
        theirs = inquiry.lookup(channel, np.arange(LEVELS) == level) & (odds < KNOWN)
        places = backend.places(theirs.view(np.uint8), 1, 1)
        own = votes[places // width // filling.CELL, places % width // filling.CELL]
        odds.ravel()[places] = (odds.take(places) - own).clip(UNSEEN, SURE).astype(np.int8)


def spare_drawings(inquiry: Inquiry) -> bool:
    """Keep a tone of a drawing if far more of it is believed than noise can have put there.

    That is as many as a stray value has, or else as many as the histogram says. Keep a nearly
    flat picture too, if it is believed together with the one value that hides it.
    Returns whether much of a plane was kept.
    """
    xp, much, kept = inquiry.backend.xp, MUCH * inquiry.area, 0
    if inquiry.believed.max() < much and not any(found.drawn.any() for found in inquiry.surveys):
        return False
    for channel, (found, flagged) in enumerate(zip(inquiry.surveys, inquiry.tally(1), strict=True)):
        stray = (found.pairs.frequency * ~found.drawn).max() * found.size
        if found.has_two_tones:  # an impulse of the paper's tone shows only on ink that stays
            stray = max(stray - flagged @ ~found.drawn, 0)
        torn = found.drawn & (flagged > 2 * stray + LEAST)
        torn |= found.doubtful & (flagged > np.maximum(EXCESS * found.rates * found.size, much))
        if torn.any() or (torn := _hidden(found, flagged)).any():
            odds, kept = inquiry.evidence.odds[channel], max(kept, flagged @ torn)
            theirs = inquiry.lookup(channel, torn) & (odds < KNOWN)
            odds[...] = xp.where(theirs, np.int8(UNSEEN), odds)
    return bool(kept > much)


def _hidden(found: Survey, flagged: np.ndarray) -> np.ndarray:
    """The tones that one plain, dense value leaves, if most of both it and them are believed."""
    shares, rest, rate = found.pairs.frequency, found.rates == 0, found.rates.max()
    plain = np.count_nonzero(~rest) == 1 and rate > MUCH and (found.pure & ~found.paper).any()
    alone = shares @ (rest & found.levels.ends) < rate / 2  # or its opposite is noise too
    both = all(2 * flagged @ side > shares @ side * found.size for side in (rest, ~rest))
    return np.asarray(rest & (plain and alone and both and variety(shares[rest]) > FEWEST_TONES))


def _bystanders(
    inner: np.ndarray, sure: np.ndarray, believed: np.ndarray, found: Survey
) -> np.ndarray:
    """The levels that show no sign of belonging to noise of these `inner` ones.

    Among impulses, the white gaps in small print look like more of them, but seldom surely so.
    """
    apart = np.convolve(inner, np.ones(2 * RANGE + 1), "same") < 2
    return np.asarray(inner.any() & apart & (found.rates == 0) & (sure <= believed // 10))


def _suspect_clumps(inquiry: Inquiry, channel: int, level: int, places: Array) -> None:
    """Where a level fills areas, the judge takes a chance clump of it for one more true shape.

    But a true one has more of its like within two cells.
    """
    backend, odds = inquiry.backend, inquiry.evidence.odds[channel]
    theirs = inquiry.lookup(channel, np.arange(LEVELS) == level)
    spared = backend.cell_sums((theirs & (odds <= 0)).view(np.uint8)[None])[0]
    near = backend.count_around(backend.xp.pad(spared, 2), 5)
    width = odds.shape[1]
    rows, columns = (at // filling.CELL + 2 for at in (places // width, places % width))
    alone = places[theirs.take(places) & (near[rows, columns] <= CLUMP)]
    odds.ravel()[alone] += int(FAVOUR * min(inquiry.surveys[channel].rates[level] / CLUMPY, 1))


def _in_a_crowd(inquiry: Inquiry, places: Array, impulses: Array) -> Array:
    """Which places of a plane have many impulses in their own cell and the eight around it."""
    xp, (_, height, width) = inquiry.backend.xp, inquiry.heights.shape
    if not len(impulses):
        return xp.zeros(len(places), bool)
    shape = height // CELL + 3, width // CELL + 3  # with an empty rim
    own, theirs = (
        at // (width * CELL) * shape[1] + at % width // CELL for at in (places, impulses)
    )
    counts = xp.bincount(theirs + (shape[1] + 1), minlength=shape[0] * shape[1])
    for step in (1, shape[1]):
        counts = counts[: -2 * step] + counts[step:-step] + counts[2 * step :]
    return counts.take(own) >= CROWD
