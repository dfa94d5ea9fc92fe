"""What the engine raises.

UnsaltError
├── InputError (a ValueError)          an image, mask or option that cannot be used
│   └── NoCleanPixelError              nothing is left to restore from
└── BackendError (a RuntimeError)      the named back end cannot run on this host
    └── DeviceLostError                a CUDA fault that only a restart clears
"""


class UnsaltError(Exception):
    """Base of every error that unsalt raises on purpose."""


class InputError(UnsaltError, ValueError):
    """An image, mask or option cannot be used."""


class NoCleanPixelError(InputError):
    """Every pixel of a plane is corrupted."""


class BackendError(UnsaltError, RuntimeError):
    """The back end that was asked for cannot run."""


class DeviceLostError(BackendError):
    """The CUDA context is poisoned: every later call in this process would fail too."""
