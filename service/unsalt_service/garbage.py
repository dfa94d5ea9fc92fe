"""Give memory back as soon as its work has ended, since the limits then count it as free."""

import ctypes

TRIM_FROM_BYTES = 2**24  # below this, the next request makes better use of the pages
M_ARENA_MAX, ARENAS = -8, 2

_libc = ctypes.CDLL(None)
_IS_GLIBC = hasattr(_libc, "malloc_trim")


def share_arenas() -> None:
    """By default each thread gets an arena, and up to 64 MB at its top is never given back."""
    if _IS_GLIBC:
        _libc.mallopt(M_ARENA_MAX, ARENAS)


def forget(error: BaseException) -> None:
    """Drop the tracebacks of an error that has been dealt with, and of its causes.

    Their frames hold uploads and arrays, and often the error too. Only a full collection would
    free such a cycle, and large objects do nothing to bring one on.
    """
    seen, pending = set(), [error]
    while pending:
        if id(error := pending.pop()) not in seen:
            seen.add(id(error))
            error.__traceback__ = None
            pending += [each for each in (error.__cause__, error.__context__) if each is not None]


def trim(freed: int = TRIM_FROM_BYTES) -> None:
    """The allocator keeps freed pages that lie between used ones."""
    if _IS_GLIBC and freed >= TRIM_FROM_BYTES:
        _libc.malloc_trim(0)
