"""Compile the kernels with NVIDIA's own compiler, which needs no device."""

import re
from importlib.util import find_spec

import numpy as np

from tests.cuda import standin

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)
DTYPES = {
    "counting": ("u1", "u2", "i2", "f4", "f8"),
    "filling": ("u1", "u2", "i2", "f4", "f8"),
    "scaling": ("u1", "u2", "i2", "f4", "f8"),
    "screening": ("u1", "u2", "i2", "f4", "f8"),
    "judging": ("u1", "u2", "i2", "f4", "f8"),
    "features": ("f4",),
    "layers": ("i1", "f4"),
    "kriging": ("f4",),
    "lending": ("f4",),
    "spectra": ("f4",),
    "stencils": ("f4",),
}


def available():
    return find_spec("cupy_backends") is not None


def resources(file, dtype, architecture):
    """For each kernel in a file: (registers, bytes spilled, bytes of stack)."""
    with standin.installed():
        from unsalt.backends.cuda import runtime

        code, flags = runtime.source(file), runtime.flags(np.dtype(dtype))
    from cuda.pathfinder import load_nvidia_dynamic_lib

    load_nvidia_dynamic_lib("nvrtc")
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(code, f"{file}.cu", [], [])
    try:
        # CuPy adds the first two options to every module.
        options = ["-std=c++17", "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
        nvrtc.compileProgram(program, [*options, *flags])
        assert nvrtc.getCUBIN(program)
    except nvrtc.NVRTCError:
        raise AssertionError(nvrtc.getProgramLog(program)) from None
    log = nvrtc.getProgramLog(program)
    nvrtc.destroyProgram(program)
    pattern = (
        r"entry function '(\w+)'.*?(\d+) bytes stack frame, "
        r"(\d+) bytes spill stores.*?Used (\d+) registers"
    )
    return {
        name: (int(registers), int(spilled), int(stack))
        for name, stack, spilled, registers in re.findall(pattern, log, re.DOTALL)
    }
