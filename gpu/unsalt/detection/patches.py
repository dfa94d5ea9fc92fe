"""Find dense noise that covers only a part of the frame.

The rest of the frame hides it from the histogram, for there its values are rare beside any other.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.filling import CELL
from unsalt.detection import plateaus
from unsalt.detection.dense import PEERS
from unsalt.detection.levels import quantile
from unsalt.detection.pairs import above_surroundings
from unsalt.detection.reading import survey
from unsalt.detection.survey import Survey
from unsalt.layout import Array

# These were chosen on the tuning images and on simulated scenes.
LEAST_SHARE, SPIKE = 0.002, 0.7  # a suspect level's frequency, and how much of it its fellows lack
ASTRAY = 0.03  # it turns up beside unlike levels at this share of that frequency
DENSE, SOLID = 0.22, 0.985  # of a window: the judge copes with less, and more is a true area
MIXED = 0.45  # of its cells hold both those levels and others; along an edge, fewer do
CALM = 0.3  # of the usual density, below which a window lies outside the patch
LEAST_CALM, LEAST_CELLS = 0.005, 64  # the share of a frame that is outside, and the cells within
BORNE_OUT = 0.75  # of that density, which the histogram must then be certain of
WINDOW = np.ones(5, np.float32)  # in cells


def find(
    backend: Backend, planes: Array, known: Array, surveys: list[Survey], whole: bool
) -> tuple[Array, list[Survey]] | None:
    """If there is such a patch: the pixels that are known or outside it, and its own surveys."""
    if not (rates := np.stack([_suspicion(found) for found in surveys])).any():
        return None
    each = zip(planes, known, surveys, rates > PEERS * rates.max(), strict=True)
    cells: Array = sum(_count(backend, *own) for own in each if own[-1].any())
    hits, present, mixed = backend.download(backend.blur(cells, WINDOW))
    density = hits / np.where(present > 0, present, np.nan)
    strewn = (density > DENSE) & (mixed > MIXED * present / CELL**2)
    if np.count_nonzero(strewn) < LEAST_CELLS:
        return None
    usual = quantile(density[strewn], 0.6)
    if (calm := density < CALM * usual).mean() < LEAST_CALM:
        return None
    calm = ~_reached(strewn, ~calm)  # a true area that lies apart is no part of it

    def hide(chosen: np.ndarray) -> Array:
        empty = backend.upload(chosen | calm) | (cells[0] == 0)
        return backend.from_cells(empty, planes.shape[1:]) | known

    # Noise shows as such only where its density is even, so its rim is left out of the count.
    slack = 3 * (usual * (1 - usual)) ** 0.5 / (CELL * len(WINDOW))
    thinner, thicker = density < usual - slack, (density > usual + slack) & (density < SOLID)
    for uneven in (thinner, thinner | thicker):
        within = survey(backend, planes, hide(uneven), whole)
        if _density(within) > BORNE_OUT * usual:
            outside = hide(calm)
            return outside, [f.around(backend, h) for f, h in zip(within, outside, strict=True)]
    return None


def _reached(starts: np.ndarray, passable: np.ndarray) -> np.ndarray:
    from scipy import ndimage  # it is slow to load, and seldom needed

    regions, count = ndimage.label(passable)
    return np.asarray(np.bincount(regions[starts & passable], minlength=count + 1)[regions] > 0)


def _suspicion(found: Survey) -> np.ndarray:
    """For levels that tower over those on either side, their rates beside unlike pixels."""
    if found.certain.any():
        return np.zeros(LEVELS)
    frequency, far = found.pairs.frequency, found.pairs.beside(found.rates == 0).far
    chosen = (frequency > LEAST_SHARE) & (far > ASTRAY * frequency) & found.levels.exact
    if chosen.any():
        chosen &= above_surroundings(frequency) > SPIKE * frequency
    return np.asarray(far * chosen)


def _count(
    backend: Backend, plane: Array, known: Array, found: Survey, levels: np.ndarray
) -> Array:
    """In each cell: the pixels of these levels, all that are not known, and whether it is mixed."""
    xp, hit = backend.xp, backend.lookup(plane, found.levels.edges, levels)
    hits, present = backend.cell_sums(xp.stack([hit & ~known, ~known]).view(np.uint8))
    return xp.stack([hits, present, (hits > 0) & (hits < present)]).astype(np.float32)


def _density(surveys: list[Survey]) -> float:
    """Of the noise that is certain, or so thick that `plateaus` finds true areas as voids in it."""
    least = min(float(found.rates.sum()) * found.leaves_a_picture for found in surveys)
    if least > plateaus.THICK and plateaus.apply_to(surveys):
        return least
    return min((found.settled for found in surveys if found.rates.any()), default=0)
