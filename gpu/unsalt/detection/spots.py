"""Hot pixels, dead pixels and gamma spots: sparse, of any height, and sharp.

A spot starts at a pixel that stands out from the local median in every direction, which a line or
a focused point of light does not, and it takes in the raised pixels that touch it.
"""

import numpy as np

from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.judging import DARK, HEIGHTS, SHARP, TALL
from unsalt.detection.levels import BYTES
from unsalt.detection.scene import Scene
from unsalt.layout import Array
from unsalt.tiles import Tile

SIGMA_TAPS = np.full(13, 1.5**0.5 / 13, np.float32)  # also turns a median deviation into a sigma
SMOOTH_TAPS = np.array([0.25, 0.5, 0.25], np.float32)
BACKGROUND_TAPS = np.array([0.1, 0.42, 0.85, 1, 0.85, 0.42, 0.1], np.float32)
TRUSTED = 2.3  # pixels within this many sigmas of the median make up the background
WIDE_WEIGHT = 0.4  # the wide background follows the picture less well, so it counts for less
SHARPNESS = 0.36  # a line gives 0.25, a star of sigma 1.2 gives 0.33, and a short track 0.39
TALL_LEVELS = 80  # in a picture whose detail outweighs its noise, a spot is at least this high
THIN_TAIL = 0.012  # in sensor noise, fewer pixels than this pass 4.5 sigma for each that passes 2
ONE_SIDED = 4.0  # spots start at the height where they outnumber their mirror image this much
SKIRT = 0.6  # beside a spot, this share of that height is enough
GROWTH = 4  # pixels by which a spot may spread from its sharp ones
HALO = 30  # a median, its smoothing, a sigma, the background, and a second sigma

SKIRTS, JOINS, STARTS = 1, 2, 3

_CODES = np.arange(LEVELS)
_HEIGHT, _SHARP, _TALL = HEIGHTS[_CODES % len(HEIGHTS)], _CODES & SHARP > 0, _CODES & TALL > 0
_SIDES = (_CODES & DARK > 0, _CODES & DARK == 0)


def impulses(scene: Scene, mask: Array, unit: float) -> tuple[Array, bool]:
    """Add the spots to `mask`. Also says whether the plane is ruled by sensor noise.

    If it is not, only the tallest spots can be told from detail here.
    """
    backend, xp, sensitivity = scene.backend, scene.backend.xp, scene.options.sensitivity
    least_sigma = max(0.7 * scene.levels.quantum / unit, 0.01)
    taps = SIGMA_TAPS / np.float32(min(sensitivity, 1) ** 0.5)
    limits = np.array(
        [WIDE_WEIGHT, SHARPNESS / max(sensitivity, 1), TALL_LEVELS / sensitivity], np.float32
    )

    def sigma(deviation: Array) -> Array:
        return xp.maximum(backend.blur(backend.median(deviation, 3), taps), least_sigma)

    def code(image: Array, tile: Tile) -> Array:
        median = backend.median(image, 1)
        wide, smooth = backend.median(median, 3), backend.blur(median, SMOOTH_TAPS)
        deviation = abs(image - smooth)
        leeway = TRUSTED * sigma(deviation)
        trusted = (deviation < leeway).astype(np.float32)
        narrow = backend.predict(image, trusted, BACKGROUND_TAPS, smooth, 0.3)
        # Beside an edge or a wide spot, a mean would draw a halo that the median does not.
        narrow = xp.minimum(xp.maximum(narrow, median - leeway), median + leeway)
        codes = backend.prominence(image, narrow, wide, sigma(abs(image - narrow)), limits)
        return codes * ~mask[tile.outer]

    codes = scene.map_tiles(code, HALO, unit, np.uint8)
    counts = sum(
        backend.map_tiles(
            lambda t: backend.histogram(codes[t.core], LEVELS), codes.shape, 0, scene.progress
        )
    )
    grainy = _is_grainy(np.asarray(counts))
    roles = _roles(np.asarray(counts), grainy, sensitivity)
    found = xp.empty(codes.shape, bool)

    def grow(tile: Tile) -> None:
        role = backend.lookup(codes[tile.outer], BYTES.edges, roles)
        spot, raised = role == STARTS, role >= JOINS
        for _ in range(GROWTH):
            spot = _beside(_beside(spot, 0), 1) & raised
        spot |= (_beside(spot, 0) | _beside(spot, 1)) & (role == SKIRTS)
        found[tile.core] = spot[tile.inner]

    backend.map_tiles(grow, codes.shape, GROWTH + 1, scene.progress)
    return found | mask, grainy


def _is_grainy(counts: np.ndarray) -> bool:
    """Whether, on one side at least, nothing but sharp spots stands far out of the noise."""
    usual = (_HEIGHT >= 2) & (_HEIGHT < 4.5)
    unusual = (_HEIGHT >= 4.5) & ~(_SHARP & (HEIGHTS[-1] == _HEIGHT))
    return any(
        counts[side & unusual].sum() <= THIN_TAIL * counts[side & usual].sum() for side in _SIDES
    )


def _roles(counts: np.ndarray, grainy: bool, sensitivity: float) -> np.ndarray:
    """For each code, whether such a pixel starts a spot, joins one, or is in the skirt of one.

    Sensor noise is symmetric and spots are not, so the dark side tells how many of the bright
    pixels of some height are chance, and the other way round. A side with no excess, or with no
    towering spot to vouch for its faint ones, gives up only what is far above the noise.
    """
    roles = np.zeros(LEVELS, np.uint8)
    for side in _SIDES:
        start, skirt, towering = HEIGHTS[-1], 1.0, counts[side & (HEIGHTS[-1] == _HEIGHT)].sum()
        for low in HEIGHTS[5:-8] if grainy else ():
            band = _SHARP & (low <= _HEIGHT) & (min(2 * low, HEIGHTS[-1]) > _HEIGHT)
            if (
                50 * towering
                > counts[band & side].sum()
                > ONE_SIDED * counts[band & ~side].sum() + 20
            ):
                start, skirt = low, SKIRT
                break
        start = np.clip(start / sensitivity, HEIGHTS[1], HEIGHTS[-1])
        eligible = side & (_TALL | grainy)
        roles[eligible & (max(start * skirt, HEIGHTS[1]) <= _HEIGHT)] = SKIRTS
        roles[eligible & (start <= _HEIGHT)] = JOINS
        roles[eligible & (start <= _HEIGHT) & _SHARP] = STARTS
    return roles


def _beside(mask: Array, axis: int) -> Array:
    """The mask, grown by a pixel both ways along an axis."""
    grown = mask.copy()
    target, source = grown.swapaxes(0, axis), mask.swapaxes(0, axis)
    target[1:] |= source[:-1]
    target[:-1] |= source[1:]
    return grown
