"""Find the files in a request's body, which is either the image itself or a multipart form."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from unsalt_service.files import packing
from unsalt_service.files.formats import MAGIC_BYTES, sniff
from unsalt_service.problems import BadRequest
from unsalt_service.storage import Data, Draft, Scratch
from unsalt_service.work.order import Inputs

FIELDS = ("file", "mask", "protect")
MOST_HEADER_BYTES = 2**16


class Upload:
    """Takes a body piece by piece. A file's own first bytes count for more than Content-Type."""

    def __init__(self, content_type: str, scratch: Scratch) -> None:
        kind, parameters = parse_options_header(content_type)
        self._boundary, self._scratch = parameters.get(b"boundary"), scratch
        self._start = b"" if kind.lower() == b"multipart/form-data" else None  # while in doubt
        self._drafts = {"file": Draft(scratch)}
        self._form: _Form | None = None
        self._large = False

    def write(self, piece: bytes, large: bool) -> None:
        """Once the body is `large`, all of it goes to disk."""
        if large and not self._large:
            self._large = True
            for draft in self._drafts.values():
                draft.spill()
        if self._start is not None:
            self._start += piece
            if len(self._start) >= MAGIC_BYTES:
                self._decide()
        else:
            (self._form or self._drafts["file"]).write(piece)

    def finish(self) -> Inputs:
        if self._start is not None:
            self._decide()
        if self._form:
            self._form.close()
        parts: dict[str, Data] = {name: draft.finish() for name, draft in self._drafts.items()}
        if self._form:  # a browser also sends unused fields
            parts = {n: data for n, data in parts.items() if data or n in self._form.chosen}
        if "file" not in parts:
            raise BadRequest("the form has no field named 'file'")
        return Inputs(**parts)

    def close(self) -> None:
        """The parser and its callbacks form a cycle, which would keep the drafts."""
        self._drafts.clear()
        if self._form:
            self._form.draft = None

    def _decide(self) -> None:
        start, self._start = self._start or b"", None
        if start and not sniff(start[:MAGIC_BYTES]) and not packing.is_packed(start):
            if not self._boundary:
                raise BadRequest("the multipart Content-Type names no boundary")
            self._drafts.clear()
            self._form = _Form(self._boundary, self._begin)
        self.write(start, self._large)

    def _begin(self, name: str) -> Draft:
        if name not in FIELDS or name in self._drafts:
            raise BadRequest(
                f"unexpected form field {name[:40]!r}: send file, mask and protect "
                "once each, and options in the query"
            )
        draft = self._drafts[name] = Draft(self._scratch)
        if self._large:
            draft.spill()
        return draft


class _Form:
    def __init__(self, boundary: bytes, begin: Callable[[str], Draft]) -> None:
        self.chosen: set[str] = set()  # the fields that name a file
        self.draft: Draft | None = None
        self._header = self._value = b""
        self._name, self._whole, self._begin = "", False, begin
        callbacks: Any = {name: getattr(self, name) for name in dir(self) if name.startswith("on_")}
        with _parsing():
            self._parser = MultipartParser(boundary, callbacks)

    def write(self, piece: bytes) -> None:
        with _parsing():
            self._parser.write(piece)
        if len(self._header) + len(self._value) > MOST_HEADER_BYTES:
            raise BadRequest("the multipart body is malformed: a header has no end")

    def close(self) -> None:
        if not self._whole:
            raise BadRequest("the multipart body is truncated")

    def on_header_field(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def on_header_value(self, data: bytes, start: int, end: int) -> None:
        self._value += data[start:end]

    def on_header_end(self) -> None:
        if self._header.lower() == b"content-disposition":
            parameters = parse_options_header(self._value)[1]
            self._name = parameters.get(b"name", b"").decode("latin-1")
            self.chosen |= {self._name} if parameters.get(b"filename") else set()
        self._header = self._value = b""

    def on_headers_finished(self) -> None:
        self.draft, self._name = self._begin(self._name), ""

    def on_part_data(self, data: bytes, start: int, end: int) -> None:
        assert self.draft is not None
        self.draft.write(memoryview(data)[start:end])

    def on_end(self) -> None:
        self._whole = True


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except (FormParserError, ValueError) as error:
        raise BadRequest(f"the multipart body is malformed: {error}") from None
