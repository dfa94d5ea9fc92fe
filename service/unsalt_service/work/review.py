"""All that the page shows of one file, in one answer, so that the file is uploaded only once."""

import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack

import numpy as np

from unsalt_service import files, storage
from unsalt_service.files.document import Document, Page
from unsalt_service.files.formats import FORMATS
from unsalt_service.storage import Data, Draft, Scratch
from unsalt_service.work import previews
from unsalt_service.work.order import Order
from unsalt_service.work.task import Result

PNG = FORMATS["png"].media_type


def as_form(
    sent: Data, order: Order, result: Result, scratch: Scratch, check: Callable[[], None]
) -> tuple[str, Data]:
    """The media type and the body of a multipart form, which browsers can take apart.

    It has `report`, `image` and `mask`, and for each frame the previews `before`, `after` and
    `marks`.
    """
    assert result.image is not None
    assert result.mask is not None
    boundary, draft = secrets.token_hex(16), Draft(scratch, len(sent) + len(result.image[1]))

    def add(name: str, kind: str, data: Data) -> None:
        head = f'Content-Disposition: form-data; name="{name}"; filename="{name}"'
        draft.write(f"--{boundary}\r\n{head}\r\nContent-Type: {kind}\r\n\r\n".encode())
        storage.copy(data, draft)
        draft.write(b"\r\n")

    add("report", "application/json", json.dumps(result.report).encode())
    for name, (format, data) in (("image", result.image), ("mask", result.mask)):
        add(name, FORMATS[format].media_type, data)
    with ExitStack() as stack:
        documents = [
            stack.enter_context(files.opened(data, order.channel_axis, dataset, scratch))
            for data, dataset in (
                (sent, order.dataset),
                (result.image[1], order.dataset),
                (result.mask[1], ()),
            )
        ]
        for (page, before), (restored, after), (_, flags) in zip(
            *map(_frames, documents), strict=True
        ):
            check()
            # The restored frame sets the contrast, and the other is shown in the same way.
            window, turn = previews.window_of(restored, after), previews.orientation_of(page)
            marks = flags.max(-1, keepdims=True)
            add("before", PNG, previews.shown(page, before, window, turn))
            add("after", PNG, previews.shown(restored, after, window, turn))
            add("marks", PNG, previews.shown(Page.still(marks), marks, (0, 255), turn))
    draft.write(f"--{boundary}--\r\n".encode())
    return f"multipart/form-data; boundary={boundary}", draft.finish()


def _frames(document: Document) -> Iterator[tuple[Page, np.ndarray]]:
    return ((page, frame) for page in document.pages for frame in page.physical().pixels)
