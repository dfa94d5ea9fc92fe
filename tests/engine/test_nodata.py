"""A number that stands for "no data" is treated as NaN is when it is kept."""

import numpy as np
import pytest
from scipy import ndimage

import unsalt

ROWS, COLUMNS = np.indices((160, 160))
SEA = COLUMNS + 0.6 * ROWS < 70
SPIKED = (np.random.default_rng(1).random(SEA.shape) < 0.01) & ~SEA
MARKS = [
    np.float32(-9999),
    np.finfo(np.float32).min,
    np.float32(9.96921e36),
    np.finfo(np.float64).min,
    np.int16(-32768),
    np.int32(-(2**31)),
]


def terrain(mark, seed=0):
    dice = np.random.default_rng(seed)
    hills = 8000 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SEA.shape), 12)
    heights = (800 + hills + dice.normal(0, 1, SEA.shape)).astype(mark.dtype)
    heights[SEA] = mark
    return heights


def spiked(heights):
    return heights + (SPIKED * (60 + ROWS)).astype(heights.dtype)


@pytest.mark.parametrize("mark", MARKS, ids=str)
def test_spikes_go_and_the_mark_neither_changes_nor_leaks(backend, mark):
    clean = terrain(mark)
    clean[100, 100] = mark  # alone, it still means no data
    assert np.array_equal(unsalt.denoise(clean, backend=backend), clean)
    found = unsalt.detect(spiked(clean), backend=backend)
    assert found.mask[SPIKED].mean() > 0.99
    assert f"values={mark!s} " in found.notes[-1]
    for result in (
        unsalt.denoise(spiked(clean), backend=backend),
        unsalt.restore(spiked(clean), found.mask, backend=backend),
    ):
        assert np.array_equal(result == mark, clean == mark)
        assert abs(result[found.mask] - clean[found.mask]).max() < 30


@pytest.mark.parametrize("mark", MARKS, ids=str)
def test_the_advice_in_the_note_fills_it_in(backend, mark):
    clean = terrain(mark)
    result = unsalt.denoise(clean, values=[float(str(mark))], backend=backend)
    assert clean[~SEA].min() <= result.min() <= result.max() <= clean[~SEA].max()


def test_a_mask_fills_in_just_its_own_part_and_protect_still_wins(backend):
    clean, bay = terrain(MARKS[0]), SEA & (ROWS > 80)
    result = unsalt.denoise(spiked(clean), mask=bay, protect=ROWS > 100, backend=backend)
    assert np.array_equal(result == -9999, SEA & (~bay | (ROWS > 100)))
    assert np.array_equal(result[101:], spiked(clean)[101:])


def test_a_band_or_a_frame_with_no_data_at_all_is_no_error(backend):
    clean = np.stack([terrain(MARKS[0], seed) for seed in range(4)])
    clean[2] = -9999
    hit = (np.random.default_rng(2).random(clean.shape) < 0.01) & (clean != -9999)
    noisy = clean + hit * np.float32(150)
    for axis in (0, None):
        for result in (
            unsalt.denoise(noisy, channel_axis=axis, backend=backend),
            unsalt.restore(noisy, hit, channel_axis=axis, backend=backend),
        ):
            assert np.array_equal(result == -9999, clean == -9999)
            assert abs(result - clean).max() < 30


@pytest.mark.parametrize("density", [0.01, 0.5, 0.95])
def test_such_a_number_is_noise_where_it_fills_no_area(backend, density):
    clean = terrain(MARKS[0])[:, 70:]
    noisy = unsalt.add_noise(clean, density, values=[-9999], seed=0)
    assert unsalt.denoise(noisy, backend=backend).min() >= clean.min()


def test_the_black_of_a_signed_type_is_no_mark_beside_its_white(backend):
    noisy = unsalt.add_noise(terrain(np.int16(-32768)), 0.02, values=[-32768, 32767], seed=0)
    result = unsalt.denoise(noisy, backend=backend)
    assert (result[ndimage.binary_erosion(SEA, iterations=4)] == -32768).all()
    assert abs(result[ndimage.binary_erosion(~SEA, iterations=4)].astype(int)).max() < 2000


def test_a_value_that_the_type_cannot_hold_is_still_refused():
    with pytest.raises(unsalt.InputError, match="cannot hold"):
        unsalt.denoise(terrain(MARKS[0]), values=[-3.5e38])


@pytest.mark.parametrize("present", [0.02, 0.1, 0.4])
def test_scattered_samples_stay_with_a_note(backend, present):
    there = np.random.default_rng(2).random(SEA.shape) < present
    samples = np.where(there, 100 + ROWS + 40 * np.sin(COLUMNS / 9), np.nan)
    found = unsalt.detect(samples, nan="keep", backend=backend)
    assert found.count == 0
    assert "missing" in found.notes[0]


def test_salt_and_pepper_still_go_from_among_scattered_samples(backend):
    dice, clean = np.random.default_rng(2), 30 + ROWS + 20 * np.sin(COLUMNS / 9)
    there, hit = dice.random((2, *SEA.shape)) < np.array([0.5, 0.2])[:, None, None]
    samples = np.where(there, np.where(hit, 255 * dice.integers(2, size=SEA.shape), clean), np.nan)
    assert np.array_equal(unsalt.detect(samples, nan="keep", backend=backend).mask, hit & there)
