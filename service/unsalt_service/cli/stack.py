"""A folder of numbered frames as one stack."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from unsalt_service import files
from unsalt_service.cli.batch import the_quicker_way
from unsalt_service.cli.paths import Destination, Source
from unsalt_service.files import frames
from unsalt_service.files.document import Document, Page
from unsalt_service.files.formats import sniff
from unsalt_service.problems import Unprocessable
from unsalt_service.storage import Data, Scratch
from unsalt_service.work import masks
from unsalt_service.work.demand import Demand
from unsalt_service.work.flow import Flow
from unsalt_service.work.order import Inputs, Order
from unsalt_service.work.relay import Clock


class Stack:
    """A file is open only while it is read or written, as there may be thousands."""

    def __init__(self, members: list[Source], order: Order, scratch: Scratch) -> None:
        self._members, self._order, self._scratch = members, order, scratch
        self._documents = [self._outline(member) for member in members]
        first = self._documents[0].pages[0]
        for member, document in zip(members, self._documents, strict=True):
            if (found := _describe(document.pages[0])) != _describe(first):
                raise Unprocessable(
                    f"{member.name} is {found}, but {members[0].name} is {_describe(first)}"
                )
        with self._opened(members[0]) as (data, _, _):
            self.format, demand = sniff(data), Demand.estimate(Inputs(data), order, None, "auto")
        self._order = the_quicker_way(order, demand, len(members))
        self._pages = [page for document in self._documents for page in document.pages]

    def detect(self, marks: Inputs, progress: Callable[[float], None]) -> dict[str, Any]:
        with (flow := self._flow()).running(marks, progress, None):
            flow.finish()
        return flow.tally.report()

    def denoise(
        self,
        source: Source,
        marks: Inputs,
        images: Destination,
        flags: Destination | None,
        progress: Callable[[float], None],
    ) -> dict[str, Any]:
        """A folder gets a file for each member, and a file gets the whole stack."""
        for member in self._members if images.is_folder else [source]:
            images.check(member, self._order.formats[0])  # before the work
        flow, pages, strip = self._flow(), self._pages, self._order.strip_metadata
        with flow.running(marks, progress, None) as restored:
            if images.is_folder:
                for member, _, share in self._shares(restored):
                    with self._opened(member) as (data, document, scratch):
                        original = None if any(page.changed for page in share) else data
                        document = replace(document, pages=share)
                        result = files.write(
                            document, self._order.formats, original, scratch, strip
                        )
                        images.write(member, *result, scratch)
            else:
                whole = files.write(
                    _joined(restored),
                    [self._order.formats[0] or "tiff"],
                    None,
                    self._scratch,
                    strip,
                )
                flow.finish()
                images.write(source, *whole, self._scratch)
        if flags and flow.flags:
            flagged = flow.flags.pages()
            each = self._shares(flagged) if flags.is_folder else [(source, _joined(pages), flagged)]
            for member, document, share in each:
                with Scratch(self._scratch.folder) as scratch:
                    mask = masks.as_document(share, document)
                    flags.write(member, *files.write(mask, [flags.format], None, scratch), scratch)
        return {"output": images.name, **flow.tally.report()}

    def _flow(self) -> Flow:
        whole = Document(self._documents[0].format, self._pages)
        return Flow(whole, self._order, self._scratch, Clock())

    def _shares(self, pages: list[Page]) -> Iterator[tuple[Source, Document, list[Page]]]:
        remaining = iter(pages)
        for member, document in zip(self._members, self._documents, strict=True):
            yield member, document, list(islice(remaining, len(document.pages)))

    def _outline(self, member: Source) -> Document:
        """Its pages, with none of their pixels."""
        with self._opened(member, check=True) as (_, document, _):
            pages = [
                replace(
                    page,
                    pixels=frames.Frames(
                        page.pixels.shape, page.pixels.dtype, partial(self._read, member, number)
                    ),
                )
                for number, page in enumerate(document.pages)
            ]
            return replace(document, pages=pages, native=None)

    def _read(self, member: Source, number: int, first: int) -> Iterator[np.ndarray]:
        with self._opened(member, check=True) as (_, document, _):
            yield from frames.starting(document.pages[number].pixels, first)

    @contextmanager
    def _opened(
        self, member: Source, check: bool = False
    ) -> Iterator[tuple[Data, Document, Scratch]]:
        """With `check`, a problem is given the file's name."""
        choice = self._order.channel_axis, self._order.dataset
        with Scratch(self._scratch.folder) as scratch:
            data = scratch.open(Path(member.name))
            if check:
                scratch.enter_context(masks.naming(member.name))
                files.inspect(data, None, *choice)
            yield data, scratch.enter_context(files.opened(data, *choice, scratch)), scratch


def _joined(pages: list[Page]) -> Document:
    """What describes a single file does not fit the stack, so only the first's metadata stays."""
    plain = [replace(page.physical(), native=None, white=None) for page in pages]
    if len({(page.pixels.shape[1:], page.kind, page.top) for page in plain}) == 1:
        plain = [replace(plain[0], pixels=frames.joined([page.pixels for page in plain]))]
    return Document("tiff", plain)


def _describe(page: Page) -> str:
    _, height, width, _ = page.pixels.shape
    return f"{width} × {height} {page.kind}"
