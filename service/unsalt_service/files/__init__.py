"""Bytes to pixels and metadata, and back.

A format's module has `weigh`, which counts a file's parts before any library parses them, `scan`,
which reads its sizes, and `decode` and `encode`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from types import ModuleType

from unsalt_service.files import strangers
from unsalt_service.files.document import CannotHold, Document, Parts
from unsalt_service.files.formats import FORMATS, FormatName, sniff
from unsalt_service.files.limits import Limits, Size, count, measure
from unsalt_service.problems import BadFile, Problem, UnknownFormat, Unprocessable

ALBUMS = ("tiff", "pnm", "npy")  # the others hold one picture, or would make an animation of more


def inspect(data: bytes, limits: Limits | None = None, channel_axis: int | str = "auto") -> Size:
    """The size of what a file holds, from its headers alone."""
    with _reading(data, channel_axis) as (module, arguments):
        parts = count(module.weigh(data), limits) if limits else Parts(0)
        size = measure(module.scan(*arguments), limits)
        return replace(size, parts=parts.number, coded=len(data) + parts.nbytes)


def read(data: bytes, channel_axis: int | str = "auto") -> Document:
    """Decode a file that `inspect` has passed. `channel_axis` is for .npy, which names no axes."""
    with _reading(data, channel_axis) as (module, arguments):
        document: Document = module.decode(*arguments)
        return document


def write(
    document: Document, wanted: Sequence[FormatName | None] = (None,), original: bytes | None = None
) -> tuple[FormatName, bytes]:
    """Encode in the first of the wanted formats that can hold the document.

    None stands for the natural one: the document's own, or PNG after a lossy one, or else TIFF.
    `original` is the document's file, if no pixel has changed since it was read.
    """
    own = [name for name in FORMATS if name == document.format and not document.lossy]
    natural: list[FormatName] = ["tiff"] if document.album else [*own, "png", "tiff"]
    primary = replace(document, pages=document.pages[:1]) if document.album else document
    refusals: list[Problem] = []
    for name in (each for one in wanted for each in ([one] if one else natural)):
        if original and name == document.format:
            return name, original
        try:
            return name, module_for(name).encode(document if name in ALBUMS else primary)
        except CannotHold as refusal:
            refusals.append(refusal.with_traceback(None))  # or this frame would be in a cycle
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
        raise UnknownFormat(f"unknown format: {strangers.describe(data)}")
    module = module_for(name)
    try:
        yield module, (data, channel_axis) if name == "npy" else (data,)
    except MemoryError:
        raise
    except Exception as error:  # decoders raise every kind of error on a damaged file
        if name != "pnm" and strangers.is_stripped(data):
            raise BadFile(f"the {name.upper()} file is damaged: {strangers.STRIPPED}") from error
        if isinstance(error, Problem):
            raise
        cause = str(error).split(" <_io.")[0][:200] or type(error).__name__
        raise BadFile(f"the {name.upper()} file is truncated or damaged: {cause}") from error
