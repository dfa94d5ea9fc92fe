"""Find the corrupted pixels of each plane.

A frame goes through up to three steps, each of which takes only what the last one left in doubt:

1. `survey` reads a histogram of adjacent pairs, and settles noise that its values give away.
2. `plateaus` tells true black and white from dense salt and pepper, by the image's own statistics.
3. `judge` puts everything else to trained networks.

Before that, `channels`, `coarse`, `bars`, `patches` and `margins` may divide the frame into parts
that are too unlike each other to be searched together.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection import (
    bars,
    channels,
    coarse,
    entropy,
    judge,
    levels,
    lines,
    margins,
    patches,
    plateaus,
)
from unsalt.detection.inquiry import Inquiry
from unsalt.detection.survey import Ruling, Survey, survey
from unsalt.layout import Array
from unsalt.options import Options
from unsalt.report import Noise
from unsalt.restoration import repair
from unsalt.restoration.damage import Damage
from unsalt.tiles import Progress, Tile

LEAST_AREA = 25  # in a smaller plane no pixel has a neighbourhood to stand out from


@dataclass(frozen=True)
class Found:
    mask: Array  # includes the pixels that were known to be bad; it may be their very array
    noises: list[Noise]  # by plane
    bilevel: dict[int, np.ndarray]  # the two tones of each noisy plane that has no others
    census: np.ndarray | None = None  # of the mask, if one was taken: it saves a GPU a wait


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
    search = partial(_by_channels, backend, whole=whole, options=options)
    return _in_turn(backend, search, frames, planes, known, surveys, progress)


def _in_turn(
    backend: Backend,
    search: Callable[..., Found],
    groups: list[list[int]],
    planes: Array,
    known: Array,
    surveys: list[Survey],
    progress: Progress,
) -> Found:
    if len(groups) == 1:
        return search(planes, known, surveys, progress=progress.part(0, 0))
    found = Found(backend.xp.empty(planes.shape, bool), [Noise()] * len(planes), {})
    for done, own in enumerate(groups):
        at = slice(own[0], own[-1] + 1) if own[-1] - own[0] < len(own) else own  # a view, or a copy
        part = progress.part(done / len(groups), 0)
        group = search(planes[at], known[at], [surveys[n] for n in own], progress=part)
        found.mask[at] = group.mask
        found.bilevel.update({own[n]: tones for n, tones in group.bilevel.items()})
        for n, noise in zip(own, group.noises, strict=True):
            found.noises[n] = noise
    return found


def _by_channels(
    backend: Backend,
    planes: Array,
    known: Array,
    surveys: list[Survey],
    whole: bool,
    options: Options,
    progress: Progress,
) -> Found:
    """One frame, or one group of its channels at a time."""
    blanks = channels.blank(backend, planes, known, surveys)
    search = partial(_by_parts, backend, whole=whole, options=options)
    groups = channels.groups(surveys, blanks)
    found = _in_turn(backend, search, groups, planes, known, surveys, progress)
    if strewn := [n for n in blanks if surveys[n].pairs.frequency.max() < 1]:
        hit = [planes[n][found.mask[n] & ~known[n]] for n in range(len(planes)) if n not in blanks]
        for n in strewn:
            chosen = channels.strays(backend, surveys[n], hit, options.polarity)
            specks = backend.lookup(planes[n], surveys[n].levels.edges, chosen) & ~known[n]
            if chosen.any() and not channels.has_marks(backend, specks):
                found.mask[n] |= specks
                found.noises[n] = surveys[n].levels.describe(chosen)
    return found


def _by_parts(
    backend: Backend,
    planes: Array,
    known: Array,
    surveys: list[Survey],
    whole: bool,
    options: Options,
    progress: Progress,
) -> Found:
    """One frame, or one part of it at a time, with the others hidden."""

    def without(hidden: Array) -> Found:
        anew = survey(backend, planes, hidden, whole)
        return _search(backend, planes, hidden, anew, options, progress)

    if coarse.suits(surveys):
        rough = coarse.as_bytes(backend, planes, surveys, whole)
        find = partial(locate, backend, rough, known, len(planes), True, progress=progress)
        usual = find(plain := replace(options, sensitivity=1, polarity="both"))
        if any(noise.kind == "random-values" for noise in usual.noises):
            # What is hidden must not depend on the options, or a keener one might flag less.
            first, rest = usual if options == plain else find(options), without(usual.mask)
            noises = [Noise("random-values", notes=noise.notes) for noise in first.noises]
            return Found(first.mask | rest.mask & ~usual.mask, noises, {})
    if spared := bars.find(backend, planes, known, surveys, whole):
        blank, hidden, within = spared
        found = _by_parts(backend, planes, hidden, within, whole, options, progress)
        return Found(found.mask & ~blank, found.noises, {})
    if patch := patches.find(backend, planes, known, surveys, whole):
        outside, within = patch
        noisy = _search(backend, planes, outside, within, options, progress)
        rest = without(~outside | known)
        noises = [
            replace(own if own.kind != "none" else other, notes=own.notes or other.notes)
            for own, other in zip(noisy.noises, rest.noises, strict=True)
        ]
        return Found(noisy.mask & rest.mask, noises, {})
    if padding := margins.find(backend, planes, known, surveys):
        margin, deep = padding
        found = without(known | deep)
        return Found(found.mask & ~margin, found.noises, {})
    return _search(backend, planes, known, surveys, options, progress)


def _search(
    backend: Backend,
    planes: Array,
    known: Array,
    surveys: list[Survey],
    options: Options,
    progress: Progress,
) -> Found:
    """One frame."""
    tones = _bilevel(backend, planes, surveys)
    if len(tones) == len(planes) > 1:
        light = backend.xp.stack([plane == tones[n][1] for n, plane in enumerate(planes)])
        if all((each == light[0]).all() or (each != light[0]).all() for each in light[1:]):
            # Ink and paper of any two colours: all the channels tell the same.
            first = _search(backend, planes[:1], known[:1], surveys[:1], options, progress)
            named = zip(first.noises * len(planes), tones.values(), strict=True)
            noises = [replace(noise, values=tuple(pair.tolist())) for noise, pair in named]
            return Found(first.mask | known, noises, tones if first.bilevel else {})
    certain = _certain(backend, planes, known, surveys)
    ruling = _rule(backend, planes, known, certain, surveys, options, progress)
    if ruling.mask is None:
        mask, noises, tones = certain, [each.levels.describe(each.certain) for each in surveys], {}
    else:
        mask, noises = ruling.mask, list(ruling.noises)
        for each in zip(mask, planes, known, certain, surveys, strict=True):
            lines.spare(backend, *each)
    if options.polarity != "both":
        widest = mask if ruling.widest is None else ruling.widest
        mask = mask & _one_side(backend, planes, widest, options.polarity == "bright") | known
    noises = [replace(noise, notes=ruling.notes) for noise in noises]
    return Found(mask, noises, tones, ruling.census if mask is certain else None)


def _rule(
    backend: Backend,
    planes: Array,
    known: Array,
    certain: Array,
    surveys: list[Survey],
    options: Options,
    progress: Progress,
) -> Ruling:
    """On whatever the survey left in doubt."""
    hasty = planes.dtype == np.uint8 and options.detector == "auto"
    if all(found.is_complete(hasty) for found in surveys):
        return plateaus.review(backend, planes, known, certain, surveys)
    proven = options.detector != "auto" or all(found.is_half_done for found in surveys)
    swamped = plateaus.apply_to(surveys)
    if not (swamped and (proven or all(found.leaves_a_picture for found in surveys))):
        inquiry = Inquiry(backend, planes, certain, surveys, progress)
        settings, notes = judge.hear(inquiry, options, proven, briefly=swamped)
        if settings is None:
            return Ruling(notes=notes)
        if not swamped:
            return judge.rule(inquiry, settings, known, options, proven)
    return plateaus.rule(backend, planes, known, surveys)


def _certain(backend: Backend, planes: Array, known: Array, surveys: list[Survey]) -> Array:
    """The pixels that are known to be bad, or whose values alone prove it."""
    if not any(found.certain.any() for found in surveys):
        return known
    flags = [f.flag(backend, plane, f.certain) for f, plane in zip(surveys, planes, strict=True)]
    mask = backend.xp.stack(flags) if len(flags) > 1 else flags[0][None]
    mask |= known
    return mask


def _bilevel(backend: Backend, planes: Array, surveys: list[Survey]) -> dict[int, np.ndarray]:
    tones = {}
    for n, found in enumerate(surveys):
        seen = found.levels.values[found.pairs.mass > 0].astype(planes.dtype)
        if found.has_two_tones and ((planes[n] == seen[0]) | (planes[n] == seen[1])).all():
            tones[n] = seen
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
