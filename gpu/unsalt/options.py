"""The options, defined once. The routes and the command line are generated from these fields."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, get_args, get_origin, get_type_hints

import numpy as np

from unsalt.errors import InputError

Detector = Literal["auto", "entropy", "outliers"]
Method = Literal["fast", "aim", "best"]
BackendName = Literal["auto", "cuda", "cpu", "numpy"]
Frames = Literal["auto", "alone"]
Nan = Literal["auto", "keep", "repair"]
Mosaic = Literal["auto", "bayer", "none"]
Polarity = Literal["both", "bright", "dark"]

KEENEST = 10.0  # the highest sensitivity


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to find the noise and how to repair it. A bad value raises `InputError`."""

    method: Method = field(
        default="fast",
        metadata={
            "help": "How to repair: fast is smooth, best follows edges and texture, "
            "aim is the paper's filter."
        },
    )
    detector: Detector = field(
        default="auto",
        metadata={
            "help": "How to find the noise: auto needs no settings, entropy is the paper's "
            "detector, outliers takes for granted that there is some."
        },
    )
    values: tuple[float, ...] | None = field(
        default=None,
        metadata={"help": "Skip the search, and repair every pixel that has one of these values."},
    )
    sensitivity: float = field(
        default=1.0,
        metadata={"help": "Above 1, fainter outliers are repaired too.", "range": (0.1, KEENEST)},
    )
    polarity: Polarity = field(
        default="both",
        metadata={"help": "Look only for outliers that are brighter, or darker, than around them."},
    )
    mosaic: Mosaic = field(
        default="auto",
        metadata={
            "help": "Whether a plane is a raw 2 × 2 colour mosaic, whose colours are kept apart."
        },
    )
    frames: Frames = field(
        default="auto",
        metadata={
            "help": "Whether the frames on either side may help, where they predict one well."
        },
    )
    nan: Nan = field(
        default="auto",
        metadata={
            "help": "Keep NaN as a mark of no data, or repair it: "
            "auto keeps it only in FITS and HDF5 files."
        },
    )
    entropy_threshold: float = field(
        default=6.0,
        metadata={"help": "The entropy detector stops at this many bits.", "range": (0.0, 8.0)},
    )
    correlation_threshold: float = field(
        default=8.0,
        metadata={
            "help": "For entropy and aim: a pixel this close to its estimate, in 8-bit levels, "
            "is not noise.",
            "range": (0.0, 255.0),
        },
    )
    backend: BackendName = field(
        default="auto",
        metadata={"help": "Where to compute: auto is cuda if it works, else cpu."},
    )

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if not isinstance(value, str) or value not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if not isinstance(value, Real) or not low <= value <= high:
                raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
        if self.values is not None:
            object.__setattr__(self, "values", as_numbers(self.values))


def as_numbers(values: object) -> tuple[float, ...]:
    """Turn one number, or any collection of them, into a tuple of Python numbers."""
    items: list[Any] = list(values) if np.iterable(values) else [values]
    numbers = tuple(item.item() if hasattr(item, "item") else item for item in items)
    for number in numbers:
        if not isinstance(number, int | float) or not abs(number) < math.inf:
            raise InputError(f"values must be finite numbers, not {number!r}")
    return numbers


_CHOICES = {
    name: get_args(hint)
    for name, hint in get_type_hints(Options).items()
    if get_origin(hint) is Literal
}
_RANGES = {
    name: option.metadata["range"]
    for name, option in Options.__dataclass_fields__.items()
    if "range" in option.metadata
}
