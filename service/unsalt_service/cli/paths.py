"""Which files a command reads, and where each result goes."""

import os
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import typer

from unsalt_service import atomic, storage
from unsalt_service.files import packing
from unsalt_service.files.formats import FORMATS, FormatName, by_suffix, sniff, suffix_of
from unsalt_service.problems import Unprocessable
from unsalt_service.storage import Data, Scratch
from unsalt_service.work.order import Inputs

PIPE = "-"

Existing = Literal["refuse", "replace", "keep"]  # what to do about a file in a result's place


@dataclass(frozen=True)
class Source:
    name: str  # as the user knows it
    relative: Path  # its place under an output folder

    def open(self, scratch: Scratch) -> Data:
        return (
            scratch.absorb(sys.stdin.buffer) if self.name == PIPE else scratch.open(Path(self.name))
        )


@dataclass(frozen=True)
class Selection:
    """The files that a command's arguments stand for."""

    members: list[Source]
    tasks: list[Source]  # the members, or one for a whole stack
    many: bool  # whether the arguments could stand for several
    stack: bool

    @classmethod
    def of(cls, inputs: list[str], skip: list[str], stack: bool) -> "Selection":
        found = list(sources(inputs, skip))
        if stack:  # a subfolder holds something else, such as flats
            found = sorted((each for each in found if len(each.relative.parts) == 1), key=_numbered)
        if not found:
            raise typer.BadParameter("no image was found", param_hint="INPUT")
        if stack and PIPE in inputs:
            raise typer.BadParameter("a pipe cannot be a part of a stack", param_hint="--stack")
        many = len(inputs) > 1 or (inputs[0] != PIPE and Path(inputs[0]).is_dir())
        tasks = [Source(inputs[0], Path(Path(inputs[0]).name))] if stack else found
        return cls(found, tasks, many, stack)


def open_marks(mask: Path | None, protect: Path | None, scratch: Scratch) -> Inputs:
    """These serve every image, so the file is left empty."""
    return Inputs(b"", *(scratch.open(path) if path else None for path in (mask, protect)))


def sources(inputs: list[str], skip: list[str]) -> Iterator[Source]:
    """A folder gives the images in and below it, but for hidden ones and those in `skip`."""
    for name in inputs:
        if name == PIPE or not Path(name).is_dir():
            yield Source(name, Path("stdin" if name == PIPE else Path(name).name))
            continue
        skipped = {Path(folder).resolve() for folder in skip}
        for folder, below, files in os.walk(name, onerror=_unreadable, followlinks=True):
            skipped.add(Path(folder).resolve())  # a link back to it must not loop
            below[:] = sorted(
                b for b in below if b[0] != "." and Path(folder, b).resolve() not in skipped
            )
            for path in sorted(Path(folder, file) for file in files if file[0] != "."):
                if _is_image(path):
                    yield Source(str(path), path.relative_to(name))


class Destination:
    """A file, a folder or the pipe."""

    def __init__(self, name: str, flag: str, chosen: Selection, existing: Existing) -> None:
        """A stack goes into one file if that is what the name says."""
        many = name != PIPE and not Path(name).suffix if chosen.stack else chosen.many
        self.name, self._path, self._existing = name, Path(name), existing
        self._inputs = {Path(source.name).resolve() for source in chosen.members}
        self._written: set[Path] = set()
        self.is_folder = name != PIPE and (
            many or name.endswith(("/", os.sep)) or self._path.is_dir()
        )
        self.format = None if self.is_folder else by_suffix(suffix_of(self._path.name))
        if many and (
            name == PIPE
            or self._path.is_file()
            or (
                by_suffix(suffix_of(self._path.name))
                and not self._path.is_dir()
                and not name.endswith("/")
            )
        ):
            raise typer.BadParameter("several images need a folder", param_hint=flag)
        if name == PIPE and sys.stdout.isatty():
            raise typer.BadParameter("an image cannot be written to a terminal", param_hint=flag)
        if not self.is_folder and self._path.suffix and not self.format:
            raise typer.BadParameter(
                f"no format has the suffix {self._path.suffix!r}", param_hint=flag
            )

    def check(self, source: Source, name: FormatName | None) -> Path:
        """Where the result goes if it has this format. Raises if something there would be lost."""
        path = self._place(source, name)
        self._require_unclaimed(path)
        if path.resolve() in self._inputs and path.resolve() != Path(source.name).resolve():
            raise Unprocessable(f"{path} is another input")
        guarded = self._existing == "refuse" or (
            self._existing == "keep" and path.resolve() in self._inputs
        )
        if self.name != PIPE and guarded and os.path.lexists(path):
            raise Unprocessable(f"{path} exists; pass --overwrite to replace it")
        return path

    def kept(self, source: Source, names: Iterable[FormatName | None]) -> Path | None:
        """The result of an earlier run, in any of these formats, if such results are to be kept."""
        if self._existing != "keep" or self.name == PIPE:
            return None
        places = (self._place(source, name) for name in names)
        return next((p for p in places if p.is_file() and p.resolve() not in self._inputs), None)

    def claim(self, path: Path) -> str:
        """One file cannot be the result of two inputs."""
        self._require_unclaimed(path)
        self._written.add(path)
        return str(path)

    def scratch(self) -> Scratch:
        """Drafts go on the result's own file system, so that they need only be renamed."""
        path = self._path.resolve()
        if self.name == PIPE or (path.exists() and not path.is_file() and not path.is_dir()):
            return Scratch(Path(tempfile.gettempdir()))
        return Scratch(next(folder for folder in (path, *path.parents) if folder.is_dir()))

    def write(self, source: Source, name: FormatName, data: Data, scratch: Scratch) -> str:
        path = self.check(source, name)
        if name == "fits" and path.suffix:  # the name says whether it is gzipped
            data = (packing.pack if path.suffix.lower() == ".gz" else packing.unpack)(data, scratch)
        if self.name == PIPE:
            storage.copy(data, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        elif path.exists() and not path.is_file():  # a device or a named pipe is not replaced
            with path.open("wb") as file:
                storage.copy(data, file)
        elif self.kept(source, [name]):
            self.claim(path)
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            atomic.write(path.resolve(), data, overwrite=self._existing == "replace")
            self.claim(path)
        return str(path)

    def _place(self, source: Source, name: FormatName | None) -> Path:
        path = self._path / source.relative if self.is_folder else self._path
        if self.is_folder and name and (known := by_suffix(suffix := suffix_of(path.name))) != name:
            stem = path.name.removesuffix(suffix) if known else path.name
            path = path.with_name(stem + FORMATS[name].suffixes[0])
        return path

    def _require_unclaimed(self, path: Path) -> None:
        if path in self._written:
            raise Unprocessable(f"{path} is already the result of another input")


def _numbered(source: Source) -> list[int | str]:
    """A key by which 9 comes before 10."""
    pieces = re.split(r"([0-9]+)", source.name)
    return [int(piece) if n % 2 else piece for n, piece in enumerate(pieces)]


def _is_image(path: Path) -> bool:
    """By its name, so that a damaged one is reported, or else by its first bytes."""
    if by_suffix(suffix_of(path.name)):
        return True
    try:
        if not path.is_file():
            return False
        with Scratch() as scratch:
            return sniff(scratch.open(path)) is not None
    except OSError:
        return True  # reading it will say why


def _unreadable(error: OSError) -> None:
    raise typer.BadParameter(f"{error.filename}: {error.strerror}")
