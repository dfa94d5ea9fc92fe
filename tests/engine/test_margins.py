"""A blank margin changes little of what is found inside it."""

import numpy as np
import pytest
from skimage import data as samples

import unsalt

ROWS, COLUMNS = np.indices((320, 320))
SQUARE = (abs(ROWS - 160) < 90) & (abs(COLUMNS - 160) < 90)
DISC = np.hypot(ROWS - 160, COLUMNS - 160) < 110


def exposure():
    return np.random.default_rng(0).poisson(2000 + 2 * ROWS).astype(np.uint16)


@pytest.mark.parametrize("blank", [0, 2300, 65535])
@pytest.mark.parametrize("view", [SQUARE, DISC], ids=["square", "disc"])
def test_spots_go_from_a_narrow_field_of_view(backend, view, blank):
    dice = np.random.default_rng(1)
    heights = (dice.random(view.shape) < 0.02) * dice.integers(400, 3000, view.shape) * view
    clean = np.where(view, exposure(), blank).astype(np.uint16)
    assert not unsalt.detect(clean, backend=backend).mask.any()
    mask = unsalt.detect(clean + heights.astype(np.uint16), backend=backend).mask
    assert mask[heights > 0].mean() > 0.97
    assert mask[heights == 0].mean() < 0.002
    assert not mask[~view].any()


def test_a_hot_pixel_goes_from_the_margin_too_and_known_ones_stay_known(backend):
    noisy, hot = exposure() * DISC, np.zeros(DISC.shape, bool)
    hot[7::41, 9::37] = True
    noisy[hot] = 30000
    known = (ROWS < 3) & (COLUMNS < 50)
    assert np.array_equal(unsalt.detect(noisy, mask=known, backend=backend).mask, hot | known)


def test_a_mosaic_is_recognised_under_a_blank_top(backend):
    gains = np.tile([[0.5, 1], [1, 0.3]], (128, 128))
    raw = np.random.default_rng(0).poisson(20.0 * samples.camera()[::2, ::2] * gains + 100)
    raw[:90] = 0
    noisy = raw.astype(np.uint16)
    noisy[100::23, 5::17] = 16383
    auto, told = (unsalt.denoise(noisy, mosaic=how, backend=backend) for how in ("auto", "bayer"))
    assert np.array_equal(auto, told)
    assert auto.max() < 16383


@pytest.mark.parametrize("density", [0.95, 0.96, 0.97])
@pytest.mark.parametrize("value", [0, 77, 255])
def test_dense_noise_of_one_value_is_no_margin(tuned, value, density):
    clean = np.random.default_rng(0).normal(120 + samples.camera() / 3, 3).astype(np.uint8)
    clean = np.tile(clean, (2, 2))
    noisy = unsalt.add_noise(clean, density, values=[value], seed=0)
    assert unsalt.detect(noisy, backend=tuned).mask[noisy != clean].all()
