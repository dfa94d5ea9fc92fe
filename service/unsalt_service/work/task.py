"""One task from end to end: decode, detect, restore, encode."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

from unsalt_service import files
from unsalt_service.files.formats import FormatName
from unsalt_service.storage import Data, Scratch
from unsalt_service.work import masks
from unsalt_service.work.flow import Flow
from unsalt_service.work.order import Inputs, Order
from unsalt_service.work.relay import Clock


@dataclass
class Result:
    report: dict[str, Any] = field(default_factory=dict)
    image: tuple[FormatName, Data] | None = None
    mask: tuple[FormatName, Data] | None = None
    seconds: dict[str, float] = field(default_factory=dict)  # by stage; the stages overlap
    changed: bool = False  # whether any pixel did


def perform(
    inputs: Inputs,
    order: Order,
    progress: Callable[[float], None] = lambda done: None,
    device: int | None = None,
    mask_format: FormatName | None = None,
    scratch: Scratch | None = None,
) -> Result:
    """The inputs have passed `files.inspect`. If `progress` raises, the work stops.

    Large results are drafts in `scratch`, if that has a folder. All others are bytes.
    """
    clock, scratch = Clock(), scratch or Scratch()
    result = Result(seconds=clock.seconds)
    with ExitStack() as stack:
        with clock.timing("decode"):
            document = stack.enter_context(
                files.opened(inputs.file, order.channel_axis, order.dataset, scratch)
            )
        flow = Flow(document, order, scratch, clock)
        with flow.running(inputs, progress, device) as pages:
            if order.restores:
                result.changed = any(page.changed for page in pages)
                original = None if result.changed else inputs.file
                if original:
                    flow.finish()
                restored = replace(document, pages=pages)
                result.image = files.write(
                    restored, order.formats, original, scratch, order.strip_metadata
                )
    if flow.flags:
        with clock.timing("encode"):
            flags = masks.as_document(flow.flags.pages(), document)
            formats = (mask_format,) if order.restores else order.formats
            result.mask = files.write(flags, formats, None, scratch)
    result.report = flow.tally.report()
    return result
