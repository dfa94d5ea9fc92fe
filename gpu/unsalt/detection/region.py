"""Spare the rest of a frame whose dense noise keeps to one region.

The judge expects the same noise everywhere, and so takes the grain elsewhere for its faint end.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unsalt.backends.arrays.features import KNOWN
from unsalt.detection import arrangement
from unsalt.detection.inquiry import SETTLED, Inquiry
from unsalt.detection.levels import quantile
from unsalt.layout import Array
from unsalt.tiles import scattered

# These were chosen on the tuning images and on simulated frames.
SAMPLE, TALLEST = 4096, 16  # believed pixels
LEAST = 400  # plain impulses: fewer may be a few giant spots, among many small ones
GRID = 16  # blocks along a side. Each is counted with the eight around it
DENSE, BARE = 0.04, 0.02  # the share of plain impulses in the region, and of that beyond it
THINNER = 0.5  # and of all that are believed, for a flat field makes impulses small but no fewer
LOW = 18  # a height, 1.7 times the screen's threshold: grain hardly reaches it
REST = 1 / 3  # the least share of the frame that lies beyond it


def spare_the_rest(inquiry: Inquiry) -> None:
    """Values that are spread widely stand out on any ground: where none does, there is no noise."""
    backend, odds = inquiry.backend, inquiry.evidence.odds
    if inquiry.believed.sum() < LEAST or len(places := backend.places(odds, 1, KNOWN - 1)) < LEAST:
        return
    sample = places.take(backend.upload(scattered(len(places), SAMPLE)))
    believed = _around(blocks := _blocks(inquiry, backend.download(sample)))
    if (thin := believed < THINNER * believed.max()).mean() <= REST:
        return
    seen = inquiry.sizes(sample), inquiry.evidence.planes.take(sample) / 2
    sizes, halves = np.nan_to_num(backend.download(backend.xp.stack(seen)).astype(float))
    tall = halves[sizes >= np.sort(sizes)[-TALLEST] / 4]
    plain = quantile(tall, 0.9) / 4 - quantile(tall, 0.1) / 4
    worth, stand_out = len(places) / len(sample), sizes > plain
    near = worth * _around(blocks[stand_out])
    bare = thin & (near < BARE * near.max())
    crowded = worth * stand_out.sum() >= LEAST and near.max() > DENSE * odds.size / GRID**2
    if crowded and bare.mean() > REST:
        unsure = backend.places(odds, 1, SETTLED - 1)
        beyond = unsure[backend.upload(bare).take(_blocks(inquiry, unsure))]
        faint = (inquiry.sizes(beyond) <= plain) & (inquiry.heights.take(beyond) < LOW)
        odds.ravel()[beyond[faint]] = 0


def _around(blocks: np.ndarray) -> np.ndarray:
    """For each block, the mean count of it and its neighbours."""
    counts = np.bincount(blocks, minlength=GRID**2).reshape(GRID, GRID)
    return np.asarray(sliding_window_view(np.pad(counts, 1, "edge"), (3, 3)).mean((2, 3)).ravel())


def _blocks(inquiry: Inquiry, places: Array) -> Array:
    return arrangement.blocks(*inquiry.sites(places), inquiry.heights.shape, GRID)
