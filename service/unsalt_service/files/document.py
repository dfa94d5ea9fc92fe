"""A decoded file: its pixels, and everything that has to come back with them."""

from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, Literal, NamedTuple

import numpy as np

from unsalt_service.files.frames import Frames, Pixels, joined, loaded, mapped
from unsalt_service.problems import Unprocessable

Space = Literal["grey", "rgb", "cmyk", "other"]

COLOURS: dict[Space, int] = {"grey": 1, "rgb": 3, "cmyk": 4}
MOST_LISTED, MOST_NAME = 40, 200


class Choice(NamedTuple):
    """What the caller says about a file that does not say it all itself."""

    channel_axis: int | str = "auto"
    dataset: tuple[str, ...] = ()


class Extent(NamedTuple):
    """What a header says will be decoded."""

    frames: int
    height: int
    width: int
    channels: int
    itemsize: int

    @classmethod
    def buffer(cls, nbytes: int) -> "Extent":
        return cls(0, 1, 1, 1, max(nbytes, 1))


class Parts(NamedTuple):
    """Chunks, tags, segments and the like. Each takes time and memory, however little it holds."""

    number: int
    nbytes: int = 0  # of metadata, once it is unpacked and copied to every page
    passing: bool = False  # they are held only while their own pixels are read
    times: int = 1  # how often as many come, one lot after another
    unpacked: int = 0  # bytes that come out of a gzipped file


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

    pixels: Pixels
    space: Space
    alpha: tuple[int, ...] = ()  # the channels that pass through untouched
    top: int | None = None  # the file's greatest value, if under 255; pixels are stretched to 255
    white: int | None = None  # set if the file stores white as 0; pixels are this less its values
    palette: np.ndarray | None = None  # (colour, channel): the only colours the file can take back
    duration: float | None = None  # milliseconds, in an animation
    metadata: Metadata = field(default_factory=Metadata)
    native: Any = None  # what only the page's own format understands
    name: str | None = None  # of its extension or data set
    scale: tuple[float, float] | None = None  # a pixel stands for so many times it, plus so much
    blank: int | None = None  # the pixel value that means "no data"
    run: int | None = None  # how many frames make a series, if the page holds several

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

    @property
    def changed(self) -> bool:
        """Whether the pixels may differ from the file's. To know, some may have to be filtered."""
        return not isinstance(self.pixels, Frames) or self.pixels.changed()

    def physical(self) -> "Page":
        """With the scale applied and NaN for blanks, for formats that know of neither."""
        if self.scale is None and self.blank is None:
            return self
        (factor, zero), blank = self.scale or (1, 0), self.blank
        dtype = np.result_type(self.pixels.dtype, np.float32)

        def convert(frame: np.ndarray) -> np.ndarray:
            values = frame.astype(dtype) * factor + zero
            return values if blank is None else np.where(frame == blank, np.nan, values)

        return replace(self, pixels=mapped(self.pixels, convert), scale=None, blank=None)

    def shown(self, stored: float) -> float:
        """The pixel value for one that the file stores. One above `top` is taken as stretched."""
        if self.scale:
            stored = (stored - self.scale[1]) / self.scale[0]
            return stored if self.pixels.dtype.kind == "f" else round(stored)
        if self.top and 0 <= stored <= self.top:
            stored = round(stored * 255 / self.top)
        return stored if self.white is None else self.white - stored

    def stored(self, shown: float) -> float:
        if self.scale:
            return shown * self.scale[0] + self.scale[1]
        shown = shown if self.white is None else self.white - shown
        return round(shown * self.top / 255) if self.top else shown

    def inverted(self) -> Pixels:
        """The pixels, swapped between the file's min-is-white and our min-is-black."""
        if (white := self.white) is None:
            return self.pixels

        def invert(frame: np.ndarray) -> np.ndarray:
            frame = frame.copy()
            frame[..., 0] = white - frame[..., 0]
            return frame

        return mapped(self.pixels, invert)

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
    related: bool = True  # whether a page's frames go on from those of the page before
    carried: int = 0  # the most bytes that are written beside the pixels, if that may be many
    gzipped: bool = False

    def loaded(self) -> "Document":
        return replace(self, pages=[replace(p, pixels=loaded(p.pixels)) for p in self.pages])

    def stacks(self) -> list[Frames]:
        """The pages' pixels, joined where they follow one another and are alike."""
        runs = groupby((page.pixels for page in self.pages), lambda p: (p.shape[1:], p.dtype))
        return [joined(list(run)) for _, run in runs]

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


def quoted(name: str) -> str:
    return repr(name[:MOST_NAME])


def ask_for_dataset(cause: str, candidates: list[str]) -> Unprocessable:
    shown = [name[:MOST_NAME] for name in candidates[:MOST_LISTED]]
    more = f" and {len(candidates) - len(shown):,} more" * (len(candidates) > len(shown))
    advice = f"; set dataset to one of {', '.join(map(repr, shown))}{more}" * bool(shown)
    return Unprocessable(cause + advice, candidates=shown)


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
