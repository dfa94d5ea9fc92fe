"""Log lines, as text or JSON, each with the id of the request or job that it belongs to."""

import json
import logging
from contextvars import ContextVar
from datetime import UTC, datetime

from unsalt_service.settings import Settings
from unsalt_service.text import printable

log = logging.getLogger("unsalt.service")
request_id: ContextVar[str] = ContextVar("request_id", default="-")


class Formatter(logging.Formatter):
    """Pass `extra={"fields": {...}}` to add members."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "request_id": request_id.get(),
            "message": record.getMessage(),
        }
        fields = getattr(record, "fields", {})
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            return json.dumps(line | fields | ({"exception": trace} if trace else {}))
        words = [*line.values(), *(f"{name}={json.dumps(value)}" for name, value in fields.items())]
        return f"{printable(' '.join(words))}\n{trace}".rstrip()


def configure(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(Formatter(settings.log_format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in ("unsalt", "uvicorn.error"):
        logging.getLogger(name).setLevel(settings.log_level.upper())
