"""A frame is cleaned as well when its spots are dark: in a negative, or in an absorbance."""

import numpy as np
import pytest
from scipy import ndimage

import unsalt
from tests.support import picture, sensor_frame

NEGATIVES = {
    "negated": lambda image: -image.astype(np.float32),
    "inverted": lambda image: 65535 - image,
    "absorbance": lambda image: -np.log(image / np.float32(12000)),
}


def struck():
    """A frame with long, uneven tracks, and where they are."""
    dice, clean = np.random.default_rng(0), sensor_frame()
    tracks = ndimage.binary_dilation(dice.random(clean.shape) < 4e-4, np.eye(14) + np.eye(14, k=1))
    return clean + (tracks * dice.integers(3000, 6000, clean.shape)).astype(np.uint16), tracks


@pytest.mark.parametrize("form", NEGATIVES)
def test_dark_tracks_go(backend, form):
    noisy, tracks = struck()
    mask = unsalt.detect(NEGATIVES[form](noisy), backend=backend).mask
    assert mask[tracks].mean() > 0.99
    assert mask[~tracks].mean() < 0.001


@pytest.mark.parametrize("form", NEGATIVES)
def test_polarity_still_means_the_frames_own_dark_and_bright(form):
    noisy, tracks = struck()
    dark, bright = (
        unsalt.detect(NEGATIVES[form](noisy), polarity=side).mask for side in ("dark", "bright")
    )
    assert dark[tracks].mean() > 0.99
    assert not bright[tracks].any()


@pytest.mark.parametrize("form", NEGATIVES)
def test_dark_photons_stay(form):
    for seed in range(12):
        dice = np.random.default_rng(seed)
        photons = dice.poisson(picture(160, 160) * dice.uniform(2e-4, 5e-3))
        frame = dice.gamma(photons, 100) + dice.normal(500, 10, photons.shape)
        assert unsalt.detect(NEGATIVES[form](frame.astype(np.uint16))).count == 0


@pytest.mark.parametrize("depth", [1e7, 1e30])
def test_one_cold_pixel_hides_no_bright_spots(backend, depth):
    dice, frame = np.random.default_rng(0), sensor_frame().astype(np.float32)
    spots = ndimage.binary_dilation(dice.random(frame.shape) < 0.002, np.ones((2, 2)))
    frame += spots * dice.uniform(600, 3000, frame.shape)
    frame[100, 100] = -depth
    mask = unsalt.detect(frame, backend=backend).mask
    assert mask[100, 100]
    assert mask[spots].mean() > 0.95


def test_holes_of_zeros_do_not_turn_a_map_of_depths(backend):
    dice = np.random.default_rng(0)
    holes = ndimage.binary_dilation(dice.random((200, 200)) < 5e-4, np.ones((3, 6)))
    assert unsalt.detect(sensor_frame() * ~holes, backend=backend).count == 0
