"""Use the frames on either side, wherever they predict a frame better than its own pixels do.

Their median shows the scene without its spots. Its detail is taken out of the frame, what is left
is searched and repaired as any image is, and the detail is put back.
"""

from dataclasses import dataclass, replace

import numpy as np

from unsalt import motion
from unsalt.backends.arrays import Backend
from unsalt.detection import Found, locate
from unsalt.frames import Frame
from unsalt.layout import Array, real_dtype
from unsalt.options import Options
from unsalt.report import Noise
from unsalt.restoration import repair
from unsalt.restoration.damage import Damage
from unsalt.tiles import Progress, Tile, scattered

WINDOW = 5  # frames: one and its neighbours
LEAST_NEIGHBOURS = 2
LEAST_SIDE, LEAST_AREA = 4, 2**10  # a smaller frame cannot show where they are to be trusted
SITES, LEAST_SITES = 2**13, 24  # runs of three pixels that are sampled, and that must be usable

# These were chosen on stacks made from the tuning images. Shares are of a frame's roughness.
WORTHWHILE = 0.25  # the neighbours must explain this share of a frame's, to be consulted at all
TRUST = (0.1, 0.45)  # between these shares of a neighbourhood's, they are trusted more and more
DENSE = 0.3  # above this density, roughness is measured on pairs of pixels and not on threes
WILD = 3.0  # a difference of this many typical ones is an outlier
STEADY = 0.4  # a pixel is real if it departs from its neighbours by less than this of its detail
FEW, CROWDED = 2.5, 3  # a scene changes amid so many disputed pixels, beyond this times the usual

NEARBY = 17
SMOOTH = np.hanning(15)[1:-1].astype(np.float32) / 7
AROUND = np.hanning(23)[1:-1].astype(np.float32)
HALO = len(AROUND) // 2 + 2


@dataclass(frozen=True)
class Guide:
    backend: Backend
    detail: Array  # of the scene, as far as it is trusted

    def repair(self, planes: Array, mask: Array, colours: int, options: Options) -> Array:
        backend, xp = self.backend, self.backend.xp
        rest = repair(Damage(backend, planes - self.detail, mask, colours, options), Progress())
        low, high = (
            backend.upload(end.astype(rest.dtype)[:, None, None])
            for end in backend.census(planes, mask).T[:2]
        )
        estimate = xp.minimum(xp.maximum(rest + self.detail, low), high)
        estimate = estimate if planes.dtype.kind == "f" else estimate.round()
        return xp.where(mask & (low <= high), estimate.astype(planes.dtype), planes)


def consult(
    backend: Backend,
    frame: Frame,
    planes: Array,
    known: Array,
    found: Found,
    own: slice,
    options: Options,
    search: bool,
) -> Guide | None:
    """A guide to the repair of a frame, if its neighbours give one. May revise `found[own]`."""
    _, height, width = planes.shape
    if (
        len(frame.neighbours) < LEAST_NEIGHBOURS
        or min(height, width) < LEAST_SIDE
        or height * width < LEAST_AREA
    ):
        return None
    if options.method == "aim":
        return None

    def find(pixels: Array, aside: Array, whole: bool, options: Options) -> Found:
        return locate(backend, pixels, aside, len(planes), whole, options, Progress())

    # What is set aside must not depend on the sensitivity, or a higher one might flag less.
    whole, usual = frame.pixels.dtype.kind != "f", replace(options, sensitivity=1)
    judged = search and options.values is None and options.detector != "entropy"
    alone = found.part(own)
    first = find(planes, known, whole, usual) if judged and options != usual else alone
    judged = judged and not any(noise.values or noise.ranges for noise in first.noises)
    real = real_dtype(planes.dtype)
    if first.bilevel or not (measured := _survey(backend, frame, real, first.noises, judged)):
        return None
    median, holes, disputed = _median(backend, frame, planes, first.noises, measured)

    def view(hidden: Array, stuck: Array) -> tuple[Array, Array]:
        scene = repair(Damage(backend, median, stuck | holes, 1, Options()), Progress())
        return scene, _detail(backend, planes, hidden | stuck | holes, scene, measured, whole)

    def steady(flagged: Array, sensitivity: float) -> Array:
        """A hot pixel is in the frame, and in the median too."""
        if not (flagged ^ known).any():
            return backend.xp.zeros(planes.shape, bool)
        plain = Options(sensitivity=sensitivity, polarity=options.polarity)
        return find(median, holes, False, plain).mask & ~holes & flagged

    if not judged:
        return Guide(backend, view(alone.mask, holes)[1])
    scene, detail = view(known, stuck := steady(first.mask, 1))
    tall = (abs(planes / 2 - scene / 2) > measured.wild) & ~(known | stuck)
    moving = motion.travelling(backend, frame, planes, scene, measured.offsets, tall)
    changing = _changing(backend, disputed)
    moving = moving | changing & moving.any()  # or scraps of it would be left
    passing = find(planes - detail, known | stuck | moving, whole, options)
    departs = abs(planes - scene) > STEADY * abs(detail)
    departs &= (alone.mask | ~changing) & ~(moving | stuck)
    if options != usual:
        _, detail = view(known, stuck := steady(alone.mask, options.sensitivity))
    found.mask[own] = passing.mask & departs | known | stuck
    found.noises[own] = [
        Noise("spots" if each.kind != "random-values" else each.kind, notes=each.notes)
        for each in passing.noises
    ]
    return Guide(backend, detail)


