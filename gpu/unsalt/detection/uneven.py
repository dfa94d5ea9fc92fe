"""Second looks, for noise that a survey of the whole plane passes over.

A survey expects single pixels, spread evenly. A burst of bad rows or a damaged patch is not even,
and a spot that is several pixels wide is not single.
"""

from dataclasses import replace

import numpy as np

from unsalt.detection import sparse, spots
from unsalt.detection.scene import Scene
from unsalt.detection.survey import Survey, count_pairs, survey
from unsalt.layout import Array
from unsalt.report import Noise
from unsalt.tiles import Tile

THIN = 0.05  # above this density, the first survey is taken as it is
PAPER = 0.25  # one tone with this share of a plane is a page or a slide
BUSY = 0.12  # a row or column is in the patch if it has this share of the busiest one's speckle
LEAST_PATCH_DENSITY = 0.003  # a few glints in neighbouring rows stay below this
STRIDES = (3, 5)  # with so many pixels skipped, a wide spot is a single one
AROUND = np.full(9, 1 / 9, np.float32)
BLOB_SHARE, PATCH_SHARE = 0.35, 0.7  # a value that fills more around it than this is an object


def find(scene: Scene, whole: Survey) -> tuple[Array, Noise] | None:
    """What `whole` may have missed, or have taken for thinner than it is."""
    if whole.fixed.sum() > THIN or whole.unfixed or whole.stray:
        return None
    suspects = _suspects(scene, whole)
    patch = _patch(scene, suspects, 0.5 if whole.density else 0.9) if suspects.any() else None
    if patch or whole.density:
        return patch
    blobs = _blobs(scene, whole, suspects) if suspects.any() else None
    return blobs or (None if scene.plane.dtype == np.uint8 else _wide_spots(scene, whole))


def _suspects(scene: Scene, whole: Survey) -> np.ndarray:
    """Salt or pepper, if it turns up beside unlike pixels far more often than the next levels do.

    Ink does that too, so a picture that is largely one tone has no suspects.
    """
    levels, (far, error, _) = scene.levels, whole.pairs.beside(whole.fixed == 0)
    used, suspects = np.flatnonzero(levels.sizes > 0), np.zeros(len(far), bool)
    frequency = whole.pairs.frequency[used]
    evenly = abs(frequency[0] - frequency[-1]) < 0.1 * frequency[0]  # as salt and pepper are
    if len(used) > 8 and (frequency[1:-1] if evenly else frequency).max() < PAPER:
        for end, inside in ((used[0], used[1:4]), (used[-1], used[-4:-1])):
            rise = far[end] - np.median(far[inside])
            suspects[end] = levels.exact[end] and rise > max(0.75 * far[end], 3 * error[end])
            suspects[end] |= whole.fixed[end] > 0
    return suspects


def _patch(scene: Scene, suspects: np.ndarray, largest: float) -> tuple[Array, Noise] | None:
    """Gather the rows and columns where the suspects stand alone, and survey those alone."""
    backend, hit = scene.backend, scene.lookup((suspects.cumsum() * suspects).astype(np.uint8))
    own, speckle = hit[1:-1, 1:-1], hit[1:-1, 1:-1] > 0
    for neighbour in (hit[1:-1, 2:], hit[1:-1, :-2], hit[2:, 1:-1], hit[:-2, 1:-1]):
        speckle = speckle & (neighbour != own)
    if not speckle.size:
        return None
    by_row, by_column = (np.pad(backend.download(speckle.sum(axis)), 1, "edge") for axis in (1, 0))
    (rows, core_rows), (columns, core_columns) = _busiest(by_row), _busiest(by_column)
    small = len(rows) * len(columns) < largest * scene.plane.size
    if not (small and core_rows.size and core_columns.size):
        return None
    # Clean margins would hide the noise from a survey, so only the mask takes them in.
    core = backend.upload(core_rows[:, None]), backend.upload(core_columns)
    window = backend.upload(rows), slice(columns[0], columns[-1] + 1)
    part = replace(scene, plane=scene.plane[core], known=scene.known[core])
    pairs = count_pairs(backend, part.plane[None], part.known[None], [part.levels])[0]
    rates = survey(part, pairs).fixed
    values = suspects | (rates > 0)
    if rates[suspects].sum() < LEAST_PATCH_DENSITY or values.sum() > 2:
        return None
    mask = backend.xp.zeros_like(scene.known)
    mask[window] = _sparse_pixels(scene, values, PATCH_SHARE)[window]
    return mask, scene.levels.describe(values)


def _busiest(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lines that may be in the patch, and its core. Smoothing bridges the gaps in it."""
    smooth = np.convolve(np.pad(counts, 4, "edge"), np.ones(9), "valid")
    busy = np.convolve(np.pad(smooth > BUSY * smooth.max(), 4), np.ones(9), "valid")
    return np.flatnonzero(busy), np.flatnonzero((smooth >= smooth.max() / 2) & (counts > 0))


def _blobs(scene: Scene, whole: Survey, suspects: np.ndarray) -> tuple[Array, Noise] | None:
    """Small saturated patches on a photograph."""
    thin = _thinned(scene, STRIDES[0])
    seen = sparse.tally(thin, thin.known, whole.unit)
    expected = whole.pairs.beside(whole.fixed == 0).far * seen.chances
    values = suspects & (seen.bright >= 8) & (seen.hits > 0.5 * expected)
    if not values.any() or seen.hits[values].sum() < 0.8 * seen.hits.sum():
        return None
    if not sparse.is_noise(thin, thin.known, whole.unit, seen.without(~values), ~values):
        return None
    return _sparse_pixels(scene, values, BLOB_SHARE), scene.levels.describe(values)


def _sparse_pixels(scene: Scene, levels: np.ndarray, most: float) -> Array:
    """The pixels of these levels, where their own level fills less than `most` around them."""
    backend, mask = scene.backend, scene.backend.xp.zeros_like(scene.known)
    for level in np.flatnonzero(levels):
        hit = scene.lookup(np.arange(len(levels)) == level)

        def add(tile: Tile, hit: Array = hit) -> None:
            share = backend.blur(hit[tile.outer].astype(np.float32), AROUND)
            mask[tile.core] |= hit[tile.core] & (share[tile.inner] < most)

        backend.map_tiles(add, hit.shape, len(AROUND) // 2, scene.progress)
    return mask


def _wide_spots(scene: Scene, whole: Survey) -> tuple[Array, Noise] | None:
    """Against sensor noise, a sharp spot of any width is plain."""
    thinned = (_thinned(scene, stride) for stride in STRIDES)
    if not any(sparse.tally(thin, thin.known, whole.unit).hits.any() for thin in thinned):
        return None
    mask, grainy = spots.impulses(scene, scene.known, whole.unit)
    return (mask, Noise("spots")) if grainy else None


def _thinned(scene: Scene, stride: int) -> Scene:
    every = np.s_[::stride, ::stride]
    return replace(scene, plane=scene.plane[every], known=scene.known[every])
