"""Find the corrupted pixels of each plane."""

from dataclasses import replace

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection import auto, entropy, levels, uneven
from unsalt.detection.scene import Scene
from unsalt.detection.survey import count_pairs, survey
from unsalt.detection.weighing import SCALE_TAPS
from unsalt.layout import Array
from unsalt.options import Options
from unsalt.report import Noise
from unsalt.tiles import Progress, Tile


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
        pairs = count_pairs(backend, planes, known, alphabets)

    def examine(n: int) -> tuple[Array, Noise]:
        part = progress.part(n / len(planes), 0)
        scene = Scene(backend, planes[n], known[n], alphabets[n], options, part)
        return entropy.find(scene) if options.detector == "entropy" else _search(scene, pairs[n])

    masks, noises = zip(*map(examine, range(len(planes))), strict=True)
    return masks[0][None] if len(masks) == 1 else backend.xp.stack(masks), list(noises)


def _search(scene: Scene, pairs: np.ndarray) -> tuple[Array, Noise]:
    if scene.levels is levels.BYTES and pairs[0, 1] and pairs[:2, :2].sum() == pairs.sum():
        # Black and white as 0 and 1, which is also what booleans become.
        stretched = np.zeros_like(pairs)
        stretched[::255, ::255] = pairs[:2, :2]
        mask, noise = _search(replace(scene, plane=(scene.plane > 0) * np.uint8(255)), stretched)
        return mask, replace(noise, values=tuple(value // 255 for value in noise.values))
    found = survey(scene, pairs)
    decide = auto.find if scene.options.detector == "auto" else auto.find_outliers
    mask, noise = decide(scene, found)
    if second := uneven.find(scene, found):
        mask, noise = mask | second[0], noise if found.density else second[1]
    return _one_side(scene, mask, found.unit), noise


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
