"""In very dense salt and pepper, find true black and white by the absence of anything else.

Noise spares a known share of the pixels. Where far too few others are left, the spared ones must be
black or white themselves, and the commoner of the two says which.
"""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.filling import CELL
from unsalt.backends.arrays.stencils import gaussian
from unsalt.detection.survey import Survey
from unsalt.layout import Array
from unsalt.tiles import Progress, Tile

# These were chosen on clipped and cut-out training photographs and on simulated drawings.
WIDE, NARROW = 0.9, 0.45  # sigmas, in units of the gap between spared pixels
CORE, RIM = 0.03, 0.16  # the most that a void has of their usual number, within each
SPREAD = 0.024  # its rim reaches as far as its core, blurred, stays above this
SWAY, PROOF = 3.5, 3.0  # log odds: the most that the voids around add, and the least for a colour
NEARLY = 1.5  # those that a spared pixel adds if it is nearly black or white


def by_chance(plane: Array, found: Survey) -> float:
    """Noise alone leaves fewer deep cells than this, as `census` counts them."""
    (height, width), cell = plane.shape, (1 - found.spared) ** (CELL * CELL)
    usual = height * width / CELL**2 * cell**9 + 2 * (height + width) / CELL * cell**6
    return float(2 * usual + 4)


def show(backend: Backend, plane: Array, found: Survey) -> bool:
    hit = backend.lookup(plane, found.levels.edges, found.rates > 0)
    return bool(backend.census(plane[None], hit[None])[0, 3] > by_chance(plane, found))


def impulses(backend: Backend, plane: Array, known: Array, found: Survey) -> dict[int, Array]:
    """For each accused level that fills a void, the mask of its other pixels."""
    ends, edges = found.pairs.extremes, found.levels.edges
    if not (found.pairs.clumped[ends].any() or show(backend, plane, found)):
        return {}
    colours = _colours(backend, plane, known, found)
    return {
        level: backend.lookup(plane, edges, np.arange(LEVELS) == level) & ~true
        for level, side in zip(ends.tolist(), (-1, 1), strict=True)
        if (true := colours == side).any()
    }


def _colours(backend: Backend, plane: Array, known: Array, found: Survey) -> Array:
    """-1 where a pixel is truly black, 1 where it is truly white, and 0 elsewhere."""
    xp, (height, width), ends = backend.xp, plane.shape, found.pairs.extremes
    wide, narrow = (gaussian(sigma / found.spared**0.5) for sigma in (WIDE, NARROW))
    by_black, by_white = (found.levels.near(end).view(np.int8) for end in ends)
    black, white = np.log1p(found.spared / found.rates[ends].clip(1e-3)).tolist()
    sides = xp.empty(plane.shape, np.int8)
    votes = xp.empty((2, -(-height // CELL), -(-width // CELL)), np.float32)
    # No void is seen among holes, unless they are few, or at the border, which a blur counts twice.
    unsure = known.copy() if found.holes is None else known & (backend.count_around(known, 3) > 3)
    unsure[0] = unsure[-1] = unsure[:, 0] = unsure[:, -1] = True

    def vote(tile: Tile) -> None:
        pixels, edges, given = plane[tile.outer], found.levels.edges, ~known[tile.outer]
        clean = backend.lookup(pixels, edges, found.rates == 0) & given
        left = clean * np.float32(1 / found.spared) + unsure[tile.outer]
        core = (backend.blur(left, wide) < CORE).astype(np.float32)
        void = (backend.blur(core, wide) > SPREAD) & (backend.blur(left, narrow) < RIM)
        side = backend.lookup(pixels, edges, by_white - by_black)
        sides[tile.core] = own = (side * (void & given & ~clean))[tile.inner]
        cast = xp.stack([own > 0, own < 0, (side * clean)[tile.inner]])
        light, dark, nearly = backend.cell_sums(cast).astype(np.float32)
        votes[tile.cells(CELL)] = xp.stack([light * white - dark * black, nearly * NEARLY])

    backend.map_tiles(vote, plane.shape, len(wide), Progress())
    # The votes are summed over cells, and over cells of cells.
    taps = narrow / narrow.max()
    sway = backend.blur(backend.cell_sums(votes[:1])[0], taps).clip(-SWAY, SWAY)
    odds = backend.blur(votes[0] + votes[1], taps) + backend.from_cells(sway, votes[0].shape)
    colours = (odds > PROOF).view(np.int8) - (odds < -PROOF).view(np.int8)
    return sides * (backend.from_cells(colours, plane.shape) == sides)
