"""The CPU kernels' compiler, which takes a minute or two when its cache is cold."""

import atexit
import logging
import os
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import unsalt
from unsalt_service import children

CACHE = "NUMBA_CACHE_DIR"

_listener: ContextVar[Callable[[], None] | None] = ContextVar("listener", default=None)


class _Cold(Exception):
    pass


def provide_cache() -> None:
    """Call this before Numba is imported. If it can write to none of its folders, lend it one.

    Without a cache no kernel could come from another process, and none would be missed either.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = (os.environ.get(CACHE), Path(unsalt.__file__).with_name("__pycache__"), home)
    if not any(_is_writable(Path(folder)) for folder in folders if folder):
        with suppress(OSError):
            os.environ[CACHE] = lent = tempfile.mkdtemp(prefix="unsalt-kernels-")
            atexit.register(shutil.rmtree, lent, ignore_errors=True)


@contextmanager
def listening(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` before each compilation that this block brings on. It may raise."""
    logger = logging.getLogger("unsalt.compiler")
    logger.setLevel(logging.DEBUG)
    logger.addFilter(_notify)
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def from_cache(warm_up: Callable[[], tuple[str, int]]) -> tuple[str, int] | None:
    """What `warm_up` returns, or None as soon as it would have to compile."""

    def give_up() -> None:
        raise _Cold

    with suppress(_Cold), listening(give_up):
        return warm_up()
    return None


class Child:
    """Fills the cache from another process. In this one, Numba would hold up every thread."""

    def __init__(self) -> None:
        self._process = children.start(_compile, stdin=subprocess.PIPE)

    def wait(self) -> None:
        status = self._process.wait()
        self._process.communicate()
        if status:
            raise ChildProcessError(f"it ended with status {status}")

    def stop(self) -> None:
        """The kernels that are done stay in the cache."""
        self._process.kill()
        self._process.wait()


def _notify(record: logging.LogRecord) -> bool:
    if listener := _listener.get():
        listener()
    return logging.getLogger("unsalt").isEnabledFor(record.levelno)


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    return False


def _compile() -> None:
    def leave_with_parent() -> None:
        os.read(0, 1)  # the pipe closes even if the parent is killed
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    unsalt.warm_up("cpu")
