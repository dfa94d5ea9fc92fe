"""The `cpu` back end: Numba kernels on every core. Each file mirrors one in `arrays`."""

from unsalt.backends.arrays import Backend
from unsalt.backends.cpu.counting import Counting
from unsalt.backends.cpu.filling import Filling
from unsalt.backends.cpu.judging import Judging
from unsalt.backends.cpu.kriging import Kriging
from unsalt.backends.cpu.scaling import Scaling
from unsalt.backends.cpu.spectra import Spectra


class CpuBackend(Counting, Scaling, Judging, Filling, Spectra, Kriging, Backend):
    name = "cpu"
    tile = (256, 512)  # a float32 tile and its halo fit a second-level cache of 1 MB
