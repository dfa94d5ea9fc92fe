"""The few candidates that speak for a whole frame, and a summary of the rest."""

from bisect import bisect
from dataclasses import dataclass

import numpy as np

from unsalt.backends.arrays.judging import ACCUSED
from unsalt.detection import arrangement, facts
from unsalt.detection.inquiry import DISMISSED, SETTLED, Inquiry
from unsalt.detection.survey import variety
from unsalt.layout import Array
from unsalt.tiles import scattered

GROUPS = (48, 16, 4, 24, 40)  # any, the tallest, the likeliest twice, and those believed
BANDS = [3, 5, 8, 15]  # of height, in eighths of an octave, in which candidates are counted
SUMMARY = 13 + 3 * len(BANDS) + 3 * len(arrangement.GRIDS)
POLLED = 2**17  # pixels whose heights stand for all


@dataclass(frozen=True)
class Poll:
    """The heights of evenly spaced pixels."""

    counts: np.ndarray  # of each height, scaled up to the frame
    places: np.ndarray  # of the candidates among them

    @classmethod
    def of(cls, inquiry: Inquiry) -> "Poll":
        step = -(-inquiry.heights.size // POLLED)
        while np.gcd(step, 2 * inquiry.heights.shape[2]) > 1:  # or it would keep to a few columns
            step += 1
        heights = inquiry.backend.download(inquiry.heights.ravel()[::step].copy())
        places = np.flatnonzero(heights >= ACCUSED)
        return cls(np.bincount(heights[places], minlength=256) * step, places * step)


@dataclass(frozen=True)
class Witnesses:
    places: Array
    shares: np.ndarray  # (group, place): the weights of each group's mean
    summary: np.ndarray

    @classmethod
    def call(cls, inquiry: Inquiry, poll: Poll) -> "Witnesses":
        """After a glance, which must have taken in the poll's candidates."""
        backend, glanced = inquiry.backend, inquiry.glanced
        codes = [
            backend.take(each.view(np.int8), glanced)
            for each in (inquiry.evidence.odds, inquiry.heights)
        ]
        odds, heights = backend.download(backend.xp.stack(codes))
        believed, likeliest = np.flatnonzero(odds > 0), _greatest(odds, GROUPS[3])
        picks = [
            _greatest(heights.view(np.uint8), GROUPS[1]),
            likeliest,
            believed[scattered(len(believed), GROUPS[4])],
            believed[scattered(len(believed), arrangement.SAMPLED)],
        ]
        found = backend.download(glanced.take(backend.upload(np.concatenate(picks))))
        tallest, leading, typical, sample = np.split(found, np.cumsum([*map(len, picks[:-1])]))
        groups = [
            poll.places[scattered(len(poll.places), GROUPS[0])],
            tallest,
            leading[: GROUPS[2]],
            leading,
            typical,
        ]
        places = np.unique(np.concatenate(groups))
        shares = np.zeros((len(groups), len(places)), np.float32)
        for row, group in zip(shares, groups, strict=True):
            row[places.searchsorted(group)] = 1 / max(len(group), 1)

        # Sensor noise is symmetric, so the dark side shows how much of the bright one is chance.
        sides = np.add.reduceat(poll.counts.reshape(-1, 2), BANDS).T
        dark, bright = sides[::-1] if inquiry.evidence.gain < 0 else sides
        above = [np.count_nonzero(odds > least) for least in (-16, 0, 24, SETTLED)]
        counts = facts.counted(
            np.array([poll.counts.sum(), *above, *dark, *bright]) / len(inquiry.surveys),
            inquiry.area,
        )
        shape, tones = inquiry.heights.shape, inquiry.believed.sum(0)
        polled = poll.places[scattered(len(poll.places), arrangement.SAMPLED)]
        summary = [
            *counts[:5],
            *inquiry.facts[:, 0, facts.OF_THE_FRAME].mean(0),
            *arrangement.spacing(leading[odds[likeliest] > DISMISSED], shape, inquiry.area),
            *counts[5:],
            *12 * np.log2((bright + 4) / (dark + 4)),
            *arrangement.crowding(sample, polled, shape),
            12 * np.log2(variety(tones) if tones.any() else 1),
            12 * np.log2(np.clip(poll.counts.sum() / len(glanced), 1, 64)),  # a pilot's share
            12 * np.log2(np.clip(inquiry.area / facts.SEEN_AREA, 1, 8)),
        ]
        return cls(backend.upload(places), shares, np.array(summary, np.float32))


def _greatest(codes: np.ndarray, count: int) -> np.ndarray:
    """The indices of the greatest codes, falling. Among equals they are spread over the frame."""
    span, count = range(int(codes.min()), int(codes.max()) + 1), min(count, len(codes))
    least = span[bisect(span, -count, key=lambda code: -int(np.count_nonzero(codes >= code))) - 1]
    above, tied = np.flatnonzero(codes > least), np.flatnonzero(codes == least)
    above = above[np.argsort(codes[above], kind="stable")[::-1]]
    return np.concatenate([above, tied[scattered(len(tied), count - len(above))]])
