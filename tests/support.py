"""Images and measures that many tests use."""

import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import unsalt

ROOT = Path(__file__).parents[1]


def require(found, what):
    """Skip a test for want of something, except in CI, where that is a failure."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found


def data_folder():
    folder = os.environ.get("UNSALT_TEST_DATA")
    require(folder and Path(folder, "paper").is_dir(), "the test images, named by UNSALT_TEST_DATA")
    return Path(folder)


def read(path):
    with Image.open(path) as image:
        return np.array(image)


def psnr(image, truth, peak=255):
    error = np.mean((np.asarray(image, float) - truth) ** 2)
    return 10 * np.log10(peak**2 / max(error, 1e-12))


def picture(height=64, width=96):
    """Waves and an edge, from 30 to 220."""
    y, x = np.mgrid[:height, :width]
    return (110 + 70 * np.sin(x / 9) * np.cos(y / 13) + 35 * (x > y + 5)).astype(np.uint8)


def text(size):
    page = Image.new("L", (400, 240), 255)
    for line in range(12):
        words = f"Line {line}. It is 3.14: quick, jumpy foxes; i.e. fine..."
        ImageDraw.Draw(page).text((8, 8 + 18 * line), words, 0, ImageFont.load_default(size))
    return np.array(page)


def sensor_frame(seed=0, side=200):
    """A smooth 16-bit frame with photon noise."""
    y, x = np.mgrid[:side, :side]
    smooth = 8000 + 3000 * np.sin(x / 40) * np.cos(y / 55)
    return np.random.default_rng(seed).poisson(smooth).astype(np.uint16)


def plot(side=360, curves=6, ground=255, inks=(40, 90, 150)):
    """Smooth curves with soft edges, as a plotting program draws them."""
    sheet, x = Image.new("L", (2 * side, 2 * side), ground), np.arange(2 * side)
    for n in range(curves):
        y = side * (1 + 0.8 * np.sin(x / side * (1 + n / 2) + n))
        ImageDraw.Draw(sheet).line([*zip(x.tolist(), y.tolist(), strict=True)], inks[n % 3], 6)
    return np.array(sheet.reduce(2))


def loss(clean, noisy):
    """In dB, against a repair of the true mask."""
    best = psnr(unsalt.restore(noisy, noisy != clean), clean)
    return best - psnr(unsalt.denoise(noisy), clean)
