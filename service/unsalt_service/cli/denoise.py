"""`unsalt denoise`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from os.path import expanduser
from pathlib import Path
from typing import Annotated, Any

import typer

from unsalt_service.cli import flags
from unsalt_service.cli.batch import Batch, Ending, Plan, Progress, the_quicker_way
from unsalt_service.cli.paths import PIPE, Destination, Existing, Selection, Source, open_marks
from unsalt_service.cli.stack import Stack
from unsalt_service.files.formats import FORMATS, FormatName, sniff
from unsalt_service.storage import Scratch
from unsalt_service.work.demand import Demand
from unsalt_service.work.order import STRIP_HELP, Inputs, Order, parse_format
from unsalt_service.work.task import perform

# What these come back as is known only once they have been read.
UNCERTAIN: dict[FormatName | None, tuple[FormatName, ...]] = {
    "jpeg": ("png", "tiff"),
    "webp": ("webp", "png"),
    "gif": ("gif", "png"),
}


def _format(text: str) -> str:
    if (name := parse_format(text)) not in FORMATS:
        raise typer.BadParameter(f"{text!r} is not one of {', '.join(FORMATS)}")
    return name


@flags.with_engine_options
def denoise(
    inputs: flags.Inputs,
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="PATH", help="A file, a folder, or - for a pipe."),
    ],
    format: Annotated[
        FormatName | None,
        typer.Option(
            parser=_format,
            metavar="|".join(FORMATS),
            help="By default that of the output's suffix, or else the input's.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that exist.")
    ] = False,
    save_mask: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="Write the mask of repaired pixels to this file or folder."
        ),
    ] = None,
    report: Annotated[
        bool,
        typer.Option(
            "--report", "--json", help="Print what was found, as a line of JSON for each image."
        ),
    ] = False,
    mask: flags.Mask = None,
    protect: flags.Protect = None,
    channel_axis: flags.ChannelAxis = "auto",
    dataset: flags.Dataset = None,
    stack: flags.AsStack = False,
    skip_existing: Annotated[
        bool, typer.Option("--skip-existing", help="Pass over an image whose result is there.")
    ] = False,
    strip_metadata: Annotated[bool, typer.Option("--strip-metadata", help=STRIP_HELP)] = False,
    workers: flags.Workers = None,
    **engine: Any,
) -> None:
    """Repair images.

    An INPUT is a file, a folder, or - for a pipe. A bad file is named and the rest go on; the exit
    status is then 1.
    """
    order = flags.order_from(engine, channel_axis, dataset)
    if overwrite and skip_existing:
        raise typer.BadParameter("it cannot go with --overwrite", param_hint="--skip-existing")
    existing: Existing = "replace" if overwrite else "keep" if skip_existing else "refuse"
    # A shell leaves `~` as it is after an equals sign, and that would make a folder of this name.
    output, save_mask = expanduser(output), save_mask and expanduser(save_mask)
    chosen = Selection.of(inputs, [output, *filter(None, [save_mask])], stack)
    images = Destination(output, "--output", chosen, existing)
    masks = None if save_mask is None else Destination(save_mask, "--save-mask", chosen, existing)
    if save_mask is not None and Path(save_mask).resolve() == Path(output).resolve():
        raise typer.BadParameter("masks and images need different places", param_hint="--save-mask")
    if format and images.format not in (None, format):
        raise typer.BadParameter(
            f"{output} is not the name of a {format} file", param_hint="--format"
        )
    order = replace(
        order,
        want="both" if masks else "image",
        formats=(format or images.format,),
        strip_metadata=strip_metadata,
    )
    with images.scratch() as shared:
        repair = _Repair(chosen, open_marks(mask, protect, shared), order, images, masks)
        batch = Batch(
            repair.of_stack if stack else repair.of_file,
            images.scratch,
            None if not report else "stderr" if PIPE in (output, save_mask) else "stdout",
        )
        batch.run(chosen.tasks, workers)
    if skip_existing:
        batch.sum_up("changed", "clean", "failed", "skipped")
    elif chosen.many and not stack:
        batch.sum_up("changed", "clean", "failed")
    raise typer.Exit(int(batch.counts["failed"] > 0))


@dataclass(frozen=True)
class _Repair:
    """Makes the plans."""

    chosen: Selection
    marks: Inputs
    order: Order
    images: Destination
    masks: Destination | None

    def of_file(self, source: Source, scratch: Scratch) -> Plan:
        images, masks = self.images, self.masks
        sent = replace(self.marks, file=source.open(scratch))
        formats = self._formats(sniff(sent.file))
        if path := self._done(source, formats):
            return Plan(lambda _: lambda: _skipped(images.claim(path)))
        demand = Demand.estimate(sent, self.order, None, "auto")
        order = the_quicker_way(self.order, demand, len(self.chosen.members))
        if len(formats) == 1:
            images.check(source, formats[0])  # before the work

        def work(progress: Progress) -> Callable[[], Ending]:
            result = perform(sent, order, progress, None, masks.format if masks else None, scratch)

            def write() -> Ending:
                assert result.image is not None
                if masks and result.mask:
                    images.check(source, result.image[0])
                    masks.write(source, *result.mask, scratch)
                summary = {"output": images.write(source, *result.image, scratch), **result.report}
                return "changed" if result.changed else "clean", summary

            return write

        return Plan(work, demand.memory)

    def of_stack(self, source: Source, scratch: Scratch) -> Plan:
        frames = Stack(self.chosen.members, self.order, scratch)
        parts = self.chosen.members if self.images.is_folder else [source]
        if all(self._done(part, self._formats(frames.format)) for part in parts):
            return Plan(lambda _: lambda: _skipped(self.images.name))

        def work(progress: Progress) -> Callable[[], Ending]:
            summary = frames.denoise(source, self.marks, self.images, self.masks, progress)
            return lambda: ("changed" if summary["count"] else "clean", summary)

        return Plan(work)

    def _formats(self, own: FormatName | None) -> tuple[FormatName | None, ...]:
        """Those that the result may have."""
        return self.order.formats if self.order.formats[0] else UNCERTAIN.get(own, (own,))

    def _done(self, source: Source, formats: tuple[FormatName | None, ...]) -> Path | None:
        masked = not self.masks or self.masks.kept(source, ("png", "tiff"))
        return self.images.kept(source, formats) if masked else None


def _skipped(output: str) -> Ending:
    return "skipped", {"output": output, "skipped": True}
