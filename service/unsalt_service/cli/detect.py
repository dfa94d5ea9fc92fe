"""`unsalt detect`."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from unsalt_service.cli import flags
from unsalt_service.cli.batch import Batch, Ending, Plan, Progress, the_quicker_way
from unsalt_service.cli.paths import Selection, Source, open_marks
from unsalt_service.cli.stack import Stack
from unsalt_service.storage import Scratch
from unsalt_service.work.demand import Demand
from unsalt_service.work.task import perform


@flags.with_engine_options
def detect(
    inputs: flags.Inputs,
    mask: flags.Mask = None,
    protect: flags.Protect = None,
    channel_axis: flags.ChannelAxis = "auto",
    dataset: flags.Dataset = None,
    stack: flags.AsStack = False,
    workers: flags.Workers = None,
    **engine: Any,
) -> None:
    """Report the noise in images, and write none.

    An INPUT is a file, a folder, or - for a pipe. Each image gets a line of JSON.
    """
    order = replace(flags.order_from(engine, channel_axis, dataset), want="report")
    chosen, drafts = Selection.of(inputs, [], stack), Path(tempfile.gettempdir())

    def plan(source: Source, scratch: Scratch) -> Plan:
        if stack:
            frames = Stack(chosen.members, order, scratch)
            return Plan(lambda progress: _ending(frames.detect(marks, progress)))
        sent = replace(marks, file=source.open(scratch))
        demand = Demand.estimate(sent, order, None, "auto")
        own = the_quicker_way(order, demand, len(chosen.members))

        def work(progress: Progress) -> Callable[[], Ending]:
            return _ending(perform(sent, own, progress, scratch=scratch).report)

        return Plan(work, demand.memory)

    batch = Batch(plan, lambda: Scratch(drafts), "stdout")
    with Scratch(drafts) as shared:
        marks = open_marks(mask, protect, shared)
        batch.run(chosen.tasks, workers)
    if chosen.many and not stack:
        batch.sum_up("noisy", "clean", "failed")
    raise typer.Exit(int(batch.counts["failed"] > 0))


def _ending(report: dict[str, Any]) -> Callable[[], Ending]:
    return lambda: ("noisy" if report["count"] else "clean", report)
