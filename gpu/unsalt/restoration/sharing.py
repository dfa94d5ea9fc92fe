"""In dense noise, a channel takes the detail that its own samples miss from two others.

Filling a guide from this channel's samples alone shows what they miss. How much of that the channel
shares differs from one object to the next, so it is fitted locally, on the slopes of those fills.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.filling import Recipe
from unsalt.backends.arrays.stencils import gaussian
from unsalt.layout import Array

# These were chosen on the training photographs at 80% noise, and checked at 50% and 95%.
ROUNDS = 3
SIGMA = 1.4  # slopes are pooled over this many blocks
PULL = (0.1, 2.0**-12)  # towards the frame's own loan: a share of the guides' energy, and a floor
BOLDNESS = 1.05  # the guides are estimates too, and short of detail
EDGE_SIGMA = 2.2  # the neighbourhood over which an edge's direction is taken


def suits(loan: np.ndarray) -> bool:
    """Whether there are two guides for each channel, and no more that it would borrow from."""
    return len(loan) > 2 and bool(np.count_nonzero(loan, axis=1).max() <= 2)


def share(backend: Backend, frame: Array, mask: Array, loan: np.ndarray, recipe: Recipe) -> None:
    """Improve a frame in which each channel has been filled alone."""
    xp, alone, borrowers = backend.xp, frame.copy(), np.flatnonzero(loan.any(1)).tolist()
    seen, hidden = (xp.empty((2, *frame.shape[1:]), each.dtype) for each in (frame, mask))
    for channel in borrowers * ROUNDS:
        guides = [k for k in np.argsort(-loan[channel]).tolist() if k != channel][:2]
        seen[0], seen[1], hidden[...] = frame[guides[0]], frame[guides[1]], mask[channel]
        seen = backend.interpolate(seen, hidden, recipe)
        weights = _fit(backend, seen, alone[channel], loan[channel, guides].tolist())
        frame[channel] = alone[channel]
        for n, k in enumerate(guides):
            backend.add_detail(frame[channel], frame[k], seen[n], weights[n])
    _follow_edges(backend, frame, mask, loan, borrowers)


def _follow_edges(
    backend: Backend, frame: Array, mask: Array, loan: np.ndarray, borrowers: list[int]
) -> None:
    """Where one channel has a sample, brightness is now as good as known. Krige it in between."""
    sizes = {k: (loan[k].sum() / (loan[:, k].sum() or 1)).item() ** 0.5 for k in borrowers}
    unseen = backend.xp.stack([mask[k] for k in borrowers]).all(0)
    scaled = backend.xp.stack([frame[k] / size for k, size in sizes.items()])
    grey = scaled.mean(0, keepdims=True).astype(np.float32)
    tensor = backend.blur(backend.gradient_products(grey[None]), gaussian(EDGE_SIGMA))
    change = (backend.krige(grey, unseen[None], tensor[:, 0]) - grey)[0]
    for k, size in sizes.items():
        frame[k] += change * size


def _fit(backend: Backend, guides: Array, own: Array, usual: list[float]) -> Array:
    """For each block, the weights of the two guides whose slopes best give those of `own`."""
    pp, qq, pq, pt, qt = backend.blur(backend.slope_products(guides, own), gaussian(SIGMA))
    pull = (pp + qq) * PULL[0] + PULL[1]
    pp, qq, pt, qt = pp + pull, qq + pull, pt + pull * usual[0], qt + pull * usual[1]
    weights = backend.xp.stack([pt * qq - qt * pq, qt * pp - pt * pq])
    return weights * (BOLDNESS / (pp * qq - pq * pq))
