"""Set aside a wide blank margin, such as padding or what lies outside a field of view.

It holds no noise, yet it would make a grainy frame pass for a drawing, in which less is noise.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection.survey import Survey
from unsalt.layout import Array

# These were chosen on simulated scenes.
WIDE, LEAST_PAIRS = 0.3, 4000  # its share of a plane, and the pairs that must be left
SOLID, GRAINY = 0.95, 0.35  # how often a pixel equals its neighbour, in it and in the rest
BY_CHANCE = 0.25  # and it touches at most this share of the rest, as dense noise would touch all

SQUARE = 3  # the margin is made of blank squares of this side


def find(
    backend: Backend, planes: Array, known: Array, surveys: list[Survey]
) -> tuple[Array, Array] | None:
    """If there is one, its pixels, and those that are far enough from all others to be hidden."""
    if not all(map(_has_one, surveys)):
        return None
    marked = backend.xp.zeros(planes.shape[1:], bool)
    for plane, holes, found in zip(planes, known, surveys, strict=True):
        marked |= backend.lookup(plane, found.levels.edges, ~found.pairs.commonest) & ~holes
    deep = backend.deep_cells(backend.cell_sums(marked.view(np.uint8)[None]) == 0)
    solid = backend.count_around(marked, SQUARE) == 0
    margin = backend.count_around(solid, SQUARE) > 0
    return margin & ~known, backend.from_cells(deep[0], marked.shape) & ~known


def _has_one(found: Survey) -> bool:
    pairs = found.pairs
    if pairs.frequency[top := pairs.frequency.argmax()] < WIDE or not found.levels.exact[top]:
        return False
    same, rest = pairs.counts.diagonal(), pairs.total - pairs.mass[top]
    grainy = same[~pairs.commonest].sum() < GRAINY * rest
    solid = same[top] > max(SOLID * pairs.mass[top], pairs.mass[top] - rest * BY_CHANCE)
    return bool(solid and grainy and rest > LEAST_PAIRS)
