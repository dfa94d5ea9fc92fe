"""Jobs on disk. The folder is the only truth: queues just say where to look.

docs/jobs.md describes the format. Whoever runs a job holds a lock on it, and the system drops that
lock when its process dies. So a job that says it is running, and is not locked, was cut short.
"""

import fcntl
import json
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from unsalt import Options
from unsalt_service import atomic
from unsalt_service.files.formats import FormatName
from unsalt_service.problems import FULL, NO_ROOM, Busy, DiskFull, NotFound, Problem, Unprocessable
from unsalt_service.settings import BadSetting, Settings
from unsalt_service.storage import DRAFT_PREFIX, Data, Scratch
from unsalt_service.work.order import Inputs, Order

VERSION = 1
ID_PATTERN = "[0-9a-f]{32}"
LEFTOVER_SECONDS = 3600  # a draft this old belongs to a process that died
SPARE_BYTES = 2**17  # on the disk, for a job's small files and its result's headers
INPUTS = ("file", "mask", "protect")

Stage = Literal["queued", "running", "done", "failed"]


@dataclass
class State:
    state: Stage = "queued"
    attempts: int = 0
    created: float = field(default_factory=time.time)
    finished: float | None = None
    format: FormatName | None = None  # of the result
    report: dict[str, Any] | None = None
    seconds: dict[str, float] | None = None
    error: dict[str, Any] | None = None  # a problem document


class Job:
    """Reading or writing a job that has been deleted raises `NotFound`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.id = folder, folder.name

    def order(self) -> Order:
        stored = json.loads(self._read("job.json"))
        if stored["version"] != VERSION:
            raise Unprocessable(
                f"the job is stored in format {stored['version']}, and this release reads {VERSION}"
            )
        options = Options(**stored["options"])
        formats, dataset = tuple(stored["formats"]), tuple(stored.get("dataset", ()))
        strip = stored.get("strip_metadata", False)
        return Order(options, "image", formats, stored["channel_axis"], dataset, strip)

    def inputs(self, scratch: Scratch) -> Inputs:
        with _translated():
            names = [name for name in INPUTS if name == "file" or (self.folder / name).exists()]
            return Inputs(**{name: scratch.open(self.folder / name) for name in names})

    @contextmanager
    def scratch(self) -> Iterator[Scratch]:
        """For whoever has claimed the job. An attempt that was killed may have left drafts."""
        with _translated(), Scratch(self.folder) as scratch:
            for path in self.folder.glob(".*"):
                if path.name.startswith(DRAFT_PREFIX) or path.suffix == ".part":
                    path.unlink(missing_ok=True)
            yield scratch

    def state(self) -> State:
        try:
            return State(**json.loads(self._read("state.json")))
        except (ValueError, TypeError):  # it can still be seen, deleted, and left to expire
            changed = (self.folder / "state.json").stat().st_mtime
            error = Problem("the job's stored state is damaged").document()
            return State("failed", created=changed, finished=changed, error=error)

    def set_state(self, state: State) -> None:
        self._write("state.json", json.dumps(vars(state)).encode())

    def begin(self, state: State) -> None:
        """The state to go back to is written first, as there may be no room for it later."""
        before = replace(state, state="queued", attempts=state.attempts - 1)
        self._write("queued.json", json.dumps(vars(before)).encode())
        self.set_state(state)

    def put_back(self) -> None:
        """Undo `begin`, if it was called. This works on a full disk."""
        with suppress(FileNotFoundError):
            (self.folder / "queued.json").replace(self.folder / "state.json")
        for name in ("result", "progress"):
            (self.folder / name).unlink(missing_ok=True)

    def progress(self) -> float:
        try:
            return float(self._read("progress"))
        except (NotFound, ValueError):  # it is not synced, so a power cut may leave it empty
            return 0.0

    def set_progress(self, done: float) -> None:
        with suppress(DiskFull):  # there may be room again by the end
            self._write("progress", f"{done:.4f}".encode(), durable=False)

    def set_result(self, data: Data) -> None:
        self._write("result", data)

    def drop_inputs(self) -> None:
        for name in (*INPUTS, "queued.json"):
            (self.folder / name).unlink(missing_ok=True)

    @contextmanager
    def claim(self) -> Iterator[bool]:
        """Says whether the job is now this caller's alone."""
        with _translated():
            lock = (self.folder / "lock").open("r+b")
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                claimed = True
            except BlockingIOError:
                claimed = False
            yield claimed

    def delete(self) -> None:
        """Whoever is running the job stops when its next write fails."""
        with _translated():
            trash = self.folder.rename(self.folder.with_name(f".deleted-{self.id}"))
        shutil.rmtree(trash, ignore_errors=True)

    def _read(self, name: str) -> bytes:
        with _translated():
            return (self.folder / name).read_bytes()

    def _write(self, name: str, data: Data, durable: bool = True) -> None:
        with _translated():
            atomic.write(self.folder / name, data, durable=durable)


