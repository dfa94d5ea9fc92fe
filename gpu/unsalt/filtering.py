"""Detect, then restore: one batch of frames on one back end."""

from dataclasses import dataclass, replace

import numpy as np

from unsalt import mosaic, neighbours, nodata
from unsalt.backends.arrays import Backend
from unsalt.detection import Found, bilevel, locate
from unsalt.frames import Frame
from unsalt.layout import Array, kernel_dtype, narrow, on_device
from unsalt.options import Options
from unsalt.report import Finding, Noise
from unsalt.restoration import repair
from unsalt.restoration.damage import Damage
from unsalt.tiles import Progress

DETECTING = 0.2  # the share of the progress that detection is given


@dataclass(frozen=True)
class Task:
    options: Options
    search: bool = True  # without it, only the known pixels are repaired
    wait: bool = True  # for kernels to be compiled; without it, `numpy` stands in


def filter_batch(
    backend: Backend, frames: list[Frame], start: int, task: Task, progress: Progress
) -> list[list[Finding]]:
    """Write the frames' outputs, and say what was found in each. `start` numbers the first."""
    progress(0)
    seen = [nodata.set_aside(backend, frame, task.options) for frame in frames]
    frames, option = [frame for frame, _ in seen], task.options.mosaic
    raw = [mosaic.is_one(backend, frame.pixels, frame.known, option) for frame in frames]
    if not any(raw):
        found = _filter(backend, frames, task, progress, len(frames[0].pixels))
    else:
        found = [
            _filter_mosaic(backend, frame, task, part)
            if each
            else _filter(backend, [frame], task, part, 1)[0]
            for n, (frame, each) in enumerate(zip(frames, raw, strict=True))
            for part in [progress.part(n / len(frames), 1 / len(frames))]
        ]
    area = frames[0].pixels[0].size
    return [
        [
            Finding(
                **vars(_settled(noise, count, notes, task)),
                frame=number,
                channel=channel,
                count=count,
                density=count / area,
            )
            for channel, (noise, count) in enumerate(planes)
        ]
        for number, (planes, (_, notes)) in enumerate(zip(found, seen, strict=True), start)
    ]


def _filter(
    backend: Backend, frames: list[Frame], task: Task, progress: Progress, colours: int
) -> list[list[tuple[Noise, int]]]:
    """For each frame and channel, the noise and its count. `colours` channels help each other."""
    xp, options, channels = backend.xp, task.options, len(frames[0].pixels)
    original = backend.fetch([frame.pixels for frame in frames])
    planes = original.astype(kernel_dtype(original.dtype), copy=False)
    whole = original.dtype.kind != "f"
    known, protected = _masks(backend, frames, planes, whole, options)

    found = Found(known, [Noise("masked")] * len(planes), {})
    if task.search:
        found = locate(
            backend, planes, known, channels, whole, options, progress.part(0, DETECTING)
        )
        if any(frame.neighbours for frame in frames):  # they may revise the mask
            fresh = known.copy() if found.mask is known else found.mask
            found = replace(found, mask=fresh, census=None)
    guides = [
        (own, guide)
        for frame, first in zip(frames, range(0, len(planes), channels), strict=True)
        for own in [slice(first, first + channels)]
        if (
            guide := neighbours.consult(
                backend, frame, planes[own], known[own], found, own, options, task.search
            )
        )
    ]

    # A protected pixel stays. If it is known to be bad, nothing is estimated from it either.
    mask = found.mask if protected is None else found.mask & ~protected
    damage, counts = None, np.zeros(len(planes))
    if mask is not known or not whole or any(frame.known is not None for frame in frames):
        unknown = mask if protected is None else mask | known
        census = found.census if protected is None else None
        damage = Damage(backend, planes, unknown, colours, options, census)
        counts = damage.counts if protected is None else backend.download(mask.sum((1, 2)))
    if frames[0].restored is not None and damage and counts.any():
        spare, part = _spare(frames[0].restored, planes), progress.part(DETECTING, 1 - DETECTING)
        needed = guides or found.bilevel or protected is not None  # the old values, afterwards
        room = spare if spare is not None or needed else _scratch(planes, frames[0].pixels)
        repaired = _repair(damage, known, found, guides, room, part)
        if repaired.dtype != original.dtype or protected is not None:
            repaired = xp.where(mask, narrow(repaired, original.dtype), original)
        if repaired is not spare:
            backend.deliver([frame.restored for frame in frames], repaired)
    elif frames[0].restored is not None:
        for frame in frames:
            backend.copy(frame.restored, frame.pixels)
    if frames[0].flagged is not None and counts.any():
        backend.deliver([frame.flagged for frame in frames], mask)
    results = list(zip(found.noises, map(int, counts), strict=True))
    return [results[first : first + channels] for first in range(0, len(results), channels)]