@dataclass(frozen=True)
class _Measured:
    offsets: Array  # by which the frame is brighter than each neighbour's channels
    order: int  # of the differences that measure roughness
    wild: Array  # (channel, 1, 1), on the device
    gain: float  # brings values to a size whose squares float32 can hold


def _survey(
    backend: Backend, frame: Frame, real: np.dtype, noises: list[Noise], judged: bool
) -> _Measured | None:
    """From a sample, whether the neighbours are worth consulting."""
    _, height, width = frame.pixels.shape
    count = height * (width - 2)
    rows, columns = np.divmod(scattered(count, min(SITES, count // 2)), width - 2)
    places = (rows * width + columns)[:, None] + np.arange(3)

    def sample(each: Frame) -> np.ndarray:
        pixels = backend.sample(each.pixels, places)
        known = False if each.known is None else backend.sample(each.known, places)
        return np.where(_missing(np, pixels, noises) | known, np.nan, pixels)

    own, samples = sample(frame), [*map(sample, frame.neighbours)]
    size = max(float(np.nanmax(abs(own), initial=0)), 1e-300)
    with np.errstate(over="ignore"):
        own, others = (
            np.divide(each, size, dtype=np.float64).clip(-9, 9) for each in (own, samples)
        )
    if size * _middle(abs(own)) > float(np.finfo(real).max) / 64:
        return None  # their differences would overflow
    gaps = (own - others).reshape(*others.shape[:2], -1)  # a lamp or a beam may flicker
    offsets = np.array([[_middle(gap) for gap in each] for each in gaps])
    others += offsets[..., None, None]
    others.sort(axis=0)
    present = np.count_nonzero(~np.isnan(others), axis=0)[None]
    low, high = (
        np.take_along_axis(others, at // 2, 0)[0] for at in ((present - 1).clip(0), present)
    )
    scene = (low + high) / 2
    if not judged and np.isnan(own).any() and np.isnan(scene[np.isnan(own)]).all():
        return None  # they lack the same pixels

    order = 1 if np.isnan(own).mean() > DENSE else 2
    ours, theirs = (np.diff(runs, order).reshape(len(runs), -1) for runs in (own, scene))
    usable = ~np.isnan(ours + theirs)
    if usable.sum(1).min() < LEAST_SITES:
        return None
    wild = WILD * np.array([_middle(gaps) for gaps in abs(ours - theirs)])
    explained, energy = (part[usable].sum() for part in _explained(np, ours, theirs, wild[:, None]))
    if explained <= WORTHWHILE * energy:
        return None
    _, exponent = np.frexp(size * (np.sqrt(energy / usable.sum())))
    gain = np.ldexp(
        1.0, -int(np.clip(exponent, np.finfo(real).minexp + 2, np.finfo(real).maxexp - 2))
    )
    offsets, wild = (
        backend.upload((each * size).astype(real)[..., None, None]) for each in (offsets, wild)
    )
    return _Measured(offsets, order, wild, float(gain))


def _middle(values: np.ndarray) -> float:
    """The mean of the middle half of those that are not NaN, or 0 if they are too few."""
    values = np.sort(values[~np.isnan(values)])
    quarter = len(values) // 4
    return float(values[quarter:-quarter].mean()) if len(values) >= LEAST_SITES else 0.0


def _explained(xp: Array, ours: Array, theirs: Array, wild: Array) -> tuple[Array, Array]:
    """How much of our roughness theirs accounts for, and all of ours, with its spots cut down."""
    most = 2 * abs(theirs) + wild
    ours = xp.minimum(xp.maximum(ours, -most), most)
    return theirs * (2 * ours - theirs), ours * ours


def _missing(xp: Array, pixels: Array, noises: list[Noise]) -> Array:
    """A neighbour's pixels that are not finite, or have the values of this frame's impulses."""
    missing = ~xp.isfinite(pixels)
    for channel, noise in enumerate(noises):
        for low, high in (*noise.ranges, *((value, value) for value in noise.values)):
            missing[channel] |= (pixels[channel] >= low) & (pixels[channel] <= high)
    return missing


def _median(
    backend: Backend, frame: Frame, planes: Array, noises: list[Noise], measured: _Measured
) -> tuple[Array, Array, Array]:
    """The neighbours' median, where they have none, and where one lies far below it.

    If the middle two are far apart, one is a spot, and the frame's own pixel tells which.
    """
    xp, real = backend.xp, real_dtype(planes.dtype)
    scene, holes, disputed = (xp.empty(planes.shape, each) for each in (real, bool, bool))

    def reduce(tile: Tile) -> None:
        ranked: list[Array] = []
        count = 0
        for other, offset in zip(frame.neighbours, measured.offsets, strict=True):
            pixels = backend.fetch([other.pixels[tile.core]]).astype(real)
            missing = _missing(xp, pixels, noises)
            missing = (
                missing
                if other.known is None
                else missing | backend.fetch([other.known[tile.core]])
            )
            value, count = (
                xp.where(missing, np.inf, pixels + offset),
                count + (~missing).view(np.uint8),
            )
            for n, lower in enumerate(ranked):
                ranked[n], value = xp.minimum(lower, value), xp.maximum(lower, value)
            ranked.append(value)
        low = xp.where(count > 2, ranked[1], xp.where(count > 0, ranked[0], 0))
        high = xp.where(count > 3, ranked[2 % len(ranked)], xp.where(count > 1, ranked[1], low))
        mean = low / 2 + high / 2
        nearer = xp.where(planes[tile.core] > mean, high, low)
        sides = (high / 2 - low / 2 > measured.wild / 2) & ~_missing(xp, planes[tile.core], noises)
        scene[tile.core], holes[tile.core] = xp.where(sides, nearer, mean), count == 0
        disputed[tile.core] = high / 2 - ranked[0] / 2 > measured.wild / 2

    backend.map_tiles(reduce, planes.shape, 0, Progress())
    return scene, holes, disputed


def _changing(backend: Backend, disputed: Array) -> Array:
    """Where the scene itself changes, as a clock does, and leaves scraps that look like tracks."""
    usual = NEARBY**2 * int(backend.download(disputed.sum())) / disputed.size
    return backend.count_around(disputed, NEARBY) > FEW + CROWDED * usual


def _detail(
    backend: Backend, planes: Array, hidden: Array, scene: Array, measured: _Measured, whole: bool
) -> Array:
    """The scene less its broad shading, which the frame may not share, and less what has moved."""
    xp, out = backend.xp, backend.xp.empty_like(scene)

    def scaled(values: Array) -> Array:
        return (values * measured.gain).clip(-(2.0**40), 2.0**40).astype(np.float32)

    def weigh(tile: Tile) -> None:
        seen, theirs = ~hidden[tile.outer], scene[tile.outer]
        ours = xp.where(seen, planes[tile.outer], theirs)
        explained, energy = (xp.zeros(seen.shape, np.float32) for _ in range(2))
        for axis in (1, 2):
            a, b, both = (array.swapaxes(1, axis) for array in (ours, theirs, seen))
            for _ in range(measured.order):
                a, b, both = a[:, 1:] - a[:, :-1], b[:, 1:] - b[:, :-1], both[:, 1:] & both[:, :-1]
            parts = _explained(xp, scaled(a), scaled(b), scaled(measured.wild))
            for total, part in zip((explained, energy), parts, strict=True):
                middle = total.swapaxes(1, axis)[:, 1 : 1 + part.shape[1]]
                middle[...] = middle + part * both
        share = backend.blur(explained, AROUND) / (backend.blur(energy, AROUND) + 1e-6)
        trust = ((share - TRUST[0]) / (TRUST[1] - TRUST[0])).clip(0, 1)
        detail = trust * (
            theirs - backend.blur(scaled(theirs), SMOOTH).astype(theirs.dtype) / measured.gain
        )
        out[tile.core] = (detail.round() if whole else detail)[tile.inner]

    with np.errstate(over="ignore", invalid="ignore"):
        backend.map_tiles(weigh, planes.shape, HALO, Progress())
    return out
