"""How much memory this process may use, and how the limits share it."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MIB, GIB = 2**20, 2**30

# The interpreter, its libraries and kernels, connections, and the reading of headers.
PROCESS_BYTES = 640 * MIB
LEAST_BYTES = PROCESS_BYTES + 96 * MIB

# Of the rest. Uploads take their share twice: one on disk may be loaded for its headers.
WORK_SHARE, UPLOAD_SHARE = 2 / 3, 1 / 6

HOST_SHARE = 3 / 4  # a host's memory also has to serve its system and its other programs


def available(root: Path = Path("/")) -> int:
    """The limit of the container or the systemd unit, or else a share of the host's memory."""
    host = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = (limit for limit in _cgroup_limits(root) if limit < host)
    return min(limits, default=int(host * HOST_SHARE))


def share(total: int, part: float) -> int:
    """In whole MiB. Too small a total still gives limits under which small images pass."""
    return int((max(total, LEAST_BYTES) - PROCESS_BYTES) * part) // MIB * MIB


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Every group above ours binds too. In a container, the mount's top is the container's own."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, names = "sys/fs/cgroup", ["memory.max", "memory.high"]
        elif "memory" in controllers.split(","):
            mount, names = "sys/fs/cgroup/memory", ["memory.limit_in_bytes"]
        else:
            continue
        own = Path(group.lstrip("/"))
        for path in (root / mount / each / name for each in (own, *own.parents) for name in names):
            with suppress(OSError, ValueError):  # it is not mounted, or says "max"
                yield int(path.read_text())
