"""What a call found and did."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from unsalt.errors import NoCleanPixelError
from unsalt.layout import Array

Kind = Literal["none", "salt-and-pepper", "fixed-values", "random-values", "spots", "masked"]


@dataclass(frozen=True)
class Noise:
    """A detector's account of the noise in one plane.

    `values` are single impulse values. `ranges` are closed intervals of them, in data that is
    too fine to list them one by one. `notes` say what was seen and left alone.
    """

    kind: Kind = "none"
    values: tuple[float, ...] = ()
    ranges: tuple[tuple[float, float], ...] = ()
    notes: tuple[str, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Finding(Noise):
    """The noise in one channel of one frame, and how many of its pixels were flagged."""

    frame: int
    channel: int
    count: int
    density: float


@dataclass(frozen=True, eq=False)
class Detection:
    """`mask` has the image's shape and is True where a sample is corrupted."""

    mask: Array
    planes: tuple[Finding, ...]

    @property
    def kind(self) -> Kind:
        """The kind of noise in the plane that has the most."""
        return max(self.planes, key=lambda plane: plane.count).kind

    @property
    def values(self) -> tuple[float, ...]:
        """The impulse values of all planes, in rising order."""
        return tuple(sorted({value for plane in self.planes for value in plane.values}))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was seen and left alone, each with the option that would remove it."""
        return tuple(dict.fromkeys(note for plane in self.planes for note in plane.notes))

    @property
    def count(self) -> int:
        return sum(plane.count for plane in self.planes)

    @property
    def density(self) -> float:
        """The share of all samples that were flagged."""
        return self.count / int(self.mask.size)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A restored image, what was found in it, and the back end that did the work."""

    image: Array
    detection: Detection
    backend: str


def require_clean_pixels(planes: Sequence[Finding], in_all: bool) -> None:
    """A search may flag all of one plane, say a blank frame. That must not cost the others."""
    hopeless = [plane for plane in planes if plane.density == 1]
    if hopeless and (in_all or len(hopeless) == len(planes)):
        first = hopeless[0]
        raise NoCleanPixelError(
            f"no clean pixel to restore from: all {first.count} pixels "
            f"of frame {first.frame}, channel {first.channel} are corrupted"
        )
