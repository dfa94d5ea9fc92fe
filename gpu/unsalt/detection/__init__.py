"""Find the corrupted pixels of each plane."""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection import auto, entropy, levels
from unsalt.detection.scene import Scene
from unsalt.detection.survey import survey
from unsalt.detection.weighing import SCALE_TAPS
from unsalt.layout import Array
from unsalt.options import Options
from unsalt.report import Noise
from unsalt.tiles import Progress, Tile

SURVEYED = 2**16  # pairs are counted on evenly spaced rows that hold about this many pixels


def locate(
    backend: Backend, planes: Array, known: Array, whole: bool, options: Options, progress: Progress
) -> tuple[Array, list[Noise]]:
    """The mask of a stack of planes, which includes `known`, and the noise in each.

    `whole` says whether the values are integers.
    """
    if options.values is not None:
        return _by_value(backend, planes, known, options.values, whole, progress)
    if options.detector == "entropy":
        ranges = backend.census(planes, known)[:, :2].tolist()
        alphabets = [levels.even(min(ends), max(ends), planes.dtype, whole) for ends in ranges]
    else:
        alphabets = levels.choose(backend, planes, known, whole)
        step = max(planes.shape[1] * planes.shape[2] // SURVEYED, 1)
        pairs = backend.pairs(planes, known, np.stack([a.edges for a in alphabets]), step)

    def examine(n: int) -> tuple[Array, Noise]:
        part = progress.part(n / len(planes), 0)
        scene = Scene(backend, planes[n], known[n], alphabets[n], options, part)
        if options.detector == "entropy":
            return entropy.find(scene)
        found = survey(scene, pairs[n])
        mask, noise = (auto.find if options.detector == "auto" else auto.find_outliers)(
            scene, found
        )
        return _one_side(scene, mask, found.unit), noise

    masks, noises = zip(*map(examine, range(len(planes))), strict=True)
    return masks[0][None] if len(masks) == 1 else backend.xp.stack(masks), list(noises)


def _by_value(
    backend: Backend,
    planes: Array,
    known: Array,
    values: tuple[float, ...],
    whole: bool,
    progress: Progress,
) -> tuple[Array, list[Noise]]:
    wanted = np.unique(np.array(values, planes.dtype))
    mask, table = known.copy(), backend.upload(wanted)

    def match(tile: Tile) -> None:
        mask[tile.core] |= backend.xp.isin(planes[tile.core], table)

    backend.map_tiles(match, planes.shape, 0, progress)
    listed = tuple(map(int if whole else float, wanted))
    return mask, [Noise("fixed-values", listed)] * len(planes)


def _one_side(scene: Scene, mask: Array, unit: float) -> Array:
    """Keep the flagged pixels that are brighter, or darker, than the clean ones around them."""
    if scene.options.polarity == "both":
        return mask
    backend, sign = scene.backend, 1 if scene.options.polarity == "bright" else -1

    def compare(image: Array, tile: Tile) -> Array:
        clean = (~mask[tile.outer]).astype(np.float32)
        around = backend.predict(image, clean, SCALE_TAPS, backend.median(image, 3), 1e-4)
        return mask[tile.outer] & (sign * (image - around) > 0)

    return scene.map_tiles(compare, 6, unit) | scene.known
