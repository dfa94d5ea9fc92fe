"""Salt and pepper, with a few pixels that lie far outside its range."""

import numpy as np
import pytest
from skimage import data as samples

import unsalt

CLEAN = samples.astronaut()[300:428, 300:428, 1]
STORED = {
    "a hot float": (lambda image: (image / 255).astype(np.float32), 10),
    "no data": (lambda image: image / 255, -9999),
    "bytes in 16 bits": (lambda image: image.astype(np.uint16), 65535),
    "12 bits": (lambda image: (image * (4095 / 255)).round().astype(np.uint16), 65535),
}


@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.parametrize("density", [0.02, 0.4, 0.9])
@pytest.mark.parametrize(("store", "value"), STORED.values(), ids=STORED)
def test_they_go_and_hide_no_noise(store, value, density, count):
    noisy, far = store(unsalt.add_noise(CLEAN, density, seed=0)), np.zeros(CLEAN.shape, bool)
    far.flat[np.random.default_rng(0).choice(far.size, count, replace=False)] = True
    noisy[far] = value
    found = unsalt.detect(noisy)
    assert np.array_equal(found.mask, unsalt.detect(noisy, mask=far).mask)
    assert found.mask[noisy != store(CLEAN)].mean() > 0.9


@pytest.mark.parametrize("polarity", ["bright", "dark"])
def test_polarity_says_which_go(backend, polarity):
    noisy = unsalt.add_noise(CLEAN, 0.4, seed=0).astype(np.int16)
    noisy[20, 20], noisy[90, 70] = 9999, -9999
    mask = unsalt.detect(noisy, polarity=polarity, backend=backend).mask
    assert (mask[20, 20], mask[90, 70]) == (polarity == "bright", polarity == "dark")


def test_an_area_of_no_data_stays():
    noisy = unsalt.add_noise(CLEAN, 0.1, seed=0).astype(np.int16)
    noisy[40:51, 40:51] = -9999
    mask = unsalt.detect(noisy).mask
    assert not mask[41:50, 41:50].any()
    assert mask[(noisy != CLEAN) & (noisy >= 0)].mean() > 0.9


def test_alone_they_are_spots():
    frame = samples.camera()[:256, :256].clip(0, 205).astype(np.uint16)
    frame[100, 100] = 4000
    found = unsalt.detect(frame[64:192, :128])
    assert (found.count, found.kind) == (1, "spots")


def test_a_low_sensitivity_keeps_glints():
    frame = samples.camera().clip(0, 200).astype(np.uint16) * 16
    frame[50:52, 60:62] = frame[200:202, 30:32] = 4200
    assert [unsalt.detect(frame, sensitivity=each).count for each in (0.1, 1)] == [0, 8]
