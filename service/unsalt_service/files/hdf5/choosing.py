"""Which data sets of an HDF5 file are its images. Nothing here leads out of the file."""

import posixpath
from collections.abc import Iterable, Iterator
from typing import Any

import h5py
import numpy as np

from unsalt_service.files.document import ask_for_dataset, quoted
from unsalt_service.problems import Unprocessable

EXCHANGE = ("/exchange/data", "/exchange/data_white", "/exchange/data_dark")
LEAST_SIDE = 8  # a smaller array is more likely a matrix or a table
MOST_SOFT_LINKS = 16  # as in the library


def walk(file: Any) -> Iterator[tuple[str, Any]]:
    """Every group and data set once, by hard links alone."""
    seen, pending = {_address(file)}, [""]
    yield "/", file
    while pending:
        group = file[(path := pending.pop()) or "/"]
        for name in group:
            if isinstance(name, str) and _link_type(group, name) == h5py.h5l.TYPE_HARD:
                found = group[name]
                if (address := _address(found)) not in seen:
                    seen.add(address)
                    pending += [f"{path}/{name}"] * isinstance(found, h5py.Group)
                    yield f"{path}/{name}", found


def matters(found: Any) -> bool:
    """Whether `choose` needs to know of this object."""
    if isinstance(found, h5py.Group):
        return _text(found, "NX_class") == "NXdata"
    return isinstance(found, h5py.Dataset) and (_is_elsewhere(found) or _is_image(found))


def choose(file: Any, objects: list[str], wanted: tuple[str, ...]) -> list[str]:
    """Paths of hard links to the data sets that are to be filtered."""
    groups = [path for path in objects if isinstance(file[path], h5py.Group)]
    arrays = sorted(set(objects) - set(groups))
    candidates = [path for path in arrays if _is_likely(file[path])] or arrays
    if wanted:
        for name in wanted:
            if not _images(file, [name]):
                raise ask_for_dataset(f"the file has no image at {quoted(name)}", candidates)
        return _images(file, wanted)
    signals = {group: _images(file, _signals(file, group)) for group in groups}
    defaults = {group: _default_beside(file, group) for group in groups}
    plotted = [
        path
        for group, default in defaults.items()
        if default == group or not signals.get(default)
        for path in signals[group]
    ]
    plotted = [path for path in plotted if _is_likely(file[path])] or plotted
    if chosen := _images(file, plotted) or _images(file, EXCHANGE):
        return chosen
    if len(candidates) != 1:
        cause = "several images" if candidates else "no array of numbers with two or more axes"
        raise ask_for_dataset(f"the HDF5 file holds {cause}", candidates)
    return _images(file, candidates)


def _images(file: Any, names: Iterable[str]) -> list[str]:
    """Those that are images, each once, however many links lead to it."""
    found: dict[int, str] = {}
    for name in names:
        path = _resolve(file, name)
        if path and isinstance(dataset := file[path], h5py.Dataset):
            if _is_elsewhere(dataset):
                raise _not_followed(name, "virtual" if dataset.is_virtual else "stored externally")
            if _is_image(dataset):
                found.setdefault(_address(dataset), path)
    return list(found.values())


def _resolve(file: Any, name: str) -> str | None:
    """Soft links are followed here, since the library would follow one on to another file."""
    path, rest, followed = "/", name.split("/"), 0
    while rest:
        if (step := rest.pop(0)) in ("", "."):
            continue
        group = file[path]
        if not isinstance(group, h5py.Group) or (kind := _link_type(group, step)) is None:
            return None
        if kind == h5py.h5l.TYPE_HARD:
            path = posixpath.join(path, step)
        elif kind != h5py.h5l.TYPE_SOFT:
            raise _not_followed(name, "an external link")
        elif (followed := followed + 1) > MOST_SOFT_LINKS:
            return None
        else:
            target = group.id.links.get_val(step.encode()).decode(errors="replace")
            path, rest = "/" if target.startswith("/") else path, target.split("/") + rest
    return path


def _signals(file: Any, path: str) -> list[str]:
    """The group names its signal. In older files, the data set says that it is the one."""
    group = file[path]
    if signal := _text(group, "signal"):
        return [posixpath.join(path, signal)]
    names = [name for name in group if isinstance(name, str)]
    outside = [name for name in names if _link_type(group, name) == h5py.h5l.TYPE_EXTERNAL]
    inside = (_resolve(file, posixpath.join(path, name)) for name in names if name not in outside)
    marked = [each for each in inside if each and _text(file[each], "signal") == "1"]
    return marked or [posixpath.join(path, name) for name in outside]


def _default_beside(file: Any, group: str) -> str:
    entry = posixpath.dirname(group)
    return posixpath.join(entry, _text(file[entry], "default"))


def _link_type(group: Any, name: str) -> int | None:
    links, key = group.id.links, name.encode(errors="replace")
    return int(links.get_info(key).type) if b"\0" not in key and links.exists(key) else None


def _address(found: Any) -> int:
    return hash(found.id)


def _is_elsewhere(dataset: Any) -> bool:
    """To be asked first: even the shape of a virtual data set may open its sources."""
    return bool(dataset.is_virtual or dataset.external)


def _is_image(dataset: Any) -> bool:
    kind = dataset.id.get_type().get_class()
    if kind not in (h5py.h5t.INTEGER, h5py.h5t.FLOAT, h5py.h5t.ENUM):
        return False
    return len(dataset.shape or ()) > 1 and all(dataset.shape) and dataset.dtype.itemsize <= 8


def _is_likely(dataset: Any) -> bool:
    return _is_elsewhere(dataset) or sorted(dataset.shape)[-2] >= LEAST_SIDE


def _text(found: Any, name: str) -> str:
    """An attribute that is one word or number, in any of the ways that writers store it."""
    if name not in found.attrs or found.attrs.get_id(name).shape not in ((), (1,)):
        return ""
    value = np.ravel(found.attrs[name])[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _not_followed(name: str, how: str) -> Unprocessable:
    return Unprocessable(
        f"{quoted(name)} is {how}, and no other file is ever opened; "
        "use the file that holds the pixels, or name another dataset"
    )
