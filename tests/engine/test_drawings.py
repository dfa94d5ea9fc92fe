"""Dense noise on a picture that is mostly one tone, and the clean frames that look like it."""

import numpy as np
import pytest
from skimage import data as samples

import unsalt
from tests.support import loss, picture, plot, psnr
from unsalt.backends import open_cpu
from unsalt.detection.reading import survey


@pytest.mark.parametrize("density", [0.7, 0.9, 0.95])
@pytest.mark.parametrize(
    ("ground", "values"), [(255, [0]), (0, [255]), (230, [0]), (255, [60]), (255, [7, 23, 30])]
)
def test_a_plot_is_told_from_the_noise_on_it(ground, values, density):
    clean = plot(ground=ground)
    noisy = unsalt.add_noise(clean, density, values=values, seed=0)
    assert np.array_equal(unsalt.detect(noisy).mask, noisy != clean)


@pytest.mark.parametrize("scale", [np.uint16(257), np.float32(1 / 255)])
def test_in_other_types_too(scale):
    noisy = unsalt.add_noise(plot(), 0.9, values=[0], seed=0)
    assert np.array_equal(unsalt.detect(noisy * scale).mask, noisy == 0)


def test_ink_may_have_the_value_of_the_noise():
    clean = plot(inks=(0, 0, 120))
    noisy = unsalt.add_noise(clean, 0.9, values=[0], seed=0)
    assert not unsalt.detect(noisy).mask[noisy > 0].any()
    assert psnr(unsalt.denoise(noisy), clean) > 15


def test_a_large_frame_with_few_marks_is_counted_more_closely():
    clean = plot(1200, curves=3)
    noisy = unsalt.add_noise(clean, 0.95, values=[0], seed=0)
    assert np.array_equal(unsalt.detect(noisy).mask, noisy == 0)


def test_a_channel_with_few_marks_follows_the_others():
    clean = np.dstack([plot(), plot(), np.full((360, 360), 255, np.uint8)])
    clean[:6, :6, 2] = np.arange(100, 136).reshape(6, 6)
    noisy = unsalt.add_noise(clean, 0.9, values=[0], seed=0)
    assert np.array_equal(unsalt.detect(noisy).mask, noisy == 0)


@pytest.mark.parametrize("flip", [0, 255])
def test_a_ground_survives_unequal_salt_and_pepper(flip):
    clean = plot(curves=4) ^ flip
    values = [flip, flip, flip, 255 - flip]
    noisy = unsalt.add_noise(clean, 0.7, values=values, seed=0)
    assert np.mean(unsalt.denoise(noisy)[clean == 255 - flip] == 255 - flip) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_all_channels_at_once_leaves_no_blots(seed):
    clean = np.full((200, 280, 3), 255, np.uint8)
    clean[70:134, 90:186] = picture()[..., None]
    noisy = clean * (np.random.default_rng(seed).random((200, 280, 1)) > 0.9)
    assert loss(clean, noisy) < 0.1


def test_a_frame_around_such_noise_does_not_hide_it():
    clean = samples.astronaut()[::2, ::2]
    noisy = clean * (np.random.default_rng(1).random((256, 256, 1)) >= 0.9)
    clean, noisy = (
        np.pad(each, [(40,), (40,), (0,)], constant_values=255) for each in (clean, noisy)
    )
    assert unsalt.detect(noisy).mask[noisy != clean].mean() > 0.97


@pytest.mark.parametrize("seed", range(3))
def test_a_channel_without_a_picture_does_not_save_the_noise_of_the_others(seed):
    clean = np.dstack([samples.astronaut()[::2, ::2], np.full((256, 256), 255, np.uint8)])
    noisy = unsalt.add_noise(clean, 0.1, values=range(256), seed=seed)
    noisy = unsalt.add_noise(noisy, 0.4, seed=seed + 9)
    mask = unsalt.detect(noisy).mask
    assert mask[..., :3][((noisy == 0) & (clean > 50))[..., :3]].mean() > 0.9
    assert mask[..., 3][noisy[..., 3] == 255].mean() < 0.05


@pytest.mark.parametrize("over", [False, True], ids=["under the salt", "over it"])
@pytest.mark.parametrize("density", [0.05, 0.1, 0.2])
def test_a_black_ground_is_no_pepper(density, over):
    clean = plot(curves=1, ground=0)
    noisy = unsalt.add_noise(clean, density, values=[255], seed=0)
    noisy = np.where(over & (clean > 0), clean, noisy)
    assert unsalt.detect(noisy).mask[noisy == 0].mean() < 1e-4


def test_stray_greys_are_no_marks():
    noisy = unsalt.add_noise(np.zeros((300, 300), np.uint8), 0.08, values=[255], seed=0)
    noisy = unsalt.add_noise(noisy, 0.01, values=range(1, 255), seed=1)
    assert unsalt.detect(noisy).mask[noisy == 0].mean() < 0.01


@pytest.mark.parametrize("strays", [0.003, 0.01, 0.1])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("flip", [0, 255])
def test_a_blank_is_never_repaired_from_stray_values(flip, seed, strays):
    noisy = unsalt.add_noise(np.zeros((300, 300), np.uint8), 0.25, values=[255], seed=seed)
    noisy = unsalt.add_noise(noisy, strays, values=range(1, 255), seed=9)
    assert unsalt.detect(noisy ^ flip).mask[noisy == 0].mean() < 0.05


@pytest.mark.parametrize(("on_marks", "lies_under"), [(0.8, True), (0.7, False)])
def test_a_value_that_avoids_the_marks_may_belong_to_the_picture(on_marks, lies_under):
    clean = plot()
    hit = np.random.default_rng(0).random(clean.shape) < np.where(clean < 255, on_marks, 0.8)
    planes = (clean * ~hit)[None]
    (found,) = survey(open_cpu(), planes, np.zeros(planes.shape, bool), True)
    assert found.on_a_drawing == lies_under


@pytest.mark.parametrize("seed", range(4))
def test_a_flat_tone_between_darker_and_lighter_specks_is_no_noise(seed):
    sides = np.repeat([-1, 0, 1], [200, 4, 36])
    specks = np.random.default_rng(seed).random((240, 240)) < 0.08
    frame = (127 + 127 * sides * specks).astype(np.uint8)
    assert not unsalt.detect(frame).mask[frame == 127].any()


@pytest.mark.parametrize("depth", [0.2, 0.5, 0.8])
def test_single_photons_are_as_common_in_shade_as_in_light_and_stay(depth):
    light = np.exp(depth * (picture(300, 300) - 110.0) / 70)
    counts = np.random.default_rng(0).poisson(light).astype(np.uint8)
    assert not unsalt.detect(counts).mask.any()
