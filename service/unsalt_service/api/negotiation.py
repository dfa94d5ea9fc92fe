"""Choose the answer's format from `Accept`."""

import re

from unsalt_service.files.formats import FORMATS, FormatName
from unsalt_service.problems import NotAcceptable

JSON = "application/json"

_NAMES: dict[str, FormatName | None] = {entry.media_type: name for name, entry in FORMATS.items()}
_NAMES |= {"*/*": None, "image/*": None, "application/octet-stream": None}
_NAMES |= {"image/jpg": "jpeg", "image/tif": "tiff"}  # not registered, but often written
_NAMES |= {"image/fits": "fits"}


def ranked(accept: str) -> list[str]:
    """Media types, best first. Of equal ones a wildcard comes first, as it spares a conversion."""
    scored: list[tuple[float, bool, int, str]] = []
    for entry in accept.lower().split(","):
        kind, _, parameters = entry.partition(";")
        stated = re.search(r"\bq=([01](?:\.\d*)?)", parameters)
        if kind.strip() and (quality := float(stated[1]) if stated else 1.0):
            scored.append((-quality, "*" not in kind, len(scored), kind.strip()))
    return [kind for *_, kind in sorted(scored)]


def image_formats(accept: str) -> tuple[FormatName | None, ...]:
    """None stands for the natural format. Clients that accept only JSON out of habit get that."""
    kinds = ranked(accept)
    wanted = tuple(dict.fromkeys(_NAMES[kind] for kind in kinds if kind in _NAMES))
    if not wanted and any(kind.startswith("image/") for kind in kinds):
        offered = ", ".join(entry.media_type for entry in FORMATS.values())
        raise NotAcceptable(f"Accept names none of {offered}")
    return wanted or (None,)


def prefers_image(accept: str) -> bool:
    kinds = [
        kind for kind in ranked(accept) if kind in (JSON, "*/*", "image/*") or _NAMES.get(kind)
    ]
    return bool(kinds) and kinds[0] not in (JSON, "*/*")
