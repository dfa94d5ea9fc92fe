"""Values of any size: at the limits of their type, corrupted, or far beyond all the others."""

import numpy as np
import pytest
from skimage import data as samples

import unsalt

PHOTO = samples.camera()[100:260, 150:310]
ROWS, COLUMNS = np.indices(PHOTO.shape)
GAPS = (abs(ROWS - 60) < 9) | (abs(COLUMNS - 100) < 5)  # between a detector's modules
HOT = (np.random.default_rng(1).random(PHOTO.shape) < 0.002) & ~GAPS


def counts(dtype, photons=20):
    return np.random.default_rng(0).poisson(photons * (0.5 + COLUMNS / 160)).astype(dtype)


def with_hot_pixels(frame):
    return frame + (HOT * (400 + 10 * ROWS)).astype(frame.dtype)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("values", [(0, 255), (0, 90, 255), range(256)], ids=len)
def test_a_picture_that_fills_the_range_of_its_type_is_cleaned(backend, dtype, values):
    noisy = unsalt.add_noise(PHOTO, 0.1, values=values, seed=0)
    top = float(np.finfo(dtype).max)
    result = unsalt.denoise(((noisy / 127.5 - 1) * top).astype(dtype), backend=backend)
    assert ((result / top + 1) * 127.5 - PHOTO).std() < 0.2 * (noisy - 1.0 * PHOTO).std()


def test_few_tones_that_fill_the_range_of_float64_stay(backend):
    tones = (PHOTO // 64 / 1.5 - 1) * np.finfo(float).max
    assert unsalt.detect(tones, backend=backend).count == 0


def test_a_blank_frame_at_the_limit_of_float64_is_repaired(backend):
    blank = np.full(PHOTO.shape, np.finfo(float).max)
    assert np.array_equal(unsalt.restore(blank * ~HOT, HOT, backend=backend), blank)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("density", [0.005, 0.06])
def test_overwritten_floats_that_dwarf_the_picture_go(backend, dtype, density):
    dice, noisy = np.random.default_rng(0), (PHOTO / 255).astype(dtype)
    hit = dice.random(PHOTO.shape) < density
    noisy[hit] = np.frombuffer(dice.bytes(hit.sum() * noisy.itemsize), dtype)
    result = unsalt.denoise(noisy, backend=backend)
    assert abs(result).max() < 100  # a few that are near the picture may stay
    assert np.count_nonzero(result[~hit] != noisy[~hit]) < 10


@pytest.mark.parametrize(("dtype", "bits"), [("f4", 0x7F800001), ("f8", 0x7FF0000000000001)])
def test_a_signalling_nan_is_repaired_like_any_other(backend, dtype, bits):
    quiet, hit = PHOTO.astype(dtype), np.random.default_rng(0).random(PHOTO.shape) < 0.05
    signalling = quiet.copy()
    quiet[hit], signalling.view(dtype.replace("f", "u"))[hit] = np.nan, bits
    assert np.array_equal(*(unsalt.denoise(x, backend=backend) for x in (quiet, signalling)))


@pytest.mark.parametrize("photons", [0.02, 20])
@pytest.mark.parametrize(
    "mark", [np.uint32(2**32 - 1), np.int32(2**31 - 1), np.float32(2**32 - 1)], ids=str
)
def test_gaps_at_a_counters_ceiling_mean_no_data(backend, mark, photons):
    clean = np.where(GAPS, mark, counts(mark.dtype, photons))
    clean[100, 20] = mark  # a pixel that the detector has masked
    assert np.array_equal(unsalt.denoise(clean, backend=backend), clean)
    result = unsalt.denoise(with_hot_pixels(clean), backend=backend)
    assert np.array_equal(result == mark, clean == mark)
    assert result[clean != mark].max() < 100


def test_white_in_32_bits_is_no_gap():
    picture = np.where(GAPS, 255, PHOTO).astype(np.uint32) * np.uint32(0x01010101)
    result = unsalt.denoise(np.where(HOT, np.uint32(2**32 - 1), picture))
    assert (result[HOT & (PHOTO < 200)] < 2**32 - 1).all()


@pytest.mark.parametrize("dtype", [np.int32, np.float32])
def test_an_area_that_dwarfs_the_rest_hides_no_hot_pixels(backend, dtype):
    clean = np.where(GAPS, dtype(1e8), counts(dtype))
    mask = unsalt.detect(with_hot_pixels(clean), backend=backend).mask
    assert mask[HOT].mean() > 0.95
    assert np.count_nonzero(mask & ~HOT) < 5


def test_photons_among_errors_of_rounding_stay(backend):
    photons = np.random.default_rng(0).poisson(0.2, PHOTO.shape)
    assert unsalt.detect(np.fft.ifft2(np.fft.fft2(photons)).real, backend=backend).count == 0


def test_saturation_at_a_counters_ceiling_is_no_gap():
    glow = 30 + 2e5 * np.exp(-((np.hypot(ROWS - 80, COLUMNS - 80) / 25) ** 2))
    clean = np.random.default_rng(0).poisson(glow).clip(0, 65535).astype(np.uint32) * 65537
    salt = HOT & (glow < 1000)
    assert unsalt.detect(np.where(salt, np.uint32(2**32 - 1), clean)).mask[salt].all()


def test_a_picture_that_dwarfs_its_smooth_surroundings_stays():
    frame = 1e-3 + 1e-8 * (COLUMNS - 80.0) ** 2
    for name in ("grass", "gravel", "brick", "text", "camera", "coins", "page"):
        frame[40:120, 40:120] = getattr(samples, name)()[90:170, 100:180] / 255
        assert unsalt.detect(frame).count == 0


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_stack_that_fills_the_range_of_its_type_is_cleaned(dtype):
    noisy = np.stack([unsalt.add_noise(PHOTO, 0.05, values=range(256), seed=n) for n in range(5)])
    top = float(np.finfo(dtype).max)
    result = unsalt.denoise(((noisy / 128 - 1) * top).astype(dtype), channel_axis=None)
    assert ((result / top + 1) * 128 - PHOTO).std() < 0.3 * (noisy - 1.0 * PHOTO).std()
