"""Start one of our own functions in another process."""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence


def start(
    function: Callable[..., None], *, stdin: int, descriptors: Sequence[int] = ()
) -> "subprocess.Popen[bytes]":
    """`function` is given the descriptors. Ctrl-C does not reach it: ending it is up to us."""
    call = f"import {function.__module__} as m; m.{function.__name__}(*{list(descriptors)})"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", call],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        stdin=stdin,
        stdout=subprocess.DEVNULL,
        pass_fds=descriptors,
        start_new_session=True,
    )
