"""Work out what noise a plane holds, from its histograms alone."""

from dataclasses import dataclass

import numpy as np

from unsalt.backends.arrays.counting import LEVELS
from unsalt.detection import dense, sparse
from unsalt.detection.pairs import Pairs
from unsalt.detection.scene import Scene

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
    diffuse: np.ndarray  # the rates of noise that has no certain set of values
    stray: float = 0.0  # the density of outliers too rare or too faint to have a profile


def survey(scene: Scene, counted: np.ndarray) -> Survey:
    levels, pairs = scene.levels, Pairs(counted)
    frequency = pairs.frequency
    fixed = dense.impulse_rates(pairs, levels)
    unit = levels.unit(np.where(fixed > PURE * frequency, 0, frequency))
    found = sparse.tally(scene, scene.known, unit) if fixed.sum() < CROWDED else None
    if found is not None:
        fixed = fixed * sparse.confirms(scene, unit, found, fixed, frequency)

    room = fixed.sum() < DENSE_RANDOM[1] - DENSE_RANDOM[0]
    random = dense.random_density(pairs, levels, fixed == 0) if room else 0.0
    if DENSE_RANDOM[0] < random < DENSE_RANDOM[1]:
        # Over a floor of random values, a picture's commonest levels look like impulses.
        solid = fixed * (fixed > PURE * frequency) * (fixed > 3 * random / LEVELS)
        return Survey(pairs, unit, solid, random * levels.widths / levels.span)

    diffuse, stray = np.zeros(LEVELS), 0.0
    if found is not None:
        mask, found = scene.known, found.without(fixed > 0)
        if fixed.sum() > 0.1 and found.hits.any():  # a true pixel amid impulses looks isolated too
            mask = scene.lookup(fixed > PURE * frequency) | mask
            found = sparse.tally(scene, mask, unit).without(fixed > 0)
        if sparse.is_noise(scene, mask, unit, found, fixed > 0):
            more, diffuse, stray = _read_sparse(scene, found, (fixed == 0) & (levels.sizes > 0))
            fixed = fixed + more
    return Survey(pairs, unit, fixed + dense.fellows(pairs, fixed, levels), diffuse, stray)


def _read_sparse(
    scene: Scene, found: sparse.Tally, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Split what isolated pixels show into fixed values, diffuse noise and strays."""
    levels, hits, nothing = scene.levels, found.hits, np.zeros(LEVELS)
    stray = float(hits.sum() / max(found.chances.max(), 1))
    if not hits[usable].any():
        return nothing, nothing, stray
    chance, rates = sparse.impulse_rates(found, usable)
    spread = (chance * levels.widths).sum() > dense.WIDEST * levels.span
    sure = (chance > 0.9) & (hits >= 3) & levels.exact & (not spread)
    if hits[sure].sum() >= 0.95 * hits.sum() and sure.sum() <= 4:
        return rates * sure, nothing, stray * (hits[~sure].sum() > 2) / 20
    if _fades(found, scene) or (chance * rates).sum() < SPARSE:
        return nothing, nothing, stray
    if spread:
        return nothing, hits.sum() / (found.chances * levels.widths).sum() * levels.widths, 0.0
    return rates * sure, chance * rates * ~sure, 0.0


def _fades(found: sparse.Tally, scene: Scene) -> bool:
    """Whether isolated pixels are all bright or all dark, and fewer the further out they lie."""
    levels, bright, dark = scene.levels, found.bright.sum(), found.dark.sum()
    far = (levels.values > levels.low / 2 + levels.high / 2) == (bright > dark)
    return bool(
        min(bright, dark) < 0.1 * (bright + dark) and found.hits[far].sum() < 0.25 * (bright + dark)
    )
