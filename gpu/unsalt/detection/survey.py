"""Work out what noise a plane holds, from its histograms alone."""

from dataclasses import dataclass, field, replace

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.counting import LEVELS
from unsalt.detection import dense, fellows, sparse
from unsalt.detection.levels import Levels
from unsalt.detection.pairs import Pairs
from unsalt.detection.scene import Scene
from unsalt.layout import Array

SURVEYED, LEAST_ROWS = 2**16, 64  # pairs are counted on spaced rows, with this many pixels

PURE = 0.8  # a level is as good as all noise when noise explains this share of it
CROWDED = 0.6  # above this density, too few calm neighbourhoods are left to learn from
DENSE_RANDOM = (0.15, 0.85)  # below, texture can pass for it; above, there is no picture
SPARSE = 0.003  # below this density, noise without fixed values is treated as spots


@dataclass(frozen=True, eq=False)
class Survey:
    """Rates are per level, as shares of all pixels."""

    pairs: Pairs
    unit: float  # the step in value that matches a grey level of an 8-bit photograph
    fixed: np.ndarray  # the rates of the levels that are surely impulse values
    doubtful: np.ndarray = field(default_factory=lambda: np.zeros(LEVELS))  # and of possible ones
    random: float = 0.0  # the density of noise that is spread evenly over the range
    stray: float = 0.0  # the density of outliers too rare or too faint to have a profile

    @property
    def unfixed(self) -> float:
        return float(self.doubtful.sum() + self.random)

    @property
    def density(self) -> float:
        return float(self.fixed.sum() + self.unfixed + self.stray)


def count_pairs(backend: Backend, planes: Array, known: Array, levels: list[Levels]) -> np.ndarray:
    _, height, width = planes.shape
    step = max(min(height * width // SURVEYED, height // LEAST_ROWS), 1)
    return backend.pairs(planes, known, np.stack([each.edges for each in levels]), step)


def survey(scene: Scene, counted: np.ndarray) -> Survey:
    levels, pairs = scene.levels, Pairs(counted)
    fixed = dense.impulse_rates(pairs, levels)
    pure = fixed > PURE * pairs.frequency
    unit = levels.unit(pairs, ~pure)
    isolated = sparse.tally(scene, scene.known, unit) if fixed.sum() < CROWDED else None
    if isolated is not None:
        fixed = fixed * sparse.confirms(scene, unit, isolated, fixed, pairs.frequency)

    room = fixed.sum() < DENSE_RANDOM[1] - DENSE_RANDOM[0]
    random = dense.random_density(pairs, levels, fixed == 0) if room else 0.0
    if DENSE_RANDOM[0] < random < DENSE_RANDOM[1]:
        # Over a floor of random values, a picture's commonest levels look like impulses.
        return Survey(pairs, unit, fixed * pure * (fixed > 3 * random / LEVELS), random=random)

    found = Survey(pairs, unit, fixed)
    if isolated is not None:
        mask, isolated = scene.known, isolated.without(fixed > 0)
        if fixed.sum() > 0.1 and isolated.hits.any():  # a true pixel amid impulses is isolated too
            mask = scene.lookup(pure & (fixed > 0)) | mask
            isolated = sparse.tally(scene, mask, unit).without(fixed > 0)
        if sparse.is_noise(scene, mask, unit, isolated, fixed > 0):
            found = _add_sparse(found, isolated, levels)
    return replace(found, fixed=found.fixed + fellows.rates(pairs, found.fixed, levels))


def _add_sparse(found: Survey, isolated: sparse.Tally, levels: Levels) -> Survey:
    """Account for the isolated pixels that are left: as more values, as a floor, or as strays."""
    hits, usable = isolated.hits, (found.fixed == 0) & (levels.sizes > 0)
    stray = float(hits.sum() / max(isolated.chances.max(), 1))
    if not hits[usable].any():
        return replace(found, stray=stray)
    chance, rates = sparse.impulse_rates(isolated, usable)
    one_sided = min(isolated.bright.sum(), isolated.dark.sum()) < 0.1 * hits.sum()
    spread = (chance * levels.widths).sum() > dense.WIDEST * levels.span
    sure = (chance > 0.9) & (hits >= 3) & levels.exact & (not spread)
    fixed = found.fixed + rates * sure
    if hits[sure].sum() >= 0.95 * hits.sum() and sure.sum() <= 4:
        return replace(found, fixed=fixed, stray=stray / 20 * (hits[~sure].sum() > 2))
    if (one_sided and _fades(isolated, levels)) or (chance * rates).sum() < SPARSE:
        return replace(found, stray=stray)
    if spread:
        random = hits.sum() / (isolated.chances * levels.widths).sum() * levels.span
        uneven = one_sided and not levels.listed  # such as hot pixels of any height
        return replace(found, random=float(random), doubtful=chance * rates * uneven)
    return replace(found, fixed=fixed, doubtful=chance * rates * ~sure)


def _fades(isolated: sparse.Tally, levels: Levels) -> bool:
    """Whether there are fewer isolated pixels the further out they lie, as with gamma spots."""
    bright = isolated.bright.sum() > isolated.dark.sum()
    far = (levels.values > levels.low / 2 + levels.high / 2) == bright
    return bool(isolated.hits[far].sum() < 0.25 * isolated.hits.sum())
