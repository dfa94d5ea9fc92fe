"""What a caller asks for. The routes, the command line and stored jobs all use this."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

from unsalt import InputError, Options
from unsalt.options import BackendName
from unsalt_service.files.formats import FormatName, by_suffix
from unsalt_service.storage import Data

MOST_VALUES = 2**16

Want = Literal["image", "mask", "report", "both"]  # both: the image and the mask

CHANNEL_AXIS_HELP = (
    "For .npy and HDF5: the axis that holds channels, or none. "
    "With auto it is the last of three or more, if its length is 4 or less."
)
DATASET_HELP = (
    "For FITS and HDF5: an extension's name or number, or a data set's path, to filter in place of "
    "those that are found. It may be repeated."
)
STRIP_HELP = (
    "Remove metadata, such as a photograph's location. Orientation, colour and resolution stay."
)


@dataclass(frozen=True)
class Inputs:
    """The files of one task, still encoded."""

    file: Data
    mask: Data | None = None
    protect: Data | None = None


@dataclass(frozen=True)
class Order:
    options: Options = field(default_factory=Options)
    want: Want = "image"
    formats: tuple[FormatName | None, ...] = (None,)  # in order of preference; None is natural
    channel_axis: int | str = "auto"
    dataset: tuple[str, ...] = ()
    strip_metadata: bool = False
    wait: bool = True  # for kernels that are yet to be compiled; if not, numpy stands in

    @property
    def restores(self) -> bool:
        return self.want in ("image", "both")

    def on(self, backend: BackendName) -> "Order":
        """With this back end, unless it names one."""
        if self.options.backend != "auto" or backend == "auto":
            return self
        return replace(self, options=replace(self.options, backend=backend))


def parse_values(texts: Iterable[str]) -> tuple[float, ...]:
    """Numbers and whole ranges, as in `0,255` or `0..9,246..255`."""
    values: list[float] = []
    for word in (word for text in texts for word in text.replace(",", " ").split() or [text]):
        if span := re.fullmatch(r"(-?\d{1,20})\.\.(-?\d{1,20})", word):
            first, last = sorted(map(int, span.groups()))
            values += range(first, min(last, first + MOST_VALUES) + 1)
        else:
            try:
                values.append(int(word) if re.fullmatch(r"-?\d{1,20}", word) else float(word))
            except ValueError:
                raise InputError(
                    f"values must be numbers or ranges such as 0..9, not {word[:40]!r}"
                ) from None
        if len(values) > MOST_VALUES:
            raise InputError(f"values may list at most {MOST_VALUES} numbers")
    return tuple(values)


def parse_word(text: str) -> str:
    """One of an option's choices, in any case."""
    return text.strip().lower()


def parse_format(text: str) -> str:
    """A format also goes by any of its suffixes. Other words are left for the caller to judge."""
    word = parse_word(text)
    return word if word.endswith(".gz") else by_suffix("." + word.removeprefix(".")) or word


def parse_channel_axis(text: str) -> int | str:
    text = parse_word(text)
    if not re.fullmatch(r"auto|none|-?[0-9]{1,2}", text):
        raise InputError(f"channel_axis must be auto, none or an integer, not {text[:40]!r}")
    return text if text.isalpha() else int(text)
