"""Salt and pepper that hits each channel apart, beside true white and black."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data as samples

import unsalt
from tests.support import text
from unsalt.detection import hues

pytestmark = pytest.mark.parametrize("flip", [0, 255], ids=["on white", "on black"])


def page(flip):
    """Soft print, in two inks."""
    grey = np.tile(text(13), (2, 1))
    colour = np.dstack([grey] * 3)
    colour[300:, :, 2] = 170 + grey[300:] // 3
    return colour ^ flip


def with_and_without(noisy):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hues, "suspect", lambda inquiry: None)
        without = unsalt.detect(noisy).mask
    return unsalt.detect(noisy).mask, without


@pytest.mark.parametrize("density", [0.005, 0.03, 0.1])
def test_print_loses_most_coloured_specks_and_few_more_good_pixels(flip, density):
    mask, without = with_and_without(
        noisy := unsalt.add_noise(clean := page(flip), density, seed=0)
    )
    plain, more = (abs(noisy - clean.astype(int)) > 40) & (noisy == 255 ^ flip), mask & ~without
    assert (plain & ~mask).sum() < (plain & ~without).sum() / 3
    assert (more & (noisy == clean)).sum() < more.sum() / 20


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_the_back_ends_agree(backend, flip, dtype):
    noisy = unsalt.add_noise(page(flip)[250:346, :128], 0.05, seed=0).astype(dtype)
    masks = (unsalt.detect(noisy, backend=each).mask for each in (backend, "numpy"))
    assert np.array_equal(*masks)


@pytest.mark.parametrize("step", [(0, 1), (1, 0), (1, 1)], ids=str)
def test_a_thin_mark_stays_though_noise_makes_its_colour_far_more_often(flip, step):
    clean, mark = page(flip), tuple(np.c_[[60, 350]] + np.outer(step, range(20)))
    clean[mark] = np.array([255, 0, 255]) ^ flip
    noisy = unsalt.add_noise(clean, 0.02, seed=0)
    mask, without = with_and_without(noisy)
    assert (mask & ~without & (noisy == clean))[mark].sum() <= 1  # an impulse may cut its end off


def test_saturated_points_on_a_blank_ground_are_left_to_the_judge(flip):
    dice = np.random.default_rng(0)
    points = (dice.random((300, 300, 3)) < 0.002) * dice.uniform(200, 1200, (300, 300, 3))
    clean = ndimage.gaussian_filter(points, (0.7, 0.7, 0)).clip(0, 255).astype(np.uint8) ^ flip
    mask, without = with_and_without(noisy := unsalt.add_noise(clean, 0.005, seed=1))
    assert without.any()
    assert np.array_equal(mask[noisy == 255 ^ flip], without[noisy == 255 ^ flip])


@pytest.mark.parametrize(("gain", "most"), [(1.2, 2e-4), (1.5, 1e-4)])
def test_pepper_casts_no_suspicion_on_highlights(flip, gain, most):
    clean = (samples.coffee()[:256, 100:400] * gain).clip(0, 255).astype(np.uint8) ^ flip
    noisy = unsalt.add_noise(clean, 0.03, values=[flip], seed=0)
    assert unsalt.detect(noisy).mask[noisy == 255 ^ flip].mean() < most


def test_a_higher_sensitivity_flags_no_less(flip):
    noisy = unsalt.add_noise(page(flip), 0.03, seed=0)
    wary, usual, keen = (unsalt.detect(noisy, sensitivity=each).mask for each in (0.25, 1, 3))
    assert (wary <= usual).all()
    assert (usual <= keen).all()
