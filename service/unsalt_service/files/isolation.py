"""Run a generator in another process, for libraries that crash or hang on a damaged file.

HDF5 does both, and holds the interpreter's lock while it hangs. A process is kept for the next
call if it ends its own in good order.
"""

import atexit
import os
import pickle
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NoReturn, TypeVar

from unsalt_service import children, garbage
from unsalt_service.problems import Problem
from unsalt_service.storage import Stored

Item = TypeVar("Item")

MOST_IDLE = 2
# Seconds of the processor for one step, so that a slow disk or a busy host is not taken for a hang.
HEADER_SECONDS, PIXEL_SECONDS = 2, 600
DISK_FAULT = 100  # an exit status above this is it plus an errno
ITEM, END, ERROR = range(3)

_idle: list["_Child"] = []


def run(
    work: Callable[..., Iterator[Item]], *arguments: Any, seconds: float, feed: Any = None
) -> Iterator[Item]:
    """With `feed`, which has a length, `work` gets an iterator of its items as a last argument."""
    child, sound = _Child.lease(), False
    try:
        taken = child.send((work, arguments, seconds, None if feed is None else len(feed)))
        for item in () if feed is None or not taken else feed:
            if not child.send(item):
                break
        while (answer := child.receive())[0] == ITEM:
            yield answer[1]
        sound = answer[0] == END or feed is None
        if answer[0] == ERROR:
            raise answer.pop()
    finally:
        if sound and len(_idle) < MOST_IDLE:
            _idle.append(child)
        else:
            child.close()


def give_up(error: OSError) -> NoReturn:
    """In the other process: report a fault of the disk before a library can mishandle it."""
    os._exit(DISK_FAULT + (error.errno or 0))


class _Pickler(pickle.Pickler):
    def __init__(self, stream: BinaryIO, files: socket.socket) -> None:
        super().__init__(stream, protocol=5)  # which does not copy arrays
        self._files = files

    def persistent_id(self, found: object) -> str | None:
        if not isinstance(found, Stored):
            return None
        socket.send_fds(self._files, [b"."], [found.file.fileno()])
        return str(found.path)


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: BinaryIO, files: socket.socket, received: list[Stored]) -> None:
        super().__init__(stream)
        self._files, self._received = files, received

    def persistent_load(self, path: str) -> Stored:
        (descriptor,) = socket.recv_fds(self._files, 1, 1)[1]
        self._received.append(Stored(os.fdopen(descriptor, "rb"), Path(path)))
        return self._received[-1]


class _Channel:
    """Objects go as pickles, and the open files among them on a socket of their own."""

    def __init__(self, objects: socket.socket, files: socket.socket) -> None:
        with objects:
            self._in, self._out = objects.makefile("rb"), objects.makefile("wb")
        self._files = files
        self.received: list[Stored] = []

    def send(self, message: object) -> None:
        _Pickler(self._out, self._files).dump(message)
        self._out.flush()

    def receive(self) -> Any:
        return _Unpickler(self._in, self._files, self.received).load()

    def close(self) -> None:
        for each in (self._in, self._out, self._files):
            with suppress(OSError):
                each.close()


class _Child:
    def __init__(self) -> None:
        ours, theirs = zip(socket.socketpair(), socket.socketpair(), strict=True)
        self._channel, numbers = _Channel(*ours), [each.fileno() for each in theirs]
        with theirs[0], theirs[1]:
            self._process = children.start(_serve, stdin=subprocess.DEVNULL, descriptors=numbers)

    @classmethod
    def lease(cls) -> "_Child":
        with suppress(IndexError):
            while (child := _idle.pop())._process.poll() is not None:
                child.close()
            return child
        return cls()

    def send(self, message: object) -> bool:
        """Says whether it still listens. If not, `receive` tells why."""
        try:
            self._channel.send(message)
        except ConnectionError:
            return False
        return True

    def receive(self) -> Any:
        with suppress(EOFError, ConnectionError, pickle.UnpicklingError):
            return self._channel.receive()
        if (status := self._process.wait()) > DISK_FAULT:
            raise OSError(status - DISK_FAULT, os.strerror(status - DISK_FAULT))
        if status == -signal.SIGKILL:
            raise MemoryError("the file's reader was killed, most likely for want of memory")
        raise RuntimeError(
            f"its library {'hangs' if status == -signal.SIGPROF else 'crashes'} on it"
        )

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._channel.close()


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


def _serve(*numbers: int) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a server that is stopping still needs it
    channel = _Channel(*(socket.socket(fileno=number) for number in numbers))
    with suppress(EOFError, ConnectionError):
        while _answer(channel, *channel.receive()):
            while channel.received:
                channel.received.pop().file.close()
            garbage.trim()
    os._exit(0)


def _answer(
    channel: _Channel, work: Callable[..., Any], arguments: Any, seconds: float, fed: int | None
) -> bool:
    """Says whether the next message is sure to be a new call."""
    start = time.process_time()

    def paced(items: Iterable[Any]) -> Iterator[Any]:
        signal.setitimer(signal.ITIMER_PROF, seconds)
        for item in items:  # a step may take longer in a file that has already taken long
            signal.setitimer(signal.ITIMER_PROF, seconds + 10 * (time.process_time() - start))
            yield item

    try:
        feed = [] if fed is None else [paced(channel.receive() for _ in range(fed))]
        for item in paced(work(*arguments, *feed)):
            channel.send([ITEM, item])
        channel.send([END])
    except Exception as error:
        known = isinstance(error, Problem | OSError | MemoryError)
        channel.send([ERROR, error if known else RuntimeError(str(error) or repr(error))])
        return fed is None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return True
