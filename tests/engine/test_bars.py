"""A picture that was letterboxed, padded or masked after dense noise had spoilt it."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data as samples

import unsalt
from tests.support import psnr, text

GREY, COLOUR = samples.camera()[60:316, 120:376], samples.astronaut()[30:286, 130:386]
ROWS, COLUMNS = np.indices(GREY.shape)
BARS = {
    "thin": (ROWS < 3) | (ROWS > 249),
    "wide": (COLUMNS < 70) | (COLUMNS > 185),
    "gutter": abs(COLUMNS - 128) < 3,
    "round": np.hypot(ROWS - 128, COLUMNS - 128) > 118,
}
NOISES = {
    "salt and pepper": (0.6, [0, 255]),
    "dense": (0.85, [0, 255]),
    "salt": (0.6, [255]),
    "five": (0.45, [0, 64, 128, 192, 255]),
    "random": (0.3, range(256)),
}


def loss(clean, noisy, bars, value, **options):
    """In dB, against a repair of what is found in the frame without its bars."""
    framed, ideal = noisy.copy(), unsalt.detect(noisy).mask
    framed[bars], ideal[bars] = value, False
    result, best = unsalt.denoise(framed, **options), unsalt.restore(framed, mask=ideal)
    assert np.array_equal(result[bars], framed[bars])
    inside = ~ndimage.binary_dilation(bars, iterations=3)  # at a curved rim, either may be true
    return psnr(best[inside], clean[inside]) - psnr(result[inside], clean[inside])


@pytest.mark.parametrize(("density", "values"), NOISES.values(), ids=NOISES)
@pytest.mark.parametrize("bars", BARS.values(), ids=BARS)
@pytest.mark.parametrize("value", [0, 114, 255])
def test_the_noise_goes_and_the_bars_stay(value, bars, density, values):
    assert loss(GREY, unsalt.add_noise(GREY, density, values=values, seed=0), bars, value) < 1


def test_slivers_that_are_too_thin_to_hide_do_not_clear_the_noise():
    noisy = unsalt.add_noise(GREY, 0.6, values=[255], seed=0)
    noisy[np.hypot(ROWS - 128, COLUMNS - 128) > 125] = 114
    assert unsalt.detect(noisy).mask[(noisy == 255) & (GREY < 200)].mean() > 0.99


def test_bars_may_have_any_colour(backend):
    noisy = unsalt.add_noise(COLOUR, 0.6, seed=0)
    assert loss(COLOUR, noisy, BARS["wide"], (0, 0, 255), backend=backend) < 1


def test_a_speck_in_a_bar_goes_with_the_noise():
    noisy = unsalt.add_noise(GREY, 0.5, seed=0) * ~BARS["wide"]
    noisy[20::40, 30] = 255
    assert not unsalt.denoise(noisy)[BARS["wide"]].any()


@pytest.mark.parametrize("size", [9, 12, 16])
def test_print_is_no_noise_for_its_wide_margins(size):
    page = np.pad(text(size), 100, constant_values=255)
    assert not unsalt.detect(page).mask.any()
