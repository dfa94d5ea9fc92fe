"""Find the few believed pixels that lie far beyond all the others, and hide them from the judge.

Hot pixels among single photons prove a frame noisy, and the photons may then pass for more of them.
"""

from unsalt.backends.arrays.features import BASE, CONTRAST, HIGH, KNOWN, LOW
from unsalt.detection.inquiry import Inquiry
from unsalt.detection.reading import survey
from unsalt.layout import Array

# These were chosen on simulated frames.
GAP = 2.0  # in distance from the median, between the least of the glaring pixels and the next
LEAST, FEW = 64, 0.25  # believed pixels, and the greatest share of them that may glare


def limit(inquiry: Inquiry) -> float | None:
    """The distance from which pixels glare, if any do. They lie beyond the frame's contrast."""
    backend, evidence = inquiry.backend, inquiry.evidence
    low, high, base, contrast = inquiry.facts[:, 0, [LOW, HIGH, BASE, CONTRAST]].T.tolist()
    reach = max(max(high) - min(base), max(base) - min(low))
    if inquiry.believed.sum() < LEAST or reach <= max(contrast):
        return None
    ranked = backend.xp.sort(distances(inquiry, backend.places(evidence.odds, 1, KNOWN - 1)))
    top = backend.download(ranked[-int(FEW * len(ranked)) - 1 :]).astype(float)
    floor = max(contrast) / 2 / abs(evidence.gain)
    apart = top[1:][(top[1:] / GAP > top[:-1]) & (top[1:] > floor)]
    return float(apart[0]) if len(apart) else None


def distances(inquiry: Inquiry, places: Array) -> Array:
    """Half of how far some pixels lie from the frame's median. The whole may overflow."""
    evidence = inquiry.evidence
    median = (float(inquiry.facts[:, 0, BASE].mean()) + evidence.bias) / evidence.gain
    return abs(inquiry.backend.take(evidence.planes, places) / 2 - median / 2)


def without(inquiry: Inquiry, least: float) -> Inquiry:
    """A new inquiry, in which the believed pixels from this distance on are holes."""
    backend, planes, odds = inquiry.backend, inquiry.evidence.planes, inquiry.evidence.odds
    hidden, believed = odds == KNOWN, backend.places(odds, 1, KNOWN - 1)
    hidden.ravel()[believed] = distances(inquiry, believed) >= least
    surveys = survey(backend, planes, hidden, whole=inquiry.surveys[0].levels.quantum > 0)
    return Inquiry(backend, planes, hidden, surveys, inquiry.progress)
