"""Real and realistic images of the kinds that users bring, and how a result on one is scored."""

import csv
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy.ndimage import median_filter

MEASURED = 5e-4  # a real exposure may hold true hot pixels, so this share of it may change
MARGIN, WIDE_MARGIN = 1.1, 1.5  # over the median's error; wide where that leaves under 1%
FLOOR = 0.25  # in a mean, no case counts as better than this


@dataclass(frozen=True)
class Case:
    kind: str
    name: str
    image: np.ndarray
    truth: np.ndarray | None  # None if the image is good as it is
    allowance: float  # the share of a good image that may change

    @cached_property
    def peer(self) -> float:
        return best_median(self.image, self.truth)

    def score(self, result: np.ndarray) -> tuple[bool, float]:
        """Whether it passes, and the share changed or the error over the best median's."""
        if self.truth is None:
            changed = float(np.mean(result != self.image))
            return changed <= self.allowance, changed
        ratio = rms(result, self.truth) / self.peer
        nearly_all = self.peer < rms(self.image, self.truth) / 100
        return ratio <= (WIDE_MARGIN if nearly_all else MARGIN), ratio


def load(folder: Path) -> list[Case]:
    def read(name: str) -> np.ndarray:
        if name.endswith(".tif"):
            return tifffile.imread(folder / name)
        with Image.open(folder / name) as image:
            return np.array(image)

    with (folder / "cases.csv").open() as file:
        return [
            Case(
                row["kind"],
                Path(row["file"]).stem,
                read(row["file"]),
                read(row["truth"]) if "." in row["truth"] else None,
                MEASURED * (row["truth"] == "measured"),
            )
            for row in csv.DictReader(file)
        ]


def rms(image: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((image.astype(float) - truth) ** 2)))


def mean_ratio(ratios: list[float]) -> float:
    return float(np.exp(np.log(np.maximum(ratios, FLOOR)).mean()))


def best_median(noisy: np.ndarray, truth: np.ndarray) -> float:
    """The least RMS error of a thresholded median, over sizes, sides and every threshold."""
    noisy = noisy.astype(float)
    before, saved = (noisy - truth) ** 2, 0.0
    medians = (median_filter(noisy, size, axes=(0, 1)) for size in (3, 5, 7))
    for median, side in product(medians, (np.positive, np.negative, np.abs)):
        _, ranks = np.unique(side(noisy - median), return_inverse=True)
        gains = np.bincount(ranks.ravel(), (before - (median - truth) ** 2).ravel())
        saved = max(saved, gains[::-1].cumsum().max())
    return float(np.sqrt(max(before.sum() - saved, 1) / before.size))
