"""The lone pixels of a picture that a program has computed are results, and no noise."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data as samples
from skimage import feature, filters, morphology

import unsalt

NAMES = "camera", "coins", "moon", "astronaut", "coffee", "chelsea", "rocket", "brick", "text"
PICTURES = [np.array(Image.fromarray(getattr(samples, name)()).convert("L")) for name in NAMES]
PIECES = [grey[:side, -side:] for grey in PICTURES for side in (160, 300)]


def beside_its_dither(grey):
    return np.hstack([grey, np.array(Image.fromarray(grey).convert("1").convert("L"))])


def thresholded(grey):
    return (grey > filters.threshold_otsu(grey)) * np.uint8(255)


def skeleton(grey):
    return morphology.skeletonize(thresholded(grey) > 0) * np.uint8(255)


def skeleton_with_widths(grey):
    return skeleton(grey) / 255 * ndimage.distance_transform_edt(thresholded(grey))


def edges_with_slopes(grey):
    return feature.canny(grey, 1.5) * ndimage.gaussian_gradient_magnitude(grey / 255, 1.5)


@pytest.mark.parametrize(
    ("compute", "most"),
    [
        (beside_its_dither, 2),
        (thresholded, 0),
        (skeleton, 0),
        (skeleton_with_widths, 2),
        (edges_with_slopes, 2),
    ],
)
def test_it_is_seldom_taken_for_noisy(compute, most):
    assert sum(unsalt.detect(compute(piece)).count > 0 for piece in PIECES) <= most


def test_specks_are_still_found_in_most_thresholded_pictures():
    noisy = (unsalt.add_noise(thresholded(piece), 0.01, seed=0) for piece in PIECES)
    assert np.mean([unsalt.detect(each).count > 0 for each in noisy]) > 2 / 3


def test_a_dither_of_a_dark_picture_is_seldom_taken_for_salt():
    darks = ((8 + 120 * (piece / 255) ** 4).astype(np.uint8) for piece in PIECES)
    chances = np.random.default_rng(0).integers(0, 255, (300, 300))
    dithers = [(dark > chances[: len(dark), : dark.shape[1]]) * np.uint8(255) for dark in darks]
    assert sum(unsalt.detect(each).count > 0 for each in dithers) <= 2


@pytest.mark.parametrize("name", ["camera", "grass", "moon", "brick"])
def test_noise_in_one_patch_of_a_large_frame_is_not_taken_for_such_a_panel(name):
    clean = np.tile(getattr(samples, name)(), (2, 2))
    noisy, patch = clean.copy(), np.s_[330:458, 330:458]
    noisy[patch] = unsalt.add_noise(clean[patch], 0.1, seed=0)
    assert unsalt.detect(noisy).mask[noisy != clean].mean() > 0.8
