"""Count the pairs of each plane, and read a survey from them."""

import math
from dataclasses import replace

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection import dense, drawing, fellows, levels
from unsalt.detection.levels import Levels
from unsalt.detection.pairs import Pairs
from unsalt.detection.survey import (
    AMPLE,
    BLANK,
    CROWDED,
    DENSE,
    INDEPENDENT,
    LEAST_DENSITY,
    LEAST_TONES,
    PLENTY,
    SMOOTH,
    Survey,
    blank,
    variety,
)
from unsalt.layout import Array

SURVEYED, LEAST_ROWS = 2**16, 64  # pairs are counted on spaced rows, with this many pixels

# These were chosen on the tuning images and on simulated scenes.
PURE = 0.85  # a level is as good as all noise when noise explains this share of it
MOSTLY = 0.7  # or this share, where dense noise has been confirmed
COHERENT = 1.4  # in a picture, any two pixels differ by this many times what neighbours do
FAINT, PLAIN = 1.2, 2.0  # the same ratio, for an accused level: let off below, and confirmed above
LEAST_PAIRS = 40  # to measure those
UNBROKEN = 0.8  # a bell has this share of the levels that it spans
TAPERING = 2.5  # and its top is this many times as high as its sides
GRADUAL = 0.6  # or the levels just outside it are this common, against those just inside
WEAK = 0.02, 0.25  # shares of the highest rate, for a pure level and for any other
SMOTHERED, CLOSER = 0.85, 8  # under such noise few pairs are whole, and more rows may be counted


def survey(backend: Backend, planes: Array, known: Array, whole: bool) -> list[Survey]:
    _, height, width = planes.shape
    alphabets = levels.choose(backend, planes, known, whole)
    step = max(min(height * width // SURVEYED, height // LEAST_ROWS), 1)
    counts = backend.pairs(planes, known, np.stack([each.edges for each in alphabets]), step)
    every = len(range(0, height, step)) * (width - 1) + len(range(0, height - 1, step)) * width

    def recount(n: int, share: float) -> Pairs:
        own, closer = slice(n, n + 1), max(int(step * share), 1)
        edges = alphabets[n].edges[None]
        return Pairs(backend, backend.pairs(planes[own], known[own], edges, closer)[0])

    surveys = []
    for n, (counted, alphabet) in enumerate(zip(counts, alphabets, strict=True)):
        pairs = Pairs(backend, counted)
        if (share := pairs.total / (2 * every)) < 0.5 and step > 1:  # holes left too few
            pairs = recount(n, share)
        found = _read(pairs, alphabet, height * width)
        if step > 1 and _may_hide_a_picture(found):
            closer = _read(recount(n, share / CLOSER), alphabet, height * width)
            found = closer if closer.leaves_a_picture else found
        if share < 1:
            found = found.around(backend, known[n])
            found = replace(found, riddled=share * height * width < (1 - CROWDED) * found.size)
        surveys.append(found)
    return surveys


def _read(pairs: Pairs, alphabet: Levels, size: int) -> Survey:
    rates, frequency = dense.impulse_rates(pairs, alphabet), pairs.frequency
    if not rates.any():
        return Survey(alphabet, pairs, size, rates, rates > 0, rates > 0)
    rates = rates + fellows.rates(pairs, rates, alphabet) * ~blank(pairs, rates)
    rates = rates + fellows.backgrounds(pairs, rates, alphabet)
    independent = abs(pairs.self_score) < INDEPENDENT
    pure = independent & (rates > PURE * frequency)
    # A drawing's own tones get accused too, but weakly, as they lie beside its thin marks.
    main = rates > np.where(pure, *WEAK) * rates.max()
    clear = rates @ main > PLENTY and pure[main].all() and drawing.lies_under(pairs, main)
    if on_a_drawing := bool(clear and pairs.are_strewn(main)):
        rates *= main

    rest = (rates == 0) & (frequency > 0)
    contrast, coherence = _contrasts(pairs, alphabet, rest)
    rates *= not contrast @ rates < FAINT * rates.sum()
    pure, on_a_drawing = pure & (rates > 0), on_a_drawing and bool(rates.any())
    plain = pure & (contrast > PLAIN)
    crowded = rates[plain].sum() > DENSE and pairs.total > AMPLE
    if not crowded:
        plain[frequency.nonzero()[0][1:-1]] = False
    found = Survey(alphabet, pairs, size, rates, pure, np.zeros_like(pure), coherence, on_a_drawing)
    inner = plain[frequency.nonzero()[0][1:-1]].any()  # black and white may be paper
    confirmed = (
        rates[plain].sum() > LEAST_DENSITY
        and coherence > (COHERENT if frequency.max() < BLANK else SMOOTH)
        and (variety(frequency[rest]) > LEAST_TONES or (inner and found.leaves_a_picture))
        and pairs.are_strewn(plain)
        and not _taper(rates, pairs, alphabet)
    )
    certain = independent & (rates > MOSTLY * frequency) if crowded else plain
    return replace(found, certain=certain & confirmed)


def _may_hide_a_picture(found: Survey) -> bool:
    """Whether none shows, and nearly all is strewn as noise is."""
    strewn = found.pairs.frequency @ (abs(found.pairs.self_score) < INDEPENDENT)
    busy = found.pairs.frequency.max() < BLANK and strewn > SMOTHERED
    return bool(busy and not found.certain.any() and not found.leaves_a_picture)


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
