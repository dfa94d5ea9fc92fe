"""What the OpenAPI document says beyond what FastAPI finds, in forms that generators understand."""

from typing import Any

from fastapi import FastAPI, Response

from unsalt_service.files.formats import FORMATS

PROBLEM_TYPE = "application/problem+json"

HEADERS = {
    "X-Unsalt-Backend": "The back end that did the work.",
    "X-Unsalt-Density": "The share of samples flagged, from 0 to 1.",
    "Server-Timing": "Milliseconds for queue, decode, filter and encode.",
    "X-Unsalt-Window": "The values shown as black and white, as low,high.",
    "X-Unsalt-Frames": "How many frames the file has.",
    "X-Unsalt-Orientation": "The EXIF orientation that was applied.",
    "X-Request-ID": "Yours, or else a new one. The log has it too.",
    "Location": "Where to ask for the job's state.",
    "Retry-After": "With 409 and 429: the seconds to wait.",
    "WWW-Authenticate": "With 401.",
}
OF_RESULT = ("X-Unsalt-Backend", "X-Unsalt-Density", "Server-Timing")
OF_PREVIEW = ("X-Unsalt-Window", "X-Unsalt-Frames", "X-Unsalt-Orientation")

TAGS = [
    {"name": "images", "description": "Send an image, and wait for the answer."},
    {"name": "jobs", "description": "Store the work, and fetch its result later."},
    {"name": "probes", "description": "For orchestrators and monitoring. They need no key."},
]
KEY_SCHEMES = {
    "HTTPBearer": {"type": "http", "scheme": "bearer"},
    "APIKeyHeader": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
}

_BINARY = {"type": "string", "format": "binary"}
_FORM = {
    "type": "object",
    "required": ["file"],
    "properties": {
        "file": _BINARY | {"description": "The image."},
        "mask": _BINARY | {"description": "An image that is not 0 at bad pixels."},
        "protect": _BINARY | {"description": "The same for pixels that must not change."},
    },
}
UPLOAD = {
    "requestBody": {
        "required": True,
        "content": {
            "multipart/form-data": {"schema": {"$ref": "#/components/schemas/Upload"}},
            "application/octet-stream": {"schema": _BINARY},
        },
    }
}

# The docs page sends the first of these as Accept, and shows an answer that is an image.
# Generators pass over all but the last.
_ARRAYS = [each.media_type for each in FORMATS.values() if not each.media_type.startswith("image/")]
IMAGE = {kind: {"schema": _BINARY} for kind in ("image/*", *_ARRAYS, "application/octet-stream")}


def headers(*names: str) -> dict[str, Any]:
    return {
        name: {"description": HEADERS[name], "schema": {"type": "string"}}
        for name in (*names, "X-Request-ID")
    }


def returns_image(*header_names: str) -> dict[str, Any]:
    """Arguments for a route."""
    answer = {"description": "The image.", "content": IMAGE, "headers": headers(*header_names)}
    return {"response_class": Response, "responses": {200: answer}}


PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {
        "description": meaning,
        "content": {PROBLEM_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}},
        "headers": headers(*names),
    }
    for status, meaning, *names in (
        ("4XX", "The request was refused.", "Retry-After", "WWW-Authenticate"),
        ("5XX", "The work could not be done."),
    )
}


def complete(app: FastAPI, keyed: bool) -> None:
    """The gate checks the keys and `uploads` reads the form, so FastAPI knows of neither."""
    generate = app.openapi

    def document() -> dict[str, Any]:
        found = generate()
        found["components"]["securitySchemes"] = KEY_SCHEMES
        found["components"]["schemas"]["Upload"] = _FORM
        for operation in (each for path in found["paths"].values() for each in path.values()):
            if keyed and "probes" not in operation["tags"]:
                operation["security"] = [{name: []} for name in KEY_SCHEMES]
        return found

    app.openapi = document  # type: ignore[method-assign]
