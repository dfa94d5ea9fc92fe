"""One task from end to end: decode, detect, restore, encode."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

import unsalt
from unsalt_service import files
from unsalt_service.files import palettes
from unsalt_service.files.document import Page
from unsalt_service.files.formats import FormatName
from unsalt_service.work import masks
from unsalt_service.work.order import Inputs, Order


@dataclass
class Result:
    report: dict[str, Any] = field(default_factory=dict)
    image: tuple[FormatName, bytes] | None = None
    mask: tuple[FormatName, bytes] | None = None
    seconds: dict[str, float] = field(default_factory=dict)  # by stage

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = time.perf_counter() - start


def perform(
    inputs: Inputs,
    order: Order,
    progress: Callable[[float], None] = lambda done: None,
    device: int | None = None,
    mask_format: FormatName | None = None,
) -> Result:
    """The inputs have passed `files.inspect`. If `progress` raises, the work stops."""
    result, restore = Result(), order.want in ("image", "both")
    with result.timing("decode"):
        document = files.read(inputs.file, order.channel_axis)
        known = masks.for_pages(inputs.mask, "mask", document, order.channel_axis)
        protected = masks.for_pages(inputs.protect, "protect", document, order.channel_axis)

    outcomes: list[unsalt.Outcome] = []
    hopeless: list[unsalt.NoCleanPixelError] = []
    changed = False
    with result.timing("filter"):
        for number, page in enumerate(document.pages):
            process = partial(
                unsalt.process,
                page.pixels[..., page.filtered] if page.alpha else page.pixels,
                _for_page(order.options, page),
                mask=known[number],
                protect=protected[number],
                channel_axis=-1,
                progress=lambda done: progress((len(outcomes) + done) / len(document.pages)),
                device=device,
            )
            try:
                outcome = process(restore=restore)
                if restore:
                    changed |= _put_back(page, outcome)
            except unsalt.NoCleanPixelError as error:  # a blank page must not cost the others
                hopeless.append(error.with_traceback(None))
                if len(hopeless) == len(document.pages):
                    raise hopeless[0] from None
                outcome = process(restore=False)
            outcomes.append(replace(outcome, image=None))
    progress(1.0)
    result.report = _report(outcomes, document.pages)

    with result.timing("encode"):
        if restore:
            result.image = files.write(document, order.formats, None if changed else inputs.file)
        if order.want in ("mask", "both"):
            flags = masks.as_document([outcome.detection.mask for outcome in outcomes], document)
            result.mask = files.write(flags, (mask_format,) if restore else order.formats)
    return result


def _for_page(options: unsalt.Options, page: Page) -> unsalt.Options:
    if options.values is None:
        return options
    return replace(options, values=tuple(map(page.shown, options.values)))


def _put_back(page: Page, outcome: unsalt.Outcome) -> bool:
    """Says whether any pixel has changed."""
    if outcome.detection.count == 0:
        return False
    palettes.snap(page, outcome.image, outcome.detection.mask)
    before = page.pixels[..., page.filtered] if page.alpha else page.pixels
    if np.array_equal(before, outcome.image, equal_nan=before.dtype.kind == "f"):
        return False
    if page.alpha:
        page.pixels = np.array(page.pixels)
        page.pixels[..., page.filtered] = outcome.image
    else:
        page.pixels = outcome.image
    return True


def _report(outcomes: list[unsalt.Outcome], pages: list[Page]) -> dict[str, Any]:
    """Frames are numbered through all the pages, and values are those that the file stores."""
    planes: list[unsalt.Finding] = []
    for outcome, page in zip(outcomes, pages, strict=True):
        first = planes[-1].frame + 1 if planes else 0
        for plane in outcome.detection.planes:
            values = tuple(sorted({page.stored(value) for value in plane.values}))
            ends = (sorted(map(page.stored, span)) for span in plane.ranges)
            ranges = tuple((low, high) for low, high in ends)
            planes.append(replace(plane, frame=first + plane.frame, values=values, ranges=ranges))
    whole = unsalt.Detection(None, tuple(planes))
    samples = sum(outcome.detection.mask.size for outcome in outcomes)
    return {
        "kind": whole.kind,
        "values": whole.values,
        "density": whole.count / samples,
        "count": whole.count,
        "samples": samples,
        "backend": "+".join(dict.fromkeys(outcome.backend for outcome in outcomes)),
        "planes": [dict(vars(plane)) for plane in planes],
    }
