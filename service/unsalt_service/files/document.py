"""A decoded file: its pixels, and everything that has to come back with them."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from unsalt_service.problems import Unprocessable

Space = Literal["grey", "rgb", "cmyk", "other"]

COLOURS: dict[Space, int] = {"grey": 1, "rgb": 3, "cmyk": 4}


class Extent(NamedTuple):
    """What a header says will be decoded."""

    frames: int
    height: int
    width: int
    channels: int
    itemsize: int


class Parts(NamedTuple):
    """Chunks, tags, segments and the like. Each takes time and memory, however little it holds."""

    number: int
    nbytes: int = 0  # of metadata, once it is unpacked and copied to every page


@dataclass
class Metadata:
    """What can be carried from one format to another."""

    icc: bytes | None = None
    exif: bytes | None = None  # a TIFF structure, without JPEG's prefix
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None


@dataclass
class Page:
    """Frames of one size and kind."""

    pixels: np.ndarray  # (frame, row, column, channel)
    space: Space
    alpha: tuple[int, ...] = ()  # the channels that pass through untouched
    top: int | None = None  # the file's greatest value, if under 255; pixels are stretched to 255
    white: int | None = None  # set if the file stores white as 0; pixels are this less its values
    palette: np.ndarray | None = None  # (colour, channel): the only colours the file can take back
    duration: float | None = None  # milliseconds, in an animation
    metadata: Metadata = field(default_factory=Metadata)
    native: Any = None  # what only the page's own format understands

    @classmethod
    def still(cls, pixels: np.ndarray, **fields: Any) -> "Page":
        """One grey or RGB frame, which may end in an alpha channel."""
        pixels = np.atleast_3d(pixels)
        channels = pixels.shape[2]
        alpha = () if channels % 2 else (channels - 1,)
        return cls(pixels[None], "grey" if channels < 3 else "rgb", alpha, **fields)

    @property
    def filtered(self) -> list[int]:
        return [channel for channel in range(self.pixels.shape[3]) if channel not in self.alpha]

    def shown(self, stored: float) -> float:
        """The pixel value for one that the file stores. One above `top` is taken as stretched."""
        if self.top and 0 <= stored <= self.top:
            stored = round(stored * 255 / self.top)
        return stored if self.white is None else self.white - stored

    def stored(self, shown: float) -> float:
        shown = shown if self.white is None else self.white - shown
        return round(shown * self.top / 255) if self.top else shown

    def inverted(self) -> np.ndarray:
        """The pixels, swapped between the file's min-is-white and our min-is-black."""
        if self.white is None:
            return self.pixels
        pixels = self.pixels.copy()
        pixels[..., 0] = self.white - pixels[..., 0]
        return pixels

    @property
    def kind(self) -> str:
        """In words, such as "uint16 rgb with alpha"."""
        extra = len(self.filtered) != COLOURS.get(self.space) or len(self.alpha) > 1
        space = f"{self.pixels.shape[3]}-channel" if extra else self.space
        return f"{self.pixels.dtype.name} {space}{' with alpha' * bool(self.alpha)}"


@dataclass
class Document:
    format: str
    pages: list[Page]
    lossy: bool = False
    loops: int | None = 0  # how often an animation plays: 0 is for ever, None is not stated
    native: Any = None
    album: bool = False  # the pages are a primary picture and its companions, not a sequence

    @property
    def frames(self) -> list[np.ndarray]:
        return [frame for page in self.pages for frame in page.pixels]

    @property
    def durations(self) -> list[float | None]:
        return [page.duration for page in self.pages for _ in page.pixels]

    def require(
        self, name: str, kinds: str, *, many: bool = False, longest: int = 2**31 - 1
    ) -> None:
        """Refuse to write a format that would lose something. `kinds` lists what it holds."""
        frames = self.frames
        for page in self.pages:
            if page.kind not in kinds.split(", "):
                raise CannotHold(name, f"{page.kind} pixels")
        if len(frames) > 1 and not many:
            raise CannotHold(name, f"{len(frames)} frames")
        if len({(frame.shape, frame.dtype) for frame in frames}) > 1:
            raise CannotHold(name, "frames of different sizes or kinds")
        if max(frames[0].shape[:2]) > longest:
            raise CannotHold(name, f"a side of more than {longest} pixels")


class CannotHold(Unprocessable):
    def __init__(self, name: str, what: str) -> None:
        super().__init__(f"{name.upper()} cannot hold {what}; TIFF can")


def stretch(pixels: np.ndarray, top: int) -> np.ndarray:
    """Spread the values 0 to `top` over a byte, since detection is tuned to that contrast."""
    return np.asarray(
        np.rint(np.arange(top + 1) * (255 / top)).astype(np.uint8)[
            pixels.astype(np.uint8, copy=False)
        ]
    )


def squeeze(pixels: np.ndarray, top: int) -> np.ndarray:
    """The inverse of `stretch`."""
    return np.asarray(np.rint(np.arange(256) * (top / 255)).astype(np.uint8)[pixels])
