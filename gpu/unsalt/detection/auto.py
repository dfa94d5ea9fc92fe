"""Decide pixel by pixel, in whichever ways the survey of a plane calls for."""

import numpy as np

from unsalt.backends.arrays.counting import LEVELS
from unsalt.detection import plateaus, spots, weighing
from unsalt.detection.scene import Scene
from unsalt.detection.survey import SPARSE, Survey
from unsalt.layout import Array
from unsalt.report import Noise

MOST_PLATEAUS = 16
RAREST = 1e-4  # the density that is assumed when outliers are asked for but none was seen
CLUSTERED = 4.5  # standard errors that show a level to be partly real
FLAT = 0.25  # a plateau: this share of the neighbours of its real pixels have the same value
MIXED = 0.85  # when noise explains less of a level than this, its pixels are weighed one by one
FIXED_SUSPICION = 3.0  # few true pixels have such a value, so doubting them costs little


def find(scene: Scene, survey: Survey) -> tuple[Array, Noise]:
    levels, rates = scene.levels, survey.fixed.copy()
    mask, decided = scene.known, np.zeros(LEVELS, bool)
    for level in _plateaus(survey, scene):
        decided[level] = True
        found = plateaus.impulses(scene, survey.fixed, level, survey.unit)
        if found is None:
            rates[level] = 0
        else:
            mask = mask | found
    mixed = ~decided & _mixed(survey, scene)
    pure = (rates > 0) & ~decided & ~mixed
    pure |= ~levels.exact & (survey.doubtful > 0.5 * survey.pairs.frequency)  # beyond the picture
    if pure.any():
        mask = mask | scene.lookup(pure)

    weighed = np.where(decided, 0, survey.doubtful + FIXED_SUSPICION * rates * mixed)
    if weighed.any() or survey.random:
        odds = _odds(scene, survey, weighed) * ~decided
        mask = weighing.impulses(scene, mask, odds, survey.density, survey.unit)
    if survey.stray:
        mask = _strays(scene, mask, survey.stray, survey.unit)
    if survey.unfixed > rates.sum():
        return mask, Noise("random-values")
    if survey.stray and not rates.any():
        return mask, Noise("spots")
    return mask, levels.describe(rates > 0)


def find_outliers(scene: Scene, survey: Survey) -> tuple[Array, Noise]:
    """No pixel is flagged for its value alone, and spots are sought even if none was seen."""
    if survey.density - survey.stray < SPARSE:
        density = max(survey.density, RAREST)
        return _strays(scene, scene.known, density, survey.unit), Noise("spots")
    odds = _odds(scene, survey, survey.fixed + survey.doubtful)
    mask = weighing.impulses(scene, scene.known, odds, survey.density, survey.unit)
    return mask, Noise("random-values")


def _strays(scene: Scene, mask: Array, density: float, unit: float) -> Array:
    mask, grainy = spots.impulses(scene, mask, unit)
    if grainy:
        return mask
    odds = np.full(LEVELS, min(density, SPARSE) / LEVELS)
    return weighing.impulses(scene, mask, odds, density, unit)


def _odds(scene: Scene, survey: Survey, rates: np.ndarray) -> np.ndarray:
    """Per level, the share of all pixels that noise puts in one unit of value."""
    levels = scene.levels
    floor = survey.random and survey.random * survey.unit / levels.span
    return np.asarray(rates / np.maximum(levels.widths / survey.unit, 0.25) + floor)


def _mixed(survey: Survey, scene: Scene) -> np.ndarray:
    """The impulse levels at which the picture has a good many pixels too."""
    pairs, fixed, values = survey.pairs, survey.fixed, scene.levels.values
    mixed = (fixed > 0) & (fixed < MIXED * pairs.frequency)
    if (chosen := np.flatnonzero(mixed)).size:
        near = abs(values[chosen, None] - values) <= plateaus.NEAR * survey.unit
        score = np.maximum(
            pairs.clustering(chosen, near), pairs.clustering(chosen, near & (fixed == 0))
        )
        mixed[chosen] = (score > CLUSTERED) | (fixed < 0.5 * pairs.frequency)[chosen]
    return np.asarray(mixed)


def _plateaus(survey: Survey, scene: Scene) -> list[int]:
    """The impulse levels that the picture itself holds in flat areas or in drawn shapes."""
    pairs, chosen = survey.pairs, np.flatnonzero((survey.fixed > 0) & scene.levels.exact)
    frequency, excess = pairs.frequency[chosen], pairs.self_excess[chosen]
    score = pairs.self_score[chosen]
    if np.count_nonzero(pairs.frequency) <= MOST_PLATEAUS:
        held = abs(score) > CLUSTERED
    else:
        real = (frequency - survey.fixed[chosen]) * (1 - frequency) * (1 - survey.fixed.sum())
        held = (score > CLUSTERED) & (excess > FLAT * real)
    return [int(level) for level in chosen[held][np.argsort(-excess[held])][:MOST_PLATEAUS]]
