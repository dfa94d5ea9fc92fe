"""Why a piece of work was refused. Over HTTP each is an RFC 9457 problem document.

Problem
├── BadRequest 400     BadFile 400        Unauthorized 401    NotFound 404
├── NotAcceptable 406  TooSlow 408        NotFinished 409     TooLarge 413
├── UnknownFormat 415  Unprocessable 422  Busy 429
└── Unavailable 503    TimedOut 504       DiskFull 507
"""

import errno
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from unsalt import BackendError, InputError

PREFIX = "UNSALT_"
FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def variable(setting: str) -> str:
    """The environment variable for a field of the settings."""
    return PREFIX + setting.upper()


NO_ROOM = f"the disk that holds the jobs is full ({variable('job_folder')})"


class Problem(Exception):
    """`detail` names the cause in a sentence. Keywords become further members of the document."""

    status = 500
    headers: Mapping[str, str] = {}

    def __init__(self, detail: str, **members: Any) -> None:
        super().__init__(detail)
        self.members = members

    def document(self) -> dict[str, Any]:
        title = HTTPStatus(self.status).phrase
        return {
            "type": "about:blank",
            "title": title,
            "status": self.status,
            "detail": str(self),
            **self.members,
        }


class BadRequest(Problem):
    status = 400


class BadFile(Problem):
    """The file is empty, cut short or damaged."""

    status = 400


class Unauthorized(Problem):
    status = 401
    headers: Mapping[str, str] = {"WWW-Authenticate": "Bearer"}


class NotFound(Problem):
    status = 404


class NotAcceptable(Problem):
    status = 406


class TooSlow(Problem):
    status = 408
    headers: Mapping[str, str] = {"Connection": "close"}


class NotFinished(Problem):
    status = 409
    headers: Mapping[str, str] = {"Retry-After": "1"}


class TooLarge(Problem):
    status = 413

    def __init__(self, what: str, found: int, setting: str, limit: int) -> None:
        name = variable(setting)
        detail = f"{what}: {found:,} is over the limit of {limit:,} ({name})"
        super().__init__(detail, limit=limit, setting=name)


class UnknownFormat(Problem):
    status = 415


class Unprocessable(Problem):
    """The file is sound, but what was asked cannot be done with it."""

    status = 422


class Busy(Problem):
    status = 429
    headers: Mapping[str, str] = {"Retry-After": "1"}

    def __init__(self, what: str, setting: str, limit: int) -> None:
        name = variable(setting)
        super().__init__(f"{what} ({name} is {limit:,}); try again", limit=limit, setting=name)


class Unavailable(Problem):
    status = 503


class TimedOut(Problem):
    status = 504


class DiskFull(Problem):
    status = 507


def explain(error: Exception) -> Problem | None:
    """The problem that an error stands for, or None if it is a fault of ours."""
    if isinstance(error, Problem):
        return error
    if isinstance(error, OSError) and error.errno in FULL:
        return DiskFull(NO_ROOM)
    if isinstance(error, InputError):
        return Unprocessable(str(error))
    if isinstance(error, BackendError | MemoryError):
        # Asking for a back end that this host lacks is the caller's mistake; losing one is not.
        return (Unprocessable if type(error) is BackendError else Unavailable)(
            str(error) or "out of memory"
        )
    return None
