"""Write files so that a crash leaves the old one or the new one, never a part."""

import errno
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from unsalt_service import storage
from unsalt_service.storage import Data, Stored


def write(path: Path, data: Data, *, overwrite: bool = True, durable: bool = True) -> None:
    """Without `overwrite`, raises `FileExistsError`, even if the file appears in the meantime."""
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        linked = _link(data, draft)
        with draft.open("r+b" if linked else "xb") as file:
            if overwrite and path.exists():
                shutil.copymode(path, draft)
            if not linked:
                storage.copy(data, file)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        if overwrite:
            draft.replace(path)
        else:
            _add(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    if durable:
        sync(path.parent)


def sync(folder: Path) -> None:
    """Make the names in a folder survive a power cut."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _link(data: Data, draft: Path) -> bool:
    """A draft of ours on the same file system need not be copied."""
    if isinstance(data, Stored) and data.draft:
        with suppress(OSError):
            draft.hardlink_to(data.path)
            return True
    return False


def _add(draft: Path, path: Path) -> None:
    try:
        path.hardlink_to(draft)
    except OSError:  # it exists, or this file system has no hard links
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path)) from None
        draft.replace(path)
