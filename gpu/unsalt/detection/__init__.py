"""Find the corrupted pixels of each plane.

A frame goes through up to three steps, each of which takes only what the last one left in doubt:

1. `reading` surveys a histogram of adjacent pairs, and settles noise that its values give away.
2. `plateaus` tells true black and white from dense salt and pepper, by the image's own statistics.
3. `judge` puts everything else to trained networks.

`search` takes those steps, once `parts` has divided the frame if it must.
"""

from functools import partial

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection import entropy, levels
from unsalt.detection.parts import by_channels
from unsalt.detection.reading import survey
from unsalt.detection.search import Found, in_turn
from unsalt.layout import Array
from unsalt.options import Options
from unsalt.report import Noise
from unsalt.tiles import Progress, Tile

__all__ = ["Found", "locate"]

LEAST_AREA = 25  # in a smaller plane no pixel has a neighbourhood to stand out from


def locate(
    backend: Backend,
    planes: Array,
    known: Array,
    depth: int,
    whole: bool,
    options: Options,
    progress: Progress,
) -> Found:
    """Search frames of `depth` channels, stacked as planes. `whole` says that they are integers."""
    if options.values is not None:
        return _by_value(backend, planes, known, options.values, whole, progress)
    if options.detector == "entropy":
        return _by_entropy(backend, planes, known, whole, options, progress)

    if planes[0].size < LEAST_AREA:
        return Found(known, [Noise()] * len(planes), {})

    surveys = survey(backend, planes, known, whole)
    frames = [[*range(first, first + depth)] for first in range(0, len(planes), depth)]
    search = partial(by_channels, backend, whole=whole, options=options)
    return in_turn(backend, search, frames, planes, known, surveys, progress)


def _by_entropy(
    backend: Backend, planes: Array, known: Array, whole: bool, options: Options, progress: Progress
) -> Found:
    found = Found(backend.xp.empty(planes.shape, bool), [], {})
    for n, ends in enumerate(backend.census(planes, known)[:, :2].tolist()):
        alphabet = levels.even(min(ends), max(ends), planes.dtype, whole)
        part = progress.part(n / len(planes), 0)
        found.mask[n], noise = entropy.find(backend, planes[n], known[n], alphabet, options, part)
        found.noises.append(noise)
    return found


def _by_value(
    backend: Backend,
    planes: Array,
    known: Array,
    given: tuple[float, ...],
    whole: bool,
    progress: Progress,
) -> Found:
    wanted = np.unique(np.array(given, planes.dtype))
    mask, table = known.copy(), backend.upload(wanted)

    def match(tile: Tile) -> None:
        mask[tile.core] |= backend.xp.isin(planes[tile.core], table)

    backend.map_tiles(match, planes.shape, 0, progress)
    listed = tuple(map(int if whole else float, wanted))
    return Found(mask, [Noise("fixed-values", listed)] * len(planes), {})
