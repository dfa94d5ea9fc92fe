"""Divide a frame into parts that are too unlike each other to be searched together."""

from dataclasses import replace
from functools import partial

from unsalt.backends.arrays import Backend
from unsalt.detection import bars, beyond, bilevel, channels, coarse, margins, mixed, patches
from unsalt.detection.reading import survey
from unsalt.detection.search import Found, in_turn, search
from unsalt.detection.survey import Survey
from unsalt.layout import Array
from unsalt.options import Options
from unsalt.report import Noise
from unsalt.tiles import Progress


def by_channels(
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
    each = partial(_by_parts, backend, whole=whole, options=options)
    groups = channels.groups(surveys, blanks)
    found = in_turn(backend, each, groups, planes, known, surveys, progress)
    if strewn := [n for n in blanks if surveys[n].pairs.frequency.max() < 1]:
        hit = [planes[n][found.mask[n] & ~known[n]] for n in range(len(planes)) if n not in blanks]
        for n in strewn:
            chosen = channels.strays(backend, surveys[n], hit, options.polarity)
            specks = backend.lookup(planes[n], surveys[n].levels.edges, chosen) & ~known[n]
            if not chosen.any() and options.detector == "auto":
                notes = (channels.NOTE,) if (found.mask[n] & ~known[n]).any() else ()
                found.mask[n], found.noises[n] = known[n], Noise(notes=notes)
            elif chosen.any() and not channels.has_marks(backend, specks):
                found.mask[n] = known[n] | specks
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

    def without(hidden: Array, options: Options = options) -> Found:
        anew = survey(backend, planes, hidden, whole)
        return search(backend, planes, hidden, anew, options, progress)

    if (far := beyond.find(backend, planes, known, surveys)) is not None:
        within = survey(backend, planes, known | far, whole)
        found = _by_parts(backend, planes, known | far, within, whole, options, progress)
        strays = beyond.lone(backend, planes, far, within, options.polarity)
        strays &= options.sensitivity >= 1  # a warier search leaves them all to the judge
        if (far & ~strays).any():
            strays |= search(backend, planes, known, surveys, options, progress).mask
        hit = backend.download((strays & far).reshape(len(far), -1).any(1)).tolist()
        spots = Found(strays, [Noise("spots" if each else "none") for each in hit], {})
        return Found(backend.xp.where(far, strays, found.mask), _either(found, spots), {})
    if coarse.suits(surveys):
        rough = coarse.as_bytes(backend, planes, surveys, whole)
        seen = survey(backend, rough, known, True)
        find = partial(by_channels, backend, rough, known, seen, True, progress=progress)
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
        noisy = search(backend, planes, outside, within, options, progress)
        rest = without(~outside | known)
        return Found(noisy.mask & rest.mask, _either(noisy, rest), {})
    if both := mixed.find(backend, planes, known, surveys, whole, options, progress):
        return both
    if padding := margins.find(backend, planes, known, surveys):
        margin, deep = padding
        found = without(known | deep)
        return Found(found.mask & ~margin, found.noises, {})
    usual = search(backend, planes, known, surveys, options, progress)
    sure = options.detector != "auto"
    if (inset := bilevel.insets(backend, planes, known, surveys, sure)) is not None:
        proven = (usual.mask & ~(hidden := known | inset)).any()
        printed = without(hidden, replace(options, detector="outliers") if proven else options)
        mask = backend.xp.where(inset, usual.mask, printed.mask)
        return Found(mask, _either(printed, usual), printed.bilevel)
    return usual


def _either(first: Found, second: Found) -> list[Noise]:
    return [
        replace(own if own.kind != "none" else other, notes=own.notes or other.notes)
        for own, other in zip(first.noises, second.noises, strict=True)
    ]
