"""`unsalt denoise`."""

import inspect
import json
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from os.path import expanduser
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer

from unsalt import InputError, Options
from unsalt_service import files
from unsalt_service.cli.paths import PIPE, Destination, Source, sources
from unsalt_service.cli.stack import Stack, in_order
from unsalt_service.files.formats import FORMATS, FormatName, sniff
from unsalt_service.problems import explain
from unsalt_service.storage import Scratch
from unsalt_service.text import printable
from unsalt_service.work.order import (
    CHANNEL_AXIS_HELP,
    DATASET_HELP,
    Inputs,
    Order,
    parse_channel_axis,
    parse_format,
    parse_values,
)
from unsalt_service.work.task import perform


def _with_engine_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace `**engine` in a command's signature by a flag for each field of `Options`."""
    hints = get_type_hints(Options) | {"values": list[str] | None}
    *parameters, _ = inspect.signature(command).parameters.values()
    for option in fields(Options):
        flag = typer.Option(help=option.metadata["help"], case_sensitive=False)
        hint = Annotated[hints[option.name], flag]  # type: ignore[valid-type,name-defined]
        parameters.append(
            inspect.Parameter(
                option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=hint
            )
        )
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command


def _format(text: str) -> str:
    if (name := parse_format(text)) not in FORMATS:
        raise typer.BadParameter(f"{text!r} is not one of {', '.join(FORMATS)}")
    return name


@_with_engine_options
def denoise(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Files, folders, or - for a pipe.")
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", help="A file, a folder, or - for a pipe.")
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
        str | None, typer.Option(help="Write the mask of repaired pixels to this file or folder.")
    ] = None,
    report: Annotated[
        bool,
        typer.Option(
            "--report", "--json", help="Print what was found, as a line of JSON for each image."
        ),
    ] = False,
    mask: Annotated[
        Path | None,
        typer.Option(
            exists=True, dir_okay=False, help="An image that is not 0 at known bad pixels."
        ),
    ] = None,
    protect: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="The same for pixels that must not change."),
    ] = None,
    channel_axis: Annotated[str, typer.Option(help=CHANNEL_AXIS_HELP)] = "auto",
    dataset: Annotated[list[str] | None, typer.Option(help=DATASET_HELP)] = None,
    stack: Annotated[
        bool,
        typer.Option(
            "--stack", help="Take the images as frames of one stack, in the order of their numbers."
        ),
    ] = False,
    **engine: Any,
) -> None:
    """Repair images. A bad file is named and the rest go on; the exit status is then 1."""
    try:
        engine["values"] = parse_values(engine["values"]) if engine["values"] else None
        options = Options(**engine)
        axis = parse_channel_axis(channel_axis)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None
    # A shell leaves `~` as it is after an equals sign, and that would make a folder of this name.
    output, save_mask = expanduser(output), save_mask and expanduser(save_mask)
    found = list(sources(inputs, [output, *filter(None, [save_mask])]))
    if stack:  # a subfolder holds something else, such as flats
        found = [source for source in found if len(source.relative.parts) == 1]
    if not found:
        raise typer.BadParameter("no image was found", param_hint="INPUT")
    many = len(inputs) > 1 or (inputs[0] != PIPE and Path(inputs[0]).is_dir())
    if stack and PIPE in inputs:
        raise typer.BadParameter("a pipe cannot be a part of a stack", param_hint="--stack")
    images = Destination(output, "--output", many, overwrite, found, stack)
    masks = (
        None
        if save_mask is None
        else Destination(save_mask, "--save-mask", many, overwrite, found, stack)
    )
    if save_mask is not None and Path(save_mask).resolve() == Path(output).resolve():
        raise typer.BadParameter("masks and images need different places", param_hint="--save-mask")
    if format and images.format not in (None, format):
        raise typer.BadParameter(
            f"{output} is not the name of a {format} file", param_hint="--format"
        )
    formats = (format or images.format,)
    order = Order(options, "both" if masks else "image", formats, axis, tuple(dataset or ()))
    tasks = [Source(inputs[0], Path(Path(inputs[0]).name))] if stack else found

    failed = False
    with _progress_bar(len(tasks)) as advance, images.scratch() as shared, _unwinding():
        marks = Inputs(b"", *(shared.open(path) if path else None for path in (mask, protect)))
        for number, source in enumerate(tasks):
            try:
                with images.scratch() as scratch:
                    progress = advance(number, source)
                    if stack:
                        frames = Stack(in_order(found), order, scratch)
                        summary = frames.denoise(source, marks, images, masks, progress)
                    else:
                        summary = _one(source, marks, order, images, masks, progress, scratch)
                for note in summary["notes"]:
                    print(printable(f"unsalt: {source.name}: note: {note}"), file=sys.stderr)
            except Exception as error:
                cause = error.strerror if isinstance(error, OSError) else explain(error)
                if cause is None:
                    raise
                where = getattr(error, "filename", None)
                cause = f"{cause}: {where}" if where not in (None, source.name) else cause
                failed, summary = True, {"error": str(cause)}
                print(printable(f"unsalt: {source.name}: {cause}"), file=sys.stderr)
            if report:
                stream = sys.stderr if PIPE in (output, save_mask) else sys.stdout
                print(json.dumps({"input": source.name, **summary}), file=stream, flush=True)
    raise typer.Exit(int(failed))


def _one(
    source: Source,
    marks: Inputs,
    order: Order,
    images: Destination,
    masks: Destination | None,
    progress: Callable[[float], None],
    scratch: Scratch,
) -> dict[str, Any]:
    data = source.open(scratch)
    files.inspect(data, None, order.channel_axis, order.dataset)
    own = sniff(data)
    if expected := order.formats[0] or (own if own not in ("jpeg", "webp", "gif") else None):
        images.check(source, expected)  # before the work, where the format is already certain
    inputs, mask_format = replace(marks, file=data), masks.format if masks else None
    result = perform(inputs, order, progress, None, mask_format, scratch)
    assert result.image is not None
    if masks and result.mask:
        images.check(source, result.image[0])
        masks.write(source, *result.mask, scratch)
    return {"output": images.write(source, *result.image, scratch), **result.report}


@contextmanager
def _unwinding() -> Iterator[None]:
    """SIGTERM, as a batch system sends it, must not leave a draft of many gigabytes behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[int, Source], Callable[[float], None]]]:
    """Gives a function that starts on a file, and returns the listener for its progress."""
    if not sys.stderr.isatty():
        yield lambda number, source: lambda done: None
        return
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeRemainingColumn,
    )

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns, console=Console(stderr=True), redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task("", total=total)

        def advance(number: int, source: Source) -> Callable[[float], None]:
            bar.update(task, completed=number, description=printable(source.relative.name))
            return lambda done: bar.update(task, completed=number + done)

        yield advance
        bar.update(task, completed=total)
