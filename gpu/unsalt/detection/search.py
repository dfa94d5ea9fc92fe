"""Take one frame, or one part of it, through the steps that settle which pixels are noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.detection import bilevel, judge, lines, plateaus
from unsalt.detection.inquiry import Inquiry
from unsalt.detection.reading import survey
from unsalt.detection.survey import RIDDLED, Ruling, Survey
from unsalt.layout import Array
from unsalt.options import Options, Polarity
from unsalt.report import Noise
from unsalt.restoration import repair
from unsalt.restoration.damage import Damage
from unsalt.tiles import Progress

OPPOSITE: dict[Polarity, Polarity] = {"bright": "dark", "dark": "bright", "both": "both"}


@dataclass(frozen=True)
class Found:
    mask: Array  # includes the pixels that were known to be bad; it may be their very array
    noises: list[Noise]  # by plane
    bilevel: dict[int, np.ndarray]  # the two tones of each noisy plane that has no others
    census: np.ndarray | None = None  # of the mask, if one was taken: it saves a GPU a wait

    def part(self, own: slice) -> "Found":
        tones = {
            n - own.start: pair for n, pair in self.bilevel.items() if own.start <= n < own.stop
        }
        return Found(self.mask[own], self.noises[own], tones)


def search(
    backend: Backend,
    planes: Array,
    known: Array,
    surveys: list[Survey],
    options: Options,
    progress: Progress,
) -> Found:
    tones = bilevel.tones(planes, known, surveys)
    if len(tones) == len(planes) and (
        printed := _as_print(backend, planes, known, surveys, tones, options, progress)
    ):
        return printed
    certain = _certain(backend, planes, known, surveys)
    ruling = _rule(backend, planes, known, certain, surveys, options, progress)
    if ruling.mask is None:
        if len(tones) == len(planes) == 1 and not ruling.notes and options.polarity != "dark":
            ruling = replace(ruling, notes=bilevel.doubts(surveys[0]))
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


def in_turn(
    backend: Backend,
    each: Callable[..., Found],
    groups: list[list[int]],
    planes: Array,
    known: Array,
    surveys: list[Survey],
    progress: Progress,
) -> Found:
    """Search groups of planes one after another."""
    if len(groups) == 1:
        return each(planes, known, surveys, progress=progress.part(0, 0))
    found = Found(backend.xp.empty(planes.shape, bool), [Noise()] * len(planes), {})
    for done, own in enumerate(groups):
        at = slice(own[0], own[-1] + 1) if own[-1] - own[0] < len(own) else own  # a view, or a copy
        part = progress.part(done / len(groups), 0)
        group = each(planes[at], known[at], [surveys[n] for n in own], progress=part)
        found.mask[at] = group.mask
        found.bilevel.update({own[n]: tones for n, tones in group.bilevel.items()})
        for n, noise in zip(own, group.noises, strict=True):
            found.noises[n] = noise
    return found


def _as_print(
    backend: Backend,
    planes: Array,
    known: Array,
    surveys: list[Survey],
    tones: dict[int, np.ndarray],
    options: Options,
    progress: Progress,
) -> Found | None:
    """The judge does best on two tones in one channel, and with dark ink on light paper."""
    again = partial(search, backend, options=options, progress=progress)
    proven = options.detector != "auto"

    def are_specked() -> bool:
        return proven or bilevel.are_specked(backend, planes, surveys)

    if len(planes) == 1:
        if not (bilevel.is_white_on_black(surveys[0], proven) and are_specked()):
            return None
        negative = backend.xp.where(planes == tones[0][0], *tones[0][::-1])
        turned = survey(backend, negative, known, surveys[0].levels.quantum > 0)
        polarity = OPPOSITE[options.polarity]
        first = again(negative, known, turned, options=replace(options, polarity=polarity))
    elif bilevel.are_alike(planes, known, tones):
        first = again(planes[:1], holes := known.any(0)[None], surveys[:1])
        first = replace(first, mask=first.mask & ~holes | known)
    elif all(map(bilevel.is_print, surveys)) and are_specked():  # in several inks
        return in_turn(backend, again, [[n] for n in tones], planes, known, surveys, progress)
    else:
        return None
    if not first.bilevel:
        return Found(first.mask, [first.noises[0]] * len(planes), {})
    noises = [replace(first.noises[0], values=tuple(pair.tolist())) for pair in tones.values()]
    return Found(first.mask, noises, tones)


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
    proven = options.detector != "auto" or all(f.is_half_done or f.has_a_set for f in surveys)
    if not proven and all(found.riddled and not found.rates.any() for found in surveys):
        return RIDDLED
    swamped = plateaus.apply_to(surveys)
    if not (swamped and (proven or plateaus.is_plain(surveys))):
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


def _one_side(backend: Backend, planes: Array, mask: Array, bright: bool) -> Array:
    """The masked pixels that are brighter, or darker, than their repair would be."""
    estimate = repair(Damage(backend, planes, mask, 1, Options()), Progress())
    return planes > estimate if bright else planes < estimate
