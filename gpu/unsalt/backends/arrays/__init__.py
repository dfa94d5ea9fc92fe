"""The heavy primitives as array code, for NumPy and CuPy alike.

This is the definition of each primitive. The tuned back ends override the hot ones and are tested
against it. Those that decide a mask must agree bit for bit, so they use only arithmetic that IEEE
754 defines exactly, in a fixed order.
"""

from unsalt.backends.arrays.contexts import Contexts
from unsalt.backends.arrays.filling import Filling
from unsalt.backends.arrays.judging import Judging
from unsalt.backends.arrays.kriging import Kriging
from unsalt.backends.arrays.lending import Lending
from unsalt.backends.arrays.scaling import Scaling
from unsalt.backends.arrays.spectra import Spectra


class Backend(Judging, Scaling, Contexts, Filling, Spectra, Kriging, Lending):
    """The `numpy` back end, and the base of the others."""
