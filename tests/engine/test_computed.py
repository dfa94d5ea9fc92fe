"""The lone pixels of a picture that a program has computed are results, and no noise."""

import numpy as np
import pytest
from PIL import Image
from skimage import data as samples
from skimage import filters, morphology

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


@pytest.mark.parametrize(
    ("compute", "most"), [(beside_its_dither, 2), (thresholded, 0), (skeleton, 0)]
)
def test_it_is_seldom_taken_for_noisy(compute, most):
    assert sum(unsalt.detect(compute(piece)).count > 0 for piece in PIECES) <= most


def test_specks_are_still_found_in_most_thresholded_pictures():
    noisy = (unsalt.add_noise(thresholded(piece), 0.01, seed=0) for piece in PIECES)
    assert np.mean([unsalt.detect(each).count > 0 for each in noisy]) > 2 / 3