def _spare(restored: Array, planes: Array) -> Array | None:
    """The result's own array, if the kernels can write straight to it."""
    alike = restored.shape == planes.shape and restored.dtype == planes.dtype
    return restored if alike and not on_device(planes) and restored.flags.c_contiguous else None


def _scratch(planes: Array, pixels: Array) -> Array | None:
    """The planes themselves, if they are a copy. No estimate reads a pixel that is replaced."""
    return None if on_device(planes) or np.may_share_memory(planes, pixels) else planes


def _repair(
    damage: Damage,
    known: Array,
    found: Found,
    guides: list[tuple[slice, neighbours.Guide]],
    spare: Array | None,
    progress: Progress,
) -> Array:
    planes, mask = damage.planes, damage.mask
    guided = [plane for own, _ in guides for plane in range(own.start, own.stop)]
    repaired = repair(damage, progress, guided, spare)
    for own, guide in guides:
        repaired[own] = guide.repair(planes[own], mask[own], damage.channels, damage.options)
    for n, tones in found.bilevel.items():
        repaired[n] = bilevel.flip(damage.backend, planes[n], known[n], mask[n], repaired[n], tones)
    return repaired


def _masks(
    backend: Backend, frames: list[Frame], planes: Array, whole: bool, options: Options
) -> tuple[Array, Array | None]:
    """The pixels that are known to be bad, and those that must not change, if any."""

    def fetch(masks: list[Array | None]) -> Array | None:
        if all(each is None for each in masks):
            return None
        nothing = np.broadcast_to(False, frames[0].pixels.shape)
        return backend.fetch([nothing if each is None else each for each in masks])

    xp, known = backend.xp, fetch([frame.known for frame in frames])
    protected = fetch([frame.protected for frame in frames])
    if whole:
        return xp.zeros(planes.shape, bool) if known is None else known, protected
    if options.nan == "keep":
        protected = xp.isnan(planes) if protected is None else protected | xp.isnan(planes)
    return ~xp.isfinite(planes) if known is None else known | ~xp.isfinite(planes), protected


def _filter_mosaic(
    backend: Backend, frame: Frame, task: Task, progress: Progress
) -> list[tuple[Noise, int]]:
    """The judge sees all four kinds of site, but each is repaired from its own."""

    def split(whole: Frame) -> Frame:
        pixels, known, protected = (
            None if array is None else mosaic.split(backend.fetch([array])[0], backend.xp)
            for array in (whole.pixels, whole.known, whole.protected)
        )
        others = tuple(map(split, whole.neighbours))
        return Frame(pixels, known, protected, neighbours=others, place=whole.place)

    sites, xp = split(frame), backend.xp
    restored = None if frame.restored is None else xp.empty_like(sites.pixels)
    sites = replace(sites, restored=restored, flagged=xp.zeros(sites.pixels.shape, bool))
    found = sorted(_filter(backend, [sites], task, progress, 1)[0], key=lambda each: -each[1])
    mask = mosaic.join(sites.flagged, frame.pixels.shape)
    if restored is not None:
        backend.deliver([frame.restored], mosaic.join(restored, frame.pixels.shape))
    if frame.flagged is not None:
        backend.deliver([frame.flagged], mask)

    worst = found[0][0]
    values = tuple(sorted({value for noise, _ in found for value in noise.values}))
    ranges = tuple(sorted({span for noise, _ in found for span in noise.ranges}))
    notes = worst.notes + (mosaic.NOTE,) * (task.options.mosaic == "auto")
    return [(Noise(worst.kind, values, ranges, notes=notes), int(backend.download(mask.sum())))]


def _settled(noise: Noise, count: int, notes: tuple[str, ...], task: Task) -> Noise:
    """The report tells of what was flagged in the end."""
    noise = replace(noise, notes=noise.notes + notes)
    if count == 0 and task.options.values is None:
        return Noise("none", notes=noise.notes)
    return replace(noise, kind="masked") if noise.kind == "none" else noise
