"""Remove impulse noise from images: arrays in, arrays out."""

from unsalt.api import check_backends, denoise, detect, process, restore, stream, warm_up
from unsalt.chunks import lazy
from unsalt.errors import (
    BackendError,
    DeviceLostError,
    InputError,
    NoCleanPixelError,
    UnsaltError,
)
from unsalt.noise import add_noise
from unsalt.options import Options
from unsalt.report import Detection, Finding, Outcome

__version__ = "0.1.0"

__all__ = [
    "BackendError",
    "Detection",
    "DeviceLostError",
    "Finding",
    "InputError",
    "NoCleanPixelError",
    "Options",
    "Outcome",
    "UnsaltError",
    "add_noise",
    "check_backends",
    "denoise",
    "detect",
    "lazy",
    "process",
    "restore",
    "stream",
    "warm_up",
]
