"""Whether the current call may wait for the compiler."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

may_compile = ContextVar("may_compile", default=True)


class Uncompiled(Exception):
    """A kernel is not in the cache, and the call may not wait for it."""


@contextmanager
def waiting(allowed: bool) -> Iterator[None]:
    token = may_compile.set(allowed)
    try:
        yield
    finally:
        may_compile.reset(token)
