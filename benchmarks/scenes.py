"""Stacks with a known truth, for measuring what neighbouring frames bring."""

from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

FRAMES, SIDE = 7, 256


def textured(picture: np.ndarray, speed: float, seed: int = 0) -> np.ndarray:
    """A photograph in photons, which moves by `speed` pixels a frame."""
    steps = (speed * n * np.array([0.6, 0.8]) for n in range(FRAMES))
    light = [ndimage.shift(picture * 40.0 + 1000, -step, order=1, mode="mirror") for step in steps]
    return np.random.default_rng(seed).poisson(np.array(light)[:, :SIDE, :SIDE])


def starry(width: float, seed: int = 0) -> np.ndarray:
    generator, (y, x) = np.random.default_rng(seed), np.ogrid[:SIDE, :SIDE]
    light = np.full((SIDE, SIDE), 300.0)
    for (down, across), peak in zip(
        generator.uniform(0, SIDE, (200, 2)), np.geomspace(100, 20000, 200), strict=True
    ):
        light += peak * np.exp(-((y - down) ** 2 + (x - across) ** 2) / (2 * width**2))
    return generator.poisson(light, (FRAMES, SIDE, SIDE))


def spotted(truth: np.ndarray, data: Path) -> np.ndarray:
    """Each frame gets the spots of another part of a real dark frame."""
    dark = tifffile.imread(data / "neutron" / "dark-frame.tif").astype(float)
    excess = dark - np.median(dark)
    spots = (
        (excess * (excess > 50)).reshape(2, SIDE, -1, SIDE).swapaxes(1, 2).reshape(-1, SIDE, SIDE)
    )
    spots = spots[: len(truth), : truth.shape[1], : truth.shape[2]]
    return np.minimum(truth + spots, 65535).astype(np.uint16)
