"""Bytes to pixels and metadata, and back. A format's module has `scan`, `decode` and `encode`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from unsalt_service.files.document import CannotHold, Document
from unsalt_service.files.formats import FORMATS, FormatName, sniff
from unsalt_service.files.limits import Limits, Size, measure
from unsalt_service.problems import BadFile, Problem, UnknownFormat, Unprocessable


def inspect(data: bytes, limits: Limits | None = None, channel_axis: int | str = "auto") -> Size:
    """The size of what a file holds, from its headers alone."""
    with _reading(data, channel_axis) as (module, arguments):
        return measure(module.scan(*arguments), limits)


def read(data: bytes, channel_axis: int | str = "auto") -> Document:
    """Decode a file that `inspect` has passed. `channel_axis` is for .npy, which names no axes."""
    with _reading(data, channel_axis) as (module, arguments):
        document: Document = module.decode(*arguments)
        return document


def write(
    document: Document, wanted: Sequence[FormatName | None] = (None,)
) -> tuple[FormatName, bytes]:
    """Encode in the first of the wanted formats that can hold the document.

    None stands for the natural one: the document's own, or PNG after a lossy one, or else TIFF.
    """
    natural = [name for name in FORMATS if name == document.format and not document.lossy]
    refusals: list[Problem] = []
    for name in (each for one in wanted for each in ([one] if one else [*natural, "png", "tiff"])):
        try:
            return name, module_for(name).encode(document)
        except CannotHold as refusal:
            refusals.append(refusal)
        except (Problem, MemoryError):
            raise
        except Exception as error:  # tags and EXIF come from the sender, and can be anything
            raise Unprocessable(
                f"the file's layout or metadata cannot be written as {name.upper()}: {error}"
            ) from error
    raise refusals[0]


def module_for(name: str) -> ModuleType:
    """Loaded on first use, so that a command pays only for the formats that it meets."""
    return import_module(f"{__name__}.{name}")


@contextmanager
def _reading(
    data: bytes, channel_axis: int | str
) -> Iterator[tuple[ModuleType, tuple[object, ...]]]:
    if not data:
        raise BadFile("the file is empty")
    name = sniff(data)
    if name is None:
        known = ", ".join(name.upper() for name in FORMATS)
        raise UnknownFormat(
            f"unknown format: the file starts with {data[:12]!r}, and is none of {known}"
        )
    module = module_for(name)
    try:
        yield module, (data, channel_axis) if name == "npy" else (data,)
    except (Problem, MemoryError):
        raise
    except Exception as error:  # decoders raise every kind of error on a damaged file
        cause = str(error).split(" <_io.")[0][:200] or type(error).__name__
        raise BadFile(f"the {name.upper()} file is truncated or damaged: {cause}") from error
