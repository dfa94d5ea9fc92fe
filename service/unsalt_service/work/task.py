"""One task from end to end: decode, detect, restore, encode."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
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
        known = masks.for_pages(inputs.mask, "mask", document)
        protected = masks.for_pages(inputs.protect, "protect", document)

    outcomes: list[unsalt.Outcome] = []
    with result.timing("filter"):
        for number, page in enumerate(document.pages):
            outcome = unsalt.process(
                page.pixels[..., page.filtered] if page.alpha else page.pixels,
                order.options,
                mask=known[number],
                protect=protected[number],
                channel_axis=-1,
                restore=restore,
                progress=lambda done: progress((len(outcomes) + done) / len(document.pages)),
                device=device,
            )
            if restore:
                _put_back(page, outcome)
            outcomes.append(replace(outcome, image=None))
    progress(1.0)
    result.report = _report(outcomes)

    with result.timing("encode"):
        if restore:
            result.image = files.write(document, order.formats)
        if order.want in ("mask", "both"):
            flags = masks.as_document([outcome.detection.mask for outcome in outcomes], document)
            result.mask = files.write(flags, (mask_format,) if restore else order.formats)
    return result


def _put_back(page: Page, outcome: unsalt.Outcome) -> None:
    if outcome.detection.count == 0:
        return
    palettes.snap(page, outcome.image, outcome.detection.mask)
    if page.alpha:
        page.pixels = np.array(page.pixels)
        page.pixels[..., page.filtered] = outcome.image
    else:
        page.pixels = outcome.image


def _report(outcomes: list[unsalt.Outcome]) -> dict[str, Any]:
    """Frames are numbered through all the pages."""
    planes: list[unsalt.Finding] = []
    for outcome in outcomes:
        first = planes[-1].frame + 1 if planes else 0
        planes += [replace(plane, frame=first + plane.frame) for plane in outcome.detection.planes]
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
