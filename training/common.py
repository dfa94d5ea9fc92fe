"""A scene, the dice that make one, and a few ways to process an image."""

# mypy: no-warn-return-any

import io
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
from PIL import Image
from scipy import ndimage

Choice = TypeVar("Choice")
Shape = tuple[int, int]
Family = Literal[
    "picture",
    "drawing",
    "form",
    "print",
    "bilevel",
    "ledger",
    "sparkle",
    "sensor",
    "camera",
    "beam",
    "points",
    "counts",
    "map",
]


@dataclass(frozen=True)
class Scene:
    """A clean image, (row, column, channel), in the dtype that a user would send."""

    image: np.ndarray
    family: Family  # decides which noise it may get
    white: float = 255  # the value of a saturated pixel
    sigma: float = 0  # of its sensor noise
    sharpest: float = 0.7  # the blur of its finest true detail, in pixels
    smeared: bool = False  # whether neighbours share their noise, as behind a scintillator

    @property
    def bilevel(self) -> bool:
        return self.family in ("bilevel", "ledger")


class Dice(np.random.Generator):
    def chance(self, probability: float) -> bool:
        return bool(self.random() < probability)

    def log(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return float(low * (high / low) ** self.random())

    def whole(self, low: int, high: int) -> int:
        """Both ends included."""
        return int(self.integers(low, high + 1))

    def pick(self, *choices: Choice) -> Choice:
        return choices[self.integers(len(choices))]

    def weighted(self, weights: dict[Choice, float]) -> Choice:
        shares = np.array([*weights.values()], float)
        return [*weights][self.choice(len(shares), p=shares / shares.sum())]

    def heights(self, count: int, low: float, high: float) -> np.ndarray:
        """A power law between two ends, from flat in the logarithm to mostly faint."""
        slope = self.pick(self.uniform(0.01, 0.2), *[self.uniform(0.2, 1.4)] * 3)
        return low * (1 - self.random(count) * (1 - (high / low) ** -slope)) ** (-1 / slope)

    def grain(self, shape: tuple[int, ...], sigma: float = 0) -> np.ndarray:
        """Gaussian noise of variance 1, correlated over `sigma` pixels."""
        noise = blur(self.standard_normal(shape, np.float32), sigma)
        return (noise / (noise.std() + 1e-9)).clip(-20, 20) if sigma else noise

    def clouds(self, shape: Shape, size: float) -> np.ndarray:
        """A smooth field of about variance 1."""
        coarse = self.standard_normal([int(side / size) + 2 for side in shape], np.float32)
        return resize(coarse[..., None], shape, Image.Resampling.BICUBIC)[..., 0]


def blur(image: np.ndarray, sigma: float | tuple[float, float]) -> np.ndarray:
    return np.asarray(ndimage.gaussian_filter(image.astype(np.float32), sigma, axes=(0, 1)))


def resize(image: np.ndarray, shape: Shape, how: Image.Resampling) -> np.ndarray:
    planes = (Image.fromarray(plane) for plane in np.moveaxis(image.astype(np.float32), 2, 0))
    return np.dstack([np.array(plane.resize(shape[::-1], how)) for plane in planes])


def as_bytes(image: np.ndarray) -> np.ndarray:
    return np.atleast_3d(np.rint(image).clip(0, 255).astype(np.uint8))


def as_pillow(image: np.ndarray) -> Image.Image:
    return Image.fromarray(image[..., 0] if image.shape[2] == 1 else image)


def as_jpeg(image: np.ndarray, quality: int, subsampling: int) -> np.ndarray:
    file = io.BytesIO()
    as_pillow(image).save(file, "JPEG", quality=quality, subsampling=subsampling)
    return np.atleast_3d(np.array(Image.open(file)))


def deposit(
    shape: Shape, y: np.ndarray, x: np.ndarray, amounts: np.ndarray, shared: bool
) -> np.ndarray:
    """Drop amounts at places between pixels: each into the nearest, or `shared` among four."""
    height, width = shape
    total = np.zeros(height * width)
    top, left = (np.floor(at) if shared else np.rint(at) for at in (y, x))
    for dy, dx in ((0, 0), (0, 1), (1, 0), (1, 1))[: 4 if shared else 1]:
        row, column = top + dy, left + dx
        share = (1 - abs(y - row)) * (1 - abs(x - column)) if shared else 1
        inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
        places = (row * width + column)[inside].astype(int)
        total += np.bincount(places, (amounts * share)[inside], height * width)
    return total.reshape(shape)