class Store:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._folder = settings, settings.job_folder
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            probe = self._folder / f"{DRAFT_PREFIX}{secrets.token_hex(16)}"
            probe.mkdir()
            probe.rmdir()
        except OSError as error:
            if error.errno not in FULL:  # requests need no disk, and old jobs can still be read
                raise BadSetting(
                    "job_folder", f"cannot write to {self._folder}: {error.strerror}"
                ) from None

    def create(self, inputs: Inputs, order: Order, answer: int = 0) -> Job:
        """When this returns, the job is on disk, whole.

        It must leave room for its `answer`, or uploads could fill the disk and none could ever end.
        """
        if len(self._names()) >= self._settings.max_jobs:
            raise Busy("too many jobs are stored", "max_jobs", self._settings.max_jobs)
        name = secrets.token_hex(16)
        stored = {
            "version": VERSION,
            "options": asdict(order.options),
            "formats": order.formats,
            "channel_axis": order.channel_axis,
            "dataset": order.dataset,
            "strip_metadata": order.strip_metadata,
        }
        contents = {**vars(inputs), "job.json": json.dumps(stored).encode(), "lock": b""}
        held = [data for data in contents.values() if isinstance(data, bytes)]  # others are there
        draft = Job(self._folder / f"{DRAFT_PREFIX}{name}")
        try:
            with _translated():
                draft.folder.mkdir(parents=True)
                require_room(draft.folder, answer + sum(map(len, held)))
                for file, data in contents.items():
                    if data is not None:
                        atomic.write(draft.folder / file, data)
                draft.set_state(State())
                draft.folder.rename(self._folder / name)
                atomic.sync(self._folder)
        finally:
            shutil.rmtree(draft.folder, ignore_errors=True)
        return Job(self._folder / name)

    def open(self, name: str) -> tuple[Job, State]:
        if not re.fullmatch(ID_PATTERN, name):
            raise NotFound(_GONE)
        job = Job(self._folder / name)
        state = job.state()
        if (self.expiry(state) or float("inf")) < time.time():
            job.delete()
            raise NotFound(_GONE)
        return job, state

    def expiry(self, state: State) -> float | None:
        return state.finished and state.finished + self._settings.job_expiry_seconds

    def sweep(self) -> list[tuple[Job, State]]:
        """Remove what has expired. Returns the rest, oldest first."""
        for path in self._folder.glob(".d*-*"):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - LEFTOVER_SECONDS:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
        jobs = []
        for name in self._names():
            with suppress(NotFound):
                jobs.append(self.open(name))
        return sorted(jobs, key=lambda entry: entry[1].created)

    def _names(self) -> list[str]:
        return [path.name for path in self._folder.glob("[0-9a-f]*")]


_GONE = "there is no such job; it may have expired or been deleted"


def require_room(folder: Path, nbytes: int) -> None:
    with _translated():
        disk, needed = shutil.disk_usage(folder), nbytes + SPARE_BYTES
    if disk.total and disk.free < needed:  # some network file systems state no size
        raise DiskFull(f"{NO_ROOM}: the job may need {needed:,} bytes, and {disk.free:,} are free")


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise NotFound(_GONE) from None
    except OSError as error:
        if error.errno in FULL:
            raise DiskFull(NO_ROOM) from error
        raise
