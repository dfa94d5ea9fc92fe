"""The arguments that `denoise` and `detect` share."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Annotated, Any, get_args, get_type_hints

import typer
from typer.core import TyperCommand

from unsalt import InputError, Options
from unsalt_service.work.order import (
    CHANNEL_AXIS_HELP,
    DATASET_HELP,
    Order,
    parse_channel_axis,
    parse_values,
)

Command = Callable[..., None]

Inputs = Annotated[list[str], typer.Argument(metavar="INPUT", hidden=True)]
_file = partial(typer.Option, exists=True, dir_okay=False, metavar="FILE")
Mask = Annotated[Path | None, _file(help="An image that is not 0 at known bad pixels.")]
Protect = Annotated[Path | None, _file(help="The same for pixels that must not change.")]
ChannelAxis = Annotated[str, typer.Option(metavar="AXIS", help=CHANNEL_AXIS_HELP)]
Dataset = Annotated[list[str] | None, typer.Option(metavar="NAME", help=DATASET_HELP)]
AsStack = Annotated[
    bool,
    typer.Option(
        "--stack", help="Take the images as frames of one stack, in the order of their numbers."
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        "--workers",
        "-j",
        min=1,
        metavar="COUNT",
        help="Files at once, as far as memory allows. By default one for each core.",
    ),
]


class TakesInputs(TyperCommand):
    """Typer would show the argument with braces and its Python type."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", "INPUT..."]


def with_engine_options(command: Command) -> Command:
    """Replace `**engine` in a command's signature by a flag for each field of `Options`."""
    hints = get_type_hints(Options)
    *parameters, _ = inspect.signature(command).parameters.values()
    for option in fields(Options):
        kind, shown = hints[option.name], "NUMBER"
        if option.name == "values":
            kind, shown = list[str] | None, "N,N..N"
        elif choices := get_args(kind):
            shown = "|".join(choices)
        flag = typer.Option(help=option.metadata["help"], metavar=shown, case_sensitive=False)
        parameters.append(
            inspect.Parameter(
                option.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=option.default,
                annotation=Annotated[kind, flag],
            )
        )
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command


def order_from(engine: dict[str, Any], channel_axis: str, dataset: list[str] | None) -> Order:
    try:
        engine["values"] = parse_values(engine["values"]) if engine["values"] else None
        options, axis = Options(**engine), parse_channel_axis(channel_axis)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None
    return Order(options, channel_axis=axis, dataset=tuple(dataset or ()))
