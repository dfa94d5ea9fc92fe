"""Find the corrupted pixels of each plane.

A histogram of adjacent pairs (`survey`) settles dense noise of fixed values. Whatever it leaves in
doubt goes to a trained judge (`judge`), a frame at a time.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection import entropy, judge, levels
from unsalt.detection.inquiry import CROWDED, Inquiry
from unsalt.detection.survey import Survey, survey
from unsalt.layout import Array
from unsalt.options import Options
from unsalt.report import Noise
from unsalt.restoration import repair
from unsalt.restoration.damage import Damage
from unsalt.tiles import Progress, Tile

BY_CHANCE = 1e-3  # how often noise may leave a run in a plane that is then kept as a line
SHORTEST_LINE = 16
OWN_VALUES = 0.9  # noise has fixed values if this share of it is in levels that stand out
SPARSE = 0.003  # below this density, noise without fixed values is called spots


@dataclass(frozen=True)
class Found:
    mask: Array  # includes the pixels that were known to be bad
    noises: list[Noise]  # by plane
    bilevel: dict[int, tuple[float, float]]  # the two tones of each noisy plane that has no others


def locate(
    backend: Backend,
    planes: Array,
    known: Array,
    channels: int,
    whole: bool,
    options: Options,
    progress: Progress,
) -> Found:
    """Search whole frames, stacked as planes. `whole` says whether the values are integers."""
    if options.values is not None:
        return _by_value(backend, planes, known, options.values, whole, progress)
    if options.detector == "entropy":
        return _by_entropy(backend, planes, known, whole, options, progress)

    surveys = survey(backend, planes, known, whole)
    found = Found(backend.xp.empty(planes.shape, bool), [], {})
    for first in range(0, len(planes), channels):
        own, part = slice(first, first + channels), progress.part(first / len(planes), 0)
        frame = _search(backend, planes[own], known[own], surveys[own], options, part)
        if channels == len(planes):
            return frame
        found.mask[own] = frame.mask
        found.noises.extend(frame.noises)
        found.bilevel.update({first + plane: tones for plane, tones in frame.bilevel.items()})
    return found


def _search(
    backend: Backend,
    planes: Array,
    known: Array,
    surveys: list[Survey],
    options: Options,
    progress: Progress,
) -> Found:
    """One frame."""
    mask = known.copy()
    for plane, flagged, each in zip(planes, mask, surveys, strict=True):
        if each.certain.any():
            flagged |= _certain(backend, plane, each)
    noises, widest, bilevel = [each.levels.describe(each.certain) for each in surveys], mask, {}

    if any(each.doubtful.any() or each.rates[each.certain].sum() < CROWDED for each in surveys):
        inquiry = Inquiry(backend, planes, mask, surveys, progress)
        noisy, notes = judge.weigh(inquiry, options)
        if noisy:
            odds = inquiry.evidence.odds
            mask = odds > judge.threshold(options.sensitivity)
            widest = odds > judge.threshold(10) if options.polarity != "both" else mask
            tallies = [inquiry.tally(n, mask[n] & ~known[n]) for n in range(len(planes))]
            noises = [_name(*pair, inquiry.area) for pair in zip(tallies, surveys, strict=True)]
            bilevel = _bilevel(backend, planes, surveys)
        noises = [replace(noise, notes=tuple(notes)) for noise in noises]
    if options.polarity != "both":
        mask = mask & _one_side(backend, planes, widest, options.polarity == "bright") | known
    return Found(mask, noises, bilevel)


def _certain(backend: Backend, plane: Array, found: Survey) -> Array:
    """The pixels of the certain levels, but for rows and columns that are truly black or white."""
    mask = backend.lookup(plane, found.levels.edges, found.certain)
    ends = found.pairs.frequency.nonzero()[0][[0, -1]]
    rates = (found.pairs.frequency * found.certain * found.levels.exact)[ends]
    if rates.any():
        length = math.log(BY_CHANCE / plane.size) / math.log(rates.sum())
        values = found.levels.values[ends[rates > 0][[0, -1]]].astype(plane.dtype)
        share = rates[0] / rates.sum() if rates.all() else 1.0
        backend.spare_lines(
            mask, plane, values, float(share), max(math.ceil(length), SHORTEST_LINE)
        )
    return mask


def _name(flagged: np.ndarray, found: Survey, area: int) -> Noise:
    """What kind of noise has this many flagged pixels at each level."""
    total, levels = flagged.sum(), found.levels
    present = found.pairs.frequency * area
    usual = np.median(flagged[present > 0]) if np.count_nonzero(present) > 8 else 0
    own = (flagged > 3 * usual) & (flagged >= 0.1 * flagged.max()) & levels.exact
    own &= (flagged > 1) | (total == 1) & np.isin(levels.values, (levels.low, levels.high))
    own |= found.certain | found.doubtful & (flagged > 0.5 * found.rates * area)
    few = np.count_nonzero(own & (found.rates == 0)) <= max(total / 8, 2)
    if few and flagged[own].sum() >= OWN_VALUES * total:
        return levels.describe(own)
    dark = flagged[
        levels.values < levels.values[np.searchsorted(present.cumsum(), present.sum() / 2)]
    ].sum()
    two_sided = 0.1 * total < dark < 0.9 * total
    return Noise("random-values" if two_sided and total > SPARSE * area else "spots")


def _bilevel(
    backend: Backend, planes: Array, surveys: list[Survey]
) -> dict[int, tuple[float, float]]:
    tones = {}
    for n, found in enumerate(surveys):
        if len(seen := found.levels.values[found.pairs.mass > 0].astype(planes.dtype)) == 2:
            if backend.download(((planes[n] == seen[0]) | (planes[n] == seen[1])).all()):
                tones[n] = seen[0], seen[1]
    return tones


def _one_side(backend: Backend, planes: Array, mask: Array, bright: bool) -> Array:
    """The masked pixels that are brighter, or darker, than their repair would be."""
    estimate = repair(Damage(backend, planes, mask, 1, Options()), Progress())
    return planes > estimate if bright else planes < estimate


def _by_entropy(
    backend: Backend, planes: Array, known: Array, whole: bool, options: Options, progress: Progress
) -> Found:
    found = Found(backend.xp.empty(planes.shape, bool), [], {})
    for n, ends in enumerate(backend.census(planes, known)[:, :2].tolist()):
        alphabet, part = (
            levels.even(min(ends), max(ends), planes.dtype, whole),
            progress.part(n / len(planes), 0),
        )
        found.mask[n], noise = entropy.find(backend, planes[n], known[n], alphabet, options, part)
        found.noises.append(noise)
    return found


def _by_value(
    backend: Backend,
    planes: Array,
    known: Array,
    values: tuple[float, ...],
    whole: bool,
    progress: Progress,
) -> Found:
    wanted = np.unique(np.array(values, planes.dtype))
    mask, table = known.copy(), backend.upload(wanted)

    def match(tile: Tile) -> None:
        mask[tile.core] |= backend.xp.isin(planes[tile.core], table)

    backend.map_tiles(match, planes.shape, 0, progress)
    listed = tuple(map(int if whole else float, wanted))
    return Found(mask, [Noise("fixed-values", listed)] * len(planes), {})
