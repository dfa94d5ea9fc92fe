"""The `cpu` back end: Numba kernels on every core. Each file mirrors one in `arrays`."""

from unsalt.backends.arrays import Backend
from unsalt.backends.cpu.census import Census
from unsalt.backends.cpu.contexts import Contexts
from unsalt.backends.cpu.copying import Copying
from unsalt.backends.cpu.judging import Judging
from unsalt.backends.cpu.kriging import Kriging
from unsalt.backends.cpu.lending import Lending
from unsalt.backends.cpu.pairing import Pairing
from unsalt.backends.cpu.patching import Patching
from unsalt.backends.cpu.screening import Screening
from unsalt.backends.cpu.spectra import Spectra
from unsalt.backends.cpu.stencils import Stencils


class CpuBackend(
    Census,
    Contexts,
    Copying,
    Pairing,
    Stencils,
    Screening,
    Judging,
    Patching,
    Spectra,
    Kriging,
    Lending,
    Backend,
):
    name = "cpu"
    tile = (512, 1024)  # the kernels stream by rows, so a large tile costs no cache and less halo

    def tile_for(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """Smaller, where that gives every thread a few tiles."""
        height, width = self.tile
        plenty = shape[-2] * shape[-1] >= 4 * self._team.size * height * width
        return self.tile if plenty else (height // 2, width // 2)
