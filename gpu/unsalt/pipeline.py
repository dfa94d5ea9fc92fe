"""Detect, then restore: over frames, channels and dtypes, on one back end."""

from collections.abc import Callable
from functools import partial

import numpy as np

from unsalt import mosaic
from unsalt.backends.arrays import Backend
from unsalt.detection import Found, locate
from unsalt.errors import InputError, NoCleanPixelError
from unsalt.layout import Array, ChannelAxis, Layout, kernel_dtype, narrow, on_device
from unsalt.noise import check_values
from unsalt.options import Options
from unsalt.report import Detection, Finding, Noise, Outcome
from unsalt.restoration import repair
from unsalt.restoration.damage import Damage
from unsalt.tiles import Progress

MOST_PLANES = 64  # in one batch, since each has a histogram of 256 kB
DETECTING = 0.2  # the share of the progress that detection is given


def run(
    backend: Backend,
    image: Array,
    options: Options,
    *,
    mask: Array | None = None,
    protect: Array | None = None,
    channel_axis: ChannelAxis = "auto",
    search: bool = True,
    restore: bool = True,
    flags: bool = True,
    listener: Callable[[float], None] | None = None,
) -> Outcome:
    """Process an image in batches of whole frames.

    Without `search`, only `mask` is repaired. Without `restore`, the image comes back as it is.
    Without `flags`, the mask is not fetched from the device, and the detection has None for it.
    """
    layout = Layout.of(image.shape, channel_axis)
    if options.values is not None:
        check_values(image.dtype, options.values)
    with backend.session(image, mask, protect):
        job = _Job(backend, layout, image, options, mask, protect, search, restore, flags)
        planes = min(backend.batch // (layout.plane[0] * layout.plane[1]), MOST_PLANES)
        size = max(planes // layout.channels, 1)
        batches = [
            slice(start, min(start + size, layout.frames))
            for start in range(0, layout.frames, size)
        ]
        findings = backend.map_batches(partial(job.process, Progress(listener)), batches, image)
        flagged = layout.join(job.flagged) if flags else None
        detection = Detection(flagged, tuple(finding for part in findings for finding in part))
        if restore:
            _require_clean_pixels(detection.planes, in_all=not search)
        return Outcome(layout.join(job.restored) if restore else image, detection, backend.name)


def _require_clean_pixels(planes: tuple[Finding, ...], in_all: bool) -> None:
    """A search may flag all of one plane, say a blank frame. That must not cost the others."""
    hopeless = [plane for plane in planes if plane.density == 1]
    if hopeless and (in_all or len(hopeless) == len(planes)):
        first = hopeless[0]
        raise NoCleanPixelError(
            f"no clean pixel to restore from: all {first.count} pixels "
            f"of frame {first.frame}, channel {first.channel} are corrupted"
        )


class _Job:
    """One call's arrays as (frame, channel, row, column). They live where the image does."""

    def __init__(
        self,
        backend: Backend,
        layout: Layout,
        image: Array,
        options: Options,
        mask: Array | None,
        protect: Array | None,
        search: bool,
        restore: bool,
        flags: bool,
    ) -> None:
        self.backend, self.layout, self.options = backend, layout, options
        self.search, self.resident = search, on_device(image)
        self.frames = layout.split(image)
        self.mask = None if mask is None else layout.spread(mask, "mask")
        self.protect = None if protect is None else layout.spread(protect, "protect")
        home = backend.xp if self.resident else np
        self.restored = home.empty(self.frames.shape, image.dtype) if restore else None
        self.flagged = home.empty(self.frames.shape, bool) if flags else None

    def process(self, progress: Progress, batch: slice) -> list[Finding]:
        xp, layout = self.backend.xp, self.layout
        progress = progress.part(
            batch.start / layout.frames, (batch.stop - batch.start) / layout.frames
        )
        progress(0)
        original = self._fetch(self.frames, batch)
        known, protected = (
            None if a is None else self._fetch(a, batch) for a in (self.mask, self.protect)
        )
        mosaics = self._mosaics(self.frames[batch], None if self.mask is None else self.mask[batch])
        if any(mosaics):
            parts = [
                (self._filter_mosaic if each else self._filter)(
                    *(None if a is None else a[n : n + 1] for a in (original, known, protected)),
                    progress.part(n / len(mosaics), 1 / len(mosaics)),
                )
                for n, each in enumerate(mosaics)
            ]
            repaired, mask = (xp.concatenate([part[k] for part in parts]) for k in (0, 1))
            found = [each for part in parts for each in part[2]]
        else:
            repaired, mask, found = self._filter(original, known, protected, progress)
        if self.restored is not None:
            self._deliver(self.restored, batch, repaired)
        if self.flagged is not None:
            self._deliver(self.flagged, batch, mask)
        return [self._finding(batch, n, *each) for n, each in enumerate(found)]

    def _mosaics(self, frames: Array, known: Array | None) -> list[bool]:
        if self.options.mosaic == "bayer" and self.layout.channels > 1:
            raise InputError(
                f"mosaic=bayer needs one channel, but there are {self.layout.channels}"
            )
        if (
            self.options.mosaic != "auto"
            or self.layout.channels > 1
            or min(self.layout.plane) < mosaic.LEAST_SIDE
        ):
            return [self.options.mosaic == "bayer" and min(self.layout.plane) > 1] * len(frames)
        rows, columns = np.divmod(mosaic.sites(frames.shape), frames.shape[-1])

        def sample(array: Array) -> np.ndarray:
            if not on_device(array):
                return np.asarray(array[:, 0, rows, columns])
            return self.backend.download(
                array[:, 0, self.backend.upload(rows), self.backend.upload(columns)]
            )

        blocks = (
            sample(frames) if known is None else np.where(sample(known), np.nan, sample(frames))
        )
        return [mosaic.recognise(each) for each in blocks]

    def _filter_mosaic(
        self, original: Array, known: Array | None, protected: Array | None, progress: Progress
    ) -> tuple[Array, Array, list[tuple[Noise, int]]]:
        kinds = (
            None if a is None else mosaic.split(a[0], self.backend.xp)
            for a in (original, known, protected)
        )
        *arrays, found = self._filter(*kinds, progress, sites=True)
        repaired, mask = (mosaic.join(array, original.shape)[None] for array in arrays)
        noises = [noise for noise, _ in sorted(found, key=lambda each: -each[1])]
        values, ranges = (
            tuple(sorted({v for n in noises for v in getattr(n, name)}))
            for name in ("values", "ranges")
        )
        notes = noises[0].notes + (mosaic.NOTE,) * (self.options.mosaic == "auto")
        count = int(self.backend.download(mask.sum()))
        return repaired, mask, [(Noise(noises[0].kind, values, ranges, notes=notes), count)]

    def _filter(
        self,
        original: Array,
        known: Array | None,
        protected: Array | None,
        progress: Progress,
        sites: bool = False,
    ) -> tuple[Array, Array, list[tuple[Noise, int]]]:
        backend, xp, options, channels = (
            self.backend,
            self.backend.xp,
            self.options,
            self.layout.channels,
        )
        planes = original.astype(kernel_dtype(original.dtype), copy=False)
        invalid = ~xp.isfinite(planes) if original.dtype.kind == "f" else None
        known = xp.zeros(planes.shape, bool) if known is None else known
        known = known if invalid is None else known | invalid
        found = Found(known, [Noise("masked")] * len(planes), {})
        if self.search:
            whole, together = original.dtype.kind != "f", 4 if sites else channels
            found = locate(
                backend, planes, known, together, whole, options, progress.part(0, DETECTING)
            )
        unknown = mask = found.mask
        if protected is not None:
            unknown = mask = mask & ~protected
            if invalid is not None:  # a protected NaN stays, but nothing may be estimated from it
                unknown = mask | invalid

        damage = Damage(backend, planes, unknown, channels, options)
        counts = damage.counts if unknown is mask else backend.download(mask.sum((1, 2)))
        repaired = original
        if self.restored is not None:
            changed = mask
            if (damage.density == 1).any():  # nothing can be done for such a plane
                hopeful = backend.upload(damage.density < 1)[:, None, None]
                planes, changed = xp.where(hopeful, planes, 0), mask & hopeful
                damage = Damage(backend, planes, unknown & hopeful, channels, options)
            repaired = repair(damage, progress.part(DETECTING, 1 - DETECTING))
            for n, (dark, light) in found.bilevel.items():  # a speck can only be the other tone
                lighter = xp.where(
                    known[n], repaired[n] > dark / 2 + light / 2, (planes[n] == light) ^ mask[n]
                )
                repaired[n] = xp.where(changed[n], xp.where(lighter, light, dark), repaired[n])
            if repaired.dtype != original.dtype or changed is not unknown:
                repaired = xp.where(changed, narrow(repaired, original.dtype), original)
        return repaired, mask, list(zip(found.noises, map(int, counts), strict=True))

    def _fetch(self, frames: Array, batch: slice) -> Array:
        part = frames[batch]
        if not on_device(part):
            part = self.backend.upload(part.astype(part.dtype.newbyteorder("="), copy=False))
        return self.backend.xp.ascontiguousarray(part).reshape(-1, *self.layout.plane)

    def _deliver(self, frames: Array, batch: slice, planes: Array) -> None:
        planes = planes if self.resident else self.backend.download(planes)
        frames[batch] = planes.reshape(-1, *frames.shape[1:])

    def _finding(self, batch: slice, plane: int, noise: Noise, count: int) -> Finding:
        frame, channel = divmod(plane, self.layout.channels)
        if count == 0 and self.options.values is None:
            noise = Noise("none", notes=noise.notes)
        elif noise.kind == "none":
            noise = Noise("masked", notes=noise.notes)
        density = count / (self.layout.plane[0] * self.layout.plane[1])
        return Finding(
            **vars(noise), frame=batch.start + frame, channel=channel, count=count, density=density
        )
