"""Files to pixels and metadata, and back.

A format that is held whole has a module with `weigh`, which counts a file's parts before any
library parses them, `scan`, which reads its sizes, and `decode` and `encode`. One whose frames flow
has `scan` for both parts and sizes, `opened`, which reads no pixels yet, and `save`. A format
with metadata of its own kind also has `strip`.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import chain
from types import ModuleType

import numpy as np

from unsalt_service.files import packing, strangers
from unsalt_service.files.document import CannotHold, Choice, Document
from unsalt_service.files.formats import FLOWING, FORMATS, SCIENCE, FormatName, sniff
from unsalt_service.files.frames import Frames
from unsalt_service.files.limits import Limits, Size, measure, require
from unsalt_service.problems import BadFile, Problem, UnknownFormat, Unprocessable
from unsalt_service.storage import Data, Draft, Scratch, Stored, is_disk_fault

ALBUMS = ("pnm", *FLOWING)  # the others hold one picture, or would make an animation of more

_loading = threading.Lock()  # no task's memory covers a file that is loaded for its headers


def inspect(
    data: Data,
    limits: Limits | None = None,
    channel_axis: int | str = "auto",
    dataset: tuple[str, ...] = (),
) -> Size:
    """The size of what a file holds, from its headers alone."""
    name = _recognise(data, dataset)
    module = module_for(name)
    with _blaming(name, data):
        if name in FLOWING:
            size = measure(module.scan(data, Choice(channel_axis, dataset)), limits)
        else:
            limits = limits and limits.for_requests()
            for setting in ("max_body_bytes", "max_upload_memory_bytes"):
                require(limits, setting, "the file's size in bytes", len(data))
            with _loading if isinstance(data, Stored) else nullcontext():
                whole = data[:]
                parts = module.weigh(whole) if limits else ()
                size = measure(chain(parts, module.scan(whole)), limits)
    return replace(size, stored=max(len(data), size.stored), format=name)


@contextmanager
def opened(
    data: Data,
    channel_axis: int | str = "auto",
    dataset: tuple[str, ...] = (),
    scratch: Scratch | None = None,
) -> Iterator[Document]:
    """A file that `inspect` has passed. Where its frames can flow, they are yet to be read."""
    name = _recognise(data, dataset)
    module = module_for(name)
    with ExitStack() as stack:
        with _blaming(name, data):
            if name in FLOWING:
                own = stack.enter_context(Scratch(scratch.folder if scratch else None))
                choice = Choice(channel_axis, dataset)
                document: Document = stack.enter_context(module.opened(data, choice, own))
            else:
                document = module.decode(data[:])
        for page in document.pages:
            if isinstance(page.pixels, Frames):
                page.pixels = replace(page.pixels, starting=partial(_read, name, data, page.pixels))
        yield document


def read(data: Data, channel_axis: int | str = "auto", dataset: tuple[str, ...] = ()) -> Document:
    """The same, with all its pixels in memory."""
    with opened(data, channel_axis, dataset) as document:
        return document.loaded()


def write(
    document: Document,
    wanted: Sequence[FormatName | None] = (None,),
    original: Data | None = None,
    scratch: Scratch | None = None,
    strip: bool = False,
) -> tuple[FormatName, Data]:
    """Encode in the first of the wanted formats that can hold the document.

    None stands for the natural one: the document's own, or PNG after a lossy one, or else TIFF.
    `original` is the document's file, if no pixel has changed since it was read. The result is
    bytes, unless it is large and `scratch` has a folder. `strip` removes the metadata.
    """
    own = [name for name in FORMATS if name == document.format and not document.lossy]
    natural: list[FormatName] = ["tiff"] if document.album else [*own, "png", "tiff"]
    refusals: list[Problem] = []
    for name in (each for one in wanted for each in ([one] if one else natural)):
        if original and name == document.format and not strip:
            return name, original
        module = module_for(name)
        if name not in FLOWING:
            document = document.loaded()
        try:
            if original and name == document.format == "jpeg":  # coding it again would cost detail
                return name, module.without_metadata(original[:], document.pages[0].metadata)
            ready = _stripped(document, name, module) if strip else document
            return name, _encode(ready, name, module, scratch or Scratch())
        except CannotHold as refusal:
            refusals.append(refusal.with_traceback(None))  # or this frame would be in a cycle
        except Exception as error:  # tags and EXIF come from the sender, and can be anything
            if isinstance(error, Problem | MemoryError) or is_disk_fault(error):
                raise
            raise Unprocessable(
                f"the file's layout or metadata cannot be written as {name.upper()}: {error}"
            ) from error
    raise refusals[0]


def module_for(name: str) -> ModuleType:
    """Loaded on first use, so that a command pays only for the formats that it meets."""
    try:
        return import_module(f"{__name__}.{name}")
    except ModuleNotFoundError as error:
        if name not in SCIENCE:
            raise
        raise UnknownFormat(
            f"{name.upper()} needs {error.name}, which is not installed; "
            "install unsalt with the extra `science`"
        ) from None


def _stripped(document: Document, name: FormatName, module: ModuleType) -> Document:
    from unsalt_service.files.stripping import stripped  # which loads Pillow

    document = stripped(document)
    if name != document.format:
        return document
    if name in SCIENCE:
        raise Unprocessable(
            f"strip_metadata: {name.upper()} needs its headers to give its pixels their meaning; "
            "ask for another format, such as tiff, which leaves them behind"
        )
    return module.strip(document) if hasattr(module, "strip") else document


def _encode(document: Document, name: FormatName, module: ModuleType, scratch: Scratch) -> Data:
    if name != document.format:
        document = replace(document, pages=[page.physical() for page in document.pages])
    if document.album and name not in ALBUMS:
        document = replace(document, pages=document.pages[:1])
    if name not in FLOWING:
        return scratch.keep(module.encode(document.loaded()))
    draft = Draft(scratch, document.carried + sum(page.pixels.nbytes for page in document.pages))
    module.save(document, draft.file)
    if not (document.gzipped and name == document.format):
        return draft.finish()
    packed = packing.pack(draft.finish(), scratch)
    draft.discard()
    return packed


def _recognise(data: Data, dataset: tuple[str, ...]) -> FormatName:
    if not data:
        raise BadFile("the file is empty")
    name = sniff(data)
    if name is None:
        raise UnknownFormat(f"unknown format: {strangers.describe(data)}")
    if dataset and name not in SCIENCE:
        raise Unprocessable(f"dataset is for FITS and HDF5 files, and this is {name.upper()}")
    return name


def _read(name: FormatName, data: Data, pixels: Frames, first: int) -> Iterator[np.ndarray]:
    with _blaming(name, data):
        yield from pixels.starting(first)


@contextmanager
def _blaming(name: FormatName, data: Data) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # decoders raise every kind of error on a damaged file
        if isinstance(error, MemoryError) or is_disk_fault(error):
            raise
        if name not in ("pnm", "fits") and strangers.is_stripped(data):
            raise BadFile(f"the {name.upper()} file is damaged: {strangers.STRIPPED}") from error
        if isinstance(error, Problem):
            raise
        cause = str(error).split(" <_io.")[0][:200] or type(error).__name__
        raise BadFile(f"the {name.upper()} file is truncated or damaged: {cause}") from error
