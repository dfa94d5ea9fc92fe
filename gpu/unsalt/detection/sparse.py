"""Measure sparse noise from the pixels that stand far outside a calm neighbourhood.

Pictures have almost none, since a lens spreads every point over several pixels.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from unsalt.backends.arrays.counting import LEVELS
from unsalt.detection.pairs import above_surroundings
from unsalt.detection.scene import Scene
from unsalt.layout import Array

FLOOR = 32  # the least height of an isolated pixel, in 8-bit levels
SITES = 2**12  # neighbourhoods sampled to count the chances that each level had
WIDE = 4  # the radius at which a full stop or the dot of an i is no longer alone
OPEN = 0.05  # the share of a plane that must be wide open, for its emptiness to count
CROWDED = 0.04  # at this density, less than that share would be free of noise
BUSY = 0.0005  # a plane with no open space at all needs this rate of isolated pixels
BAND = 2**18  # open space is looked for among this many pixels, across the middle
LEAK = 3e-7  # how often a clean tuning image has an isolated pixel of a level, per chance

# A set of impulse values as a Markov chain over the levels: the chance of a member after a
# non-member, and after a member. These describe scattered values, ranges, and all values.
SETS = ((0.02, 0.05), (0.1, 0.1), (0.008, 0.97), (0.999, 0.999))


@dataclass(frozen=True)
class Tally:
    """Per level: isolated pixels, and the places where that level would have been isolated."""

    bright: np.ndarray
    dark: np.ndarray
    chances: np.ndarray

    @property
    def hits(self) -> np.ndarray:
        return np.asarray(self.bright + self.dark)

    def without(self, levels: np.ndarray) -> "Tally":
        return Tally(self.bright * ~levels, self.dark * ~levels, self.chances * ~levels)


def tally(scene: Scene, mask: Array, unit: float, radius: int = 1) -> Tally:
    step = max(scene.plane.size // SITES, 1)
    step = min(step, max(len(scene.plane) // 8, 1))
    edges = scene.levels.edges
    floor = FLOOR * unit / scene.options.sensitivity
    bright, dark, above, below = scene.backend.isolated(
        scene.plane, mask, edges, floor, radius, step
    )
    chances = (above.cumsum() - above) + (below[::-1].cumsum()[::-1] - below)
    return Tally(bright, dark, np.maximum(chances * step, bright + dark))


def confirms(
    scene: Scene, unit: float, near: Tally, rates: np.ndarray, frequency: np.ndarray
) -> np.ndarray:
    """Which levels that the pairs accuse are also seen isolated, as often as they should be."""
    if not rates.any():
        return np.zeros(LEVELS, bool)
    expected = rates * near.chances
    fits = (rates > 0) & (near.hits + 2 * np.sqrt(near.hits) + 2 >= 0.5 * expected)
    seen = fits & (near.hits >= 2)
    if seen.any() and not is_noise(scene, scene.known, unit, near.without(~seen), ~seen):
        seen[:] = False
    # A value in the middle of a narrow range has no chance to be isolated, and nor has any in dense
    # noise. It must be as common as several that were seen, or plainly be most of its level.
    alike = rates > 0.6 * np.median(rates[seen]) if seen.sum() > 2 else False
    plain = (rates > 0.65 * frequency) & (rates < 0.1)
    values = scene.levels.values
    apart = abs(values - values[np.argmax(frequency * ~plain)]) > FLOOR / 2 * unit
    if rates[plain].sum() < 0.3 or rates[plain & apart].sum() < 0.08:
        # JPEG's ringing hugs the paper's white but is no spike, and text fails the test elsewhere.
        plain &= above_surroundings(frequency) > 0.5 * rates
        plain &= seen.any() or np.array_equal(fits, rates > 0)
        plain &= rates[plain].sum() > max(200 / scene.plane.size, 0.004)
    if seen.sum() > 2 and not (seen & apart).any():  # the same ringing, inside small letters
        return np.zeros(LEVELS, bool)
    return np.asarray(seen | fits & (alike | plain) | (rates > np.maximum(0.9 * frequency, 0.1)))


def is_noise(scene: Scene, mask: Array, unit: float, near: Tally, ignored: np.ndarray) -> bool:
    """Noise also falls in wide open spaces. The dots of text and the glints of water do not."""
    hits = near.hits.sum()
    radius = min(WIDE, (min(scene.plane.shape) - 1) // 4 + 1)
    if hits < 4 + scene.plane.size / 2**17:
        return bool(hits and tally(scene, mask, 2 * unit, radius).without(ignored).hits.any())
    rates = near.hits / np.maximum(near.chances, 1)
    if hits > CROWDED * near.chances.max():
        return True
    rows = max(BAND // scene.plane.shape[1], 64)
    band = slice(max(len(mask) - rows, 0) // 2, (len(mask) + rows) // 2)
    for reach in range(radius, 1, -1):  # close print has no wide spaces, so try narrower ones
        wide = tally(replace(scene, plane=scene.plane[band]), mask[band], unit, reach)
        wide = wide.without(ignored)
        if np.average(wide.chances, weights=near.hits) > OPEN * mask[band].size:
            return bool(wide.hits.sum() >= 0.25 * (rates * wide.chances).sum() - 1)
    return bool(hits > BUSY * near.chances.max())


def impulse_rates(found: Tally, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per level: the chance that it is an impulse value, and its noise rate if it is."""
    hits, chances = found.hits[usable].astype(float), found.chances[usable].astype(float)
    seen = hits > 0
    best: tuple[float, np.ndarray, float] = (-math.inf, hits, 0.0)
    other = _log_chance(hits, chances * LEAK, 1.0)
    for typical in (hits.sum() / chances.sum(), hits.sum() / chances[seen].sum()):
        # A member's rate is drawn from a gamma distribution, so that unequal rates are allowed.
        member = _log_chance(hits, chances * typical, 3.0)
        odds = np.exp(np.clip(member - other, -50, 50))
        for chain in SETS:
            evidence, belief = _smooth(odds.tolist(), *chain)
            evidence += np.maximum(member - other - 50, 0).sum()
            if evidence > best[0]:
                best = evidence, belief, typical
    _, belief, typical = best
    chance, rates = np.zeros(LEVELS), np.zeros(LEVELS)
    chance[usable], rates[usable] = belief, (hits + 3) / (chances + 3 / typical)
    return chance, rates


def _log_chance(hits: np.ndarray, expected: np.ndarray, shape: float) -> np.ndarray:
    """The negative binomial's log likelihood, less the terms that depend on `hits` alone."""
    mean = expected + 1e-9
    ways = np.array([math.lgamma(count + shape) for count in hits.tolist()]) - math.lgamma(shape)
    return np.asarray(ways + hits * np.log(mean / (mean + shape)) - shape * np.log1p(mean / shape))


def _smooth(odds: list[float], enter: float, stay: float) -> tuple[float, np.ndarray]:
    """The forward-backward algorithm: the log evidence, and each level's chance of membership."""
    prior, evidence, forward = 0.5, 0.0, []
    for ratio in odds:
        total = prior * ratio + 1 - prior
        evidence += math.log(total)
        forward.append(prior * ratio / total)
        prior = enter + forward[-1] * (stay - enter)
    belief = [forward[-1]]
    for filtered in reversed(forward[:-1]):
        prior = enter + filtered * (stay - enter)
        ahead = stay * belief[-1] / prior + (1 - stay) * (1 - belief[-1]) / (1 - prior)
        belief.append(filtered * ahead)
    return evidence, np.array(belief[::-1])
