"""A channel without a picture: an opaque alpha, or the unused colour of a picture of two dyes."""

import numpy as np
import pytest
from skimage import data as samples

import unsalt
from tests.support import psnr

PICTURE = samples.astronaut()[30:222, 130:322]
DENSITIES = [0.02, 0.11, 0.3, 0.6]


def with_blank(picture, at, value):
    return np.insert(picture, at, value, axis=2)


@pytest.mark.parametrize("density", DENSITIES)
@pytest.mark.parametrize(("colours", "at", "value"), [(3, 3, 255), (2, 2, 0), (2, 1, 0), (1, 0, 9)])
def test_the_others_fare_as_they_would_without_it(backend, colours, at, value, density):
    noisy = unsalt.add_noise(PICTURE[..., :colours], density, seed=1)
    frame = with_blank(noisy, at, value)
    found, alone = (unsalt.detect(each, backend=backend).mask for each in (frame, noisy))
    assert np.array_equal(found, with_blank(alone, at, False))
    restored, alone = (unsalt.denoise(each, backend=backend) for each in (frame, noisy))
    assert abs(restored - with_blank(alone, at, value).astype(int)).max() <= 1


@pytest.mark.parametrize("density", DENSITIES)
@pytest.mark.parametrize(("colours", "value"), [(3, 255), (2, 0), (2, 255), (1, 128)])
def test_it_loses_the_noise_that_the_others_have(backend, colours, value, density):
    picture = PICTURE[..., :colours]
    noisy = unsalt.add_noise(with_blank(picture, colours, value), density, seed=1)
    restored, alone = unsalt.denoise(noisy, backend=backend), unsalt.denoise(noisy[..., :colours])
    assert (restored[..., colours] == value).all()
    assert psnr(restored[..., :colours], picture) > psnr(alone, picture) - 0.1


@pytest.mark.parametrize("density", DENSITIES)
@pytest.mark.parametrize(("colours", "value"), [(2, 0), (3, 255)])
def test_a_few_odd_pixels_save_no_noise_and_cost_no_ground(colours, value, density):
    clean = with_blank(samples.astronaut()[:320, 80:400, :colours], colours, value)
    clean[100, 100:103, colours] = 1
    restored = unsalt.denoise(unsalt.add_noise(clean, density, seed=1))
    assert (restored != clean)[..., colours].sum() < 50


@pytest.mark.parametrize(
    ("density", "values"), [(0, [0]), (0.2, [0, 255]), (0.2, range(256))], ids=str
)
def test_sparse_counts_stay_whatever_noise_the_others_have(density, values):
    counts = np.random.default_rng(0).poisson(0.05, PICTURE.shape[:2]).clip(0, 2)
    noisy = unsalt.add_noise(PICTURE[..., :2], density, values=values, seed=1)
    assert np.array_equal(unsalt.denoise(with_blank(noisy, 2, counts))[..., 2], counts)


def test_a_dithered_channel_stays_beside_far_thinner_noise():
    dots = (np.random.default_rng(0).random(PICTURE.shape[:2]) < 0.2) * 255
    noisy = unsalt.add_noise(PICTURE[..., :2], 0.02, seed=1)
    assert np.array_equal(unsalt.denoise(with_blank(noisy, 2, dots))[..., 2], dots)


@pytest.mark.parametrize("density", [0, 0.3])
@pytest.mark.parametrize(("share", "values"), [(0.02, (0, 1)), (0.7, (0, 1)), (0.1, (200, 0))])
def test_so_does_a_mask_of_values_that_their_noise_lacks(share, values, density):
    flags = np.take(values, (np.random.default_rng(5).random(PICTURE.shape[:2]) < share) * 1)
    frame = with_blank(unsalt.add_noise(PICTURE, density, seed=1), 3, flags)
    assert not unsalt.detect(frame).mask[..., 3].any()


def test_holes_in_the_alpha_of_a_clean_picture_stay_with_a_note():
    holes = np.random.default_rng(5).random(PICTURE.shape[:2]) < 0.1
    frame = with_blank(PICTURE, 3, ~holes * 255)
    found = unsalt.detect(frame)
    assert found.count == 0
    assert "detector=outliers" in found.planes[3].notes[0]
    assert unsalt.detect(frame, detector="outliers").mask[holes, 3].mean() > 0.9


@pytest.mark.parametrize(("polarity", "value"), [("bright", 255), ("dark", 0)])
def test_polarity_holds_in_it(polarity, value):
    noisy = unsalt.add_noise(with_blank(PICTURE[..., :2], 2, 128), 0.2, seed=1)
    found = unsalt.detect(noisy, polarity=polarity)
    assert np.array_equal(found.mask[..., 2], noisy[..., 2] == value)


@pytest.mark.parametrize("density", [0.02, 0.3])
@pytest.mark.parametrize("mark", [np.s_[100], np.s_[:, 7], np.s_[50:60, 50:60]], ids=str)
def test_a_mark_in_it_stays(mark, density):
    clean = with_blank(PICTURE[..., :2], 2, 0)
    clean[..., 2][mark] = 255
    noisy = unsalt.add_noise(clean, density, seed=1)
    assert (unsalt.detect(noisy).mask & (noisy == 255))[..., 2][mark].mean() < 0.02


def test_each_frame_of_a_stack_has_its_own():
    frames = [with_blank(PICTURE[..., :2], 2, 0), PICTURE, with_blank(PICTURE[..., 1:], 0, 255)]
    noisy = unsalt.add_noise(np.stack(frames), 0.3, seed=1)
    each = [unsalt.detect(frame).mask for frame in noisy]
    assert np.array_equal(unsalt.detect(noisy, frames="alone").mask, each)
