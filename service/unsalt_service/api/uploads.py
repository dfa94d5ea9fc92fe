"""Find the files in a request's body, which is either the image itself or a multipart form."""

from typing import Any

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from unsalt_service.files.formats import sniff
from unsalt_service.problems import BadRequest
from unsalt_service.work.order import Inputs

FIELDS = ("file", "mask", "protect")

_BINARY = {"type": "string", "format": "binary"}
OPENAPI_BODY: dict[str, Any] = {
    "required": True,
    "content": {
        "multipart/form-data": {
            "schema": {
                "type": "object",
                "required": ["file"],
                "properties": {
                    "file": _BINARY | {"description": "The image."},
                    "mask": _BINARY | {"description": "An image that is not 0 at bad pixels."},
                    "protect": _BINARY
                    | {"description": "The same for pixels that must not change."},
                },
            }
        },
        "application/octet-stream": {"schema": _BINARY},
    },
}


def unpack(body: bytes, content_type: str) -> Inputs:
    """An image's own first bytes count for more than what the Content-Type says."""
    kind, parameters = parse_options_header(content_type)
    if kind.lower() != b"multipart/form-data" or sniff(body) or not body:
        return Inputs(body)
    if not parameters.get(b"boundary"):
        raise BadRequest("the multipart Content-Type names no boundary")
    parts = _Form(parameters[b"boundary"], body).parts
    if "file" not in parts:
        raise BadRequest("the form has no field named 'file'")
    return Inputs(**parts)


class _Form:
    def __init__(self, boundary: bytes, body: bytes) -> None:
        self.parts: dict[str, bytes] = {}
        self._header = self._value = b""
        self._name, self._chosen, self._whole = "", False, False
        self._pieces: list[memoryview] = []
        callbacks: Any = {name: getattr(self, name) for name in dir(self) if name.startswith("on_")}
        try:
            MultipartParser(boundary, callbacks).write(body)
        except (FormParserError, ValueError) as error:
            raise BadRequest(f"the multipart body is malformed: {error}") from None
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
            self._chosen = bool(parameters.get(b"filename"))
        self._header = self._value = b""

    def on_headers_finished(self) -> None:
        if self._name not in FIELDS or self._name in self.parts:
            raise BadRequest(
                f"unexpected form field {self._name[:40]!r}: send file, mask and protect "
                "once each, and options in the query"
            )

    def on_part_data(self, data: bytes, start: int, end: int) -> None:
        self._pieces.append(memoryview(data)[start:end])

    def on_part_end(self) -> None:
        if (data := b"".join(self._pieces)) or self._chosen:  # a browser also sends unused fields
            self.parts[self._name] = data
        self._name, self._pieces = "", []

    def on_end(self) -> None:
        self._whole = True
