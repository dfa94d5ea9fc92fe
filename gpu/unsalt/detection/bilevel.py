"""Print of two tones, which may share its page with a stamp, a photograph or one stray grey."""

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection.survey import Survey
from unsalt.layout import Array

# These were chosen on simulated pages, and on thresholded training photographs.
CRISP = 0.6  # of the ink's rim touches the paper itself. In smoothed print, greys lie between
CONTRAST = 0.55  # of the range lies between the tones, which counts of 0, 1 and 2 do not reach
STROKES = 0.1  # the least correlation of the ink between neighbours
PLAIN_STROKES = 0.25  # and of light ink, whose lone pixels might be photons
BUSY = 0.1  # more of the paper touches ink only in dense noise or dithering
MOST_MIXED = 0.25  # the share of a page that may lie near other tones
GRID, EVEN = 4, 0.2  # three quarters of its cells have this much of the mean number of specks
NEAR = 5  # the side of a square

NOTE = (
    "Lone white pixels on black stayed, as they may be counts or dithering. "
    "detector=outliers would take them for specks."
)


def tones(planes: Array, known: Array, surveys: list[Survey]) -> dict[int, np.ndarray]:
    """The dark and the light one, of each plane that has no others."""
    pairs = {n: _commonest(f, planes.dtype) for n, f in enumerate(surveys) if f.has_two_tones}
    return {n: two for n, two in pairs.items() if not _others(planes[n], known[n], two).any()}


def are_alike(planes: Array, known: Array, found: dict[int, np.ndarray]) -> bool:
    """Whether all the channels tell the same, as with ink and paper of any two colours."""
    first, *rest = (plane == found[n][1] for n, plane in enumerate(planes))
    holes = known.any(0)
    return all(((each == first) | holes).all() or ((each != first) | holes).all() for each in rest)


def are_specked(backend: Backend, planes: Array, surveys: list[Survey]) -> bool:
    """Whether lone ink lies evenly on each page. That of a halftone or a texture gathers."""

    def is_specked(plane: Array, found: Survey) -> bool:
        ink, paper = found.levels.values[_ink_and_paper(found)].astype(plane.dtype)
        lone = (plane == ink) & (backend.count_around(plane != paper, NEAR) <= 1)
        down, across = (side // GRID for side in plane.shape)
        cells = lone[: GRID * down, : GRID * across].reshape(GRID, down, GRID, across)
        counts = np.sort(backend.download(cells.sum((1, 3))), axis=None)
        return bool(counts[GRID - 1] > EVEN * counts.mean())

    return all(map(is_specked, planes, surveys))


def insets(
    backend: Backend, planes: Array, known: Array, surveys: list[Survey], proven: bool
) -> Array | None:
    """If a frame is such print but for a small part, and has specks, that part."""
    if not all(map(is_print, surveys)):
        return None
    pairs = [_commonest(found, planes.dtype) for found in surveys]
    others = backend.xp.stack([*map(_others, planes, known, pairs)])
    if not (others.any() and (proven or are_specked(backend, planes, surveys))):
        return None
    part = _near(backend, others.any(0))
    return part if backend.download(part.mean()) < MOST_MIXED else None


def flip(
    backend: Backend, plane: Array, known: Array, mask: Array, estimate: Array, two: np.ndarray
) -> Array:
    """The repaired plane. A speck can only be the other tone, unless a third one is near."""
    xp, (dark, light) = backend.xp, two
    lighter = xp.where(known, estimate > dark / 2 + light / 2, plane == dark)
    if (others := _others(plane, known, two)).any():
        mask = mask & ~_near(backend, others)
    return xp.where(mask, xp.where(lighter, light, dark), estimate)


def is_print(found: Survey, strokes: float = STROKES) -> bool:
    """Whether most of a plane is crisp strokes on paper, in thin noise at most."""
    pairs, levels = found.pairs, found.levels
    ink, paper = both = _ink_and_paper(found)
    share, edges = pairs.frequency[ink], pairs.counts[ink, paper]
    return bool(
        pairs.frequency[both].sum() > 1 - MOST_MIXED
        and levels.exact[both].all()
        and np.ptp(levels.positions[both]) >= CONTRAST * levels.positions[-1]
        and pairs.self_excess[ink] > strokes * share * (1 - share)
        and CRISP * (pairs.mass[ink] - pairs.counts[ink, ink]) < edges < BUSY * pairs.mass[paper]
    )


def is_white_on_black(found: Survey, proven: bool) -> bool:
    """Unless its noise is `proven`, the strokes must be plain."""
    dark, light = found.pairs.extremes
    shapes = found.pairs.mass[dark] > found.pairs.mass[light] and found.pairs.clumped[light]
    return bool(shapes and (proven or is_print(found, PLAIN_STROKES)))


def doubts(found: Survey) -> tuple[str, ...]:
    """Of two tones in which nothing was flagged: specks on white print look like photons."""
    pairs, light = found.pairs, found.pairs.extremes[1]
    share = pairs.frequency[light]
    loose = pairs.self_excess[light] < PLAIN_STROKES * share * (1 - share)
    return (NOTE,) if loose and is_white_on_black(found, proven=True) else ()


def _ink_and_paper(found: Survey) -> np.ndarray:
    """The two commonest levels, of which the paper is the commoner."""
    return np.argsort(found.pairs.mass)[-2:]


def _commonest(found: Survey, dtype: np.dtype) -> np.ndarray:
    return np.sort(found.levels.values[_ink_and_paper(found)].astype(dtype))


def _others(plane: Array, known: Array, two: np.ndarray) -> Array:
    return (plane != two[0]) & (plane != two[1]) & ~known


def _near(backend: Backend, flags: Array) -> Array:
    return backend.count_around(flags, NEAR) > 0
