"""Recognise a number that stands for "no data", as -9999 does around a map of heights.

Taken at its value, it would dwarf every spot, and leak into the repairs beside it.
"""

from dataclasses import replace

import numpy as np

from unsalt.backends.arrays import Backend
from unsalt.backends.arrays.filling import CELL
from unsalt.detection.levels import SAMPLE
from unsalt.frames import Frame
from unsalt.layout import Array
from unsalt.options import Options
from unsalt.tiles import scattered

USUAL = (-999, -9999, -99999, -999999, -32767, -32768, 1 - 2**31, -(2**31))
HUGE, DWARFING = 1e20, 1e9  # any number this great is one too, if it is so many times the data
CEILINGS = (2**31 - 1, 2**31, 2**32 - 1, 2**32)  # of 32-bit counters, also as float32 rounds them
FAR_BELOW = 100  # they are one if so many times any count. Saturation would rise up to them
REMOTE = 2  # a usual one lies so many times their span from the middle of the data


def set_aside(backend: Backend, frame: Frame, options: Options) -> tuple[Frame, tuple[str, ...]]:
    """The frame with such pixels both unknown and protected, and a note if it has any."""
    mark = _likely_mark(backend, frame)
    if mark is None or mark in np.array(options.values or (), mark.dtype):
        return frame, ()
    if not _fills_areas(backend, backend.fetch([frame.pixels]) == mark):
        return frame, ()

    def hide(each: Frame) -> Frame:
        absent = backend.fetch([each.pixels]) == mark
        known, protected = (
            backend.xp.zeros_like(absent) if mask is None else backend.fetch([mask])
            for mask in (each.known, each.protected)
        )
        return replace(
            each,
            known=known | absent,
            protected=protected | absent & ~known,  # a mask asks for a repair even of these
            neighbours=tuple(map(hide, each.neighbours)),
        )

    note = f"{mark!s} was taken to mean no data, and was kept. values={mark!s} would fill it in."
    return hide(frame), (note,)


def _likely_mark(backend: Backend, frame: Frame) -> np.generic | None:
    if frame.pixels.dtype.kind not in "if" and frame.pixels.dtype.itemsize < 4:
        return None
    sample = backend.sample(frame.pixels, scattered(frame.pixels[0].size, SAMPLE)).ravel()
    least, most = float(np.fmin.reduce(sample)), float(np.fmax.reduce(sample))
    if not (least <= max(USUAL) or most >= min(CEILINGS)):
        return None
    sample = sample[np.isfinite(sample)]
    ends = (sample.min(), sample.max()) if sample.size else ()
    return next((end for end in ends if _stands_apart(float(end), sample[sample != end])), None)


def _stands_apart(value: float, data: np.ndarray) -> bool:
    if value in CEILINGS:
        return 0 < float(data[data < value - 1].max(initial=0)) < value / FAR_BELOW
    if not data.size or (value not in USUAL and abs(value) < HUGE):
        return False
    low, middle, high = np.quantile(data, [0.05, 0.5, 0.95], method="nearest").tolist()
    if value not in USUAL:
        return bool(abs(value) / DWARFING > max(high, -low) > 0)
    black = value + float(data.max()) == -1  # the type's white is there too
    return bool(not black and middle - value > REMOTE * (high - low))


def _fills_areas(backend: Backend, marked: Array) -> bool:
    """Whether they fill one somewhere, and leave most of the rest alone. Noise does neither."""
    counts = backend.cell_sums(marked.view(np.uint8))
    totals = [backend.deep_cells(counts == CELL**2).sum(), (counts == 0).sum(), (~marked).sum()]
    deep, free, rest = backend.download(backend.xp.stack(totals)).tolist()
    return bool(deep and free * CELL**2 > rest / 2)
