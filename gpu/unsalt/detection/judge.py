"""Decide, with the trained networks, whether a frame is noisy and which of its pixels are."""

import math

import numpy as np

from unsalt.detection import model
from unsalt.detection.inquiry import Inquiry
from unsalt.options import Options
from unsalt.tiles import scattered

MOST_LOOKS = 5

# A frame is noisy above these log odds. They were set on the tuning images and simulated scenes.
PROOF = 1.0
PROOF_PER_DOUBLING = 0.35  # a larger frame has more chances to hold something that looks like noise
LARGE = 2**18  # from this many pixels on
PER_SENSITIVITY = 2.0  # log odds, for a factor of e

SAMPLED = 64  # doubtful pixels that are looked at, to say whether any were left


def weigh(inquiry: Inquiry, options: Options) -> tuple[bool, list[str]]:
    """Whether the frame is noisy, and notes on what was left. If it is, the odds are final."""
    if not len(inquiry.candidates):
        return False, []
    networks = model.shipped()
    inquiry.look(networks.glance)
    witnesses = inquiry.witnesses()
    testimony = inquiry.backend.download(inquiry.ask(witnesses.places, networks.witness))
    verdict, settings = networks.hear(witnesses, testimony)
    judge = networks.appoint(settings)

    proof = PROOF + PROOF_PER_DOUBLING * math.log2(max(inquiry.area / LARGE, 1))
    if options.detector == "auto" and verdict < proof + threshold(options.sensitivity) / 8:
        believed = inquiry.candidates[inquiry.evidence.odds.take(inquiry.candidates) > 0]
        sample = believed.take(inquiry.backend.upload(scattered(len(believed), SAMPLED)))
        odds = (
            inquiry.backend.download(inquiry.ask(sample, judge)[0]) if len(sample) else np.zeros(1)
        )
        left = round(len(believed) * np.mean(odds > max(threshold(options.sensitivity), 0) + 8))
        note = (
            f"{_roughly(left)} out like impulses, but the image as a whole does not look noisy, "
            "so nothing was done about that. detector=outliers would repair them."
        )
        return False, [note] if left else []

    while len(inquiry.pending) and inquiry.looks < MOST_LOOKS:
        inquiry.look(judge)
    keener = min(options.sensitivity * 2, 10)
    odds = inquiry.evidence.odds.take(inquiry.candidates)
    near = (odds > threshold(keener)) & (odds <= threshold(options.sensitivity))
    left = int(inquiry.backend.download(near.sum()))
    note = (
        f"{_roughly(left)} out too little to be sure of, and stayed. "
        f"sensitivity={keener:g} would repair them."
    )
    return True, [note] if left else []


def threshold(sensitivity: float) -> int:
    """The odds above which a pixel is flagged. Nothing else depends on the sensitivity."""
    return round(-8 * PER_SENSITIVITY * math.log(sensitivity))


def _roughly(count: int) -> str:
    """Without the number itself, so that the frames of a stack share their notes."""
    words = ("A few", "Dozens of", "Hundreds of", "Thousands of")
    return f"{words[int(np.searchsorted([24, 200, 2000], count, 'right'))]} pixels stand"
