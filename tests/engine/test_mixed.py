"""Random values among dense impulses of fixed values."""

import io
from itertools import pairwise

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data as samples

import unsalt
from tests.support import loss, picture, plot, psnr, read, sensor_frame
from unsalt import selection
from unsalt.detection import medians, mixed, strays


def spoilt(clean, fixed, random, values=(0, 255)):
    noisy = unsalt.add_noise(clean, random, values=range(256), seed=1)
    return unsalt.add_noise(noisy, fixed, values=values, seed=2)


@pytest.mark.parametrize(
    ("fixed", "random"), [(0.2, 0.03), (0.3, 0.1), (0.4, 0.2), (0.5, 0.03), (0.7, 0.1)]
)
@pytest.mark.parametrize("values", [(0, 255), (255,), (7, 130, 200)])
def test_both_kinds_go(values, fixed, random):
    clean = samples.camera()[::2, ::2] // 2 + 3
    assert loss(clean, spoilt(clean, fixed, random, values)) < 4.5


def test_in_colour():
    clean = samples.chelsea()
    assert psnr(unsalt.denoise(spoilt(clean, 0.4, 0.1)), clean) > 33


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_in_many_values(dtype):
    clean = ndimage.gaussian_filter(samples.camera()[::2, ::2] * 200.0 + 2000, 0.7)
    draws = np.random.default_rng(0).random((4, *clean.shape))
    noisy = np.where(draws[0] < 0.1, draws[1] * 65535, clean)
    noisy = np.where(draws[2] < 0.4, draws[3].round() * 65535, noisy).astype(dtype)
    assert psnr(unsalt.denoise(noisy), clean, 65535) > 33


@pytest.mark.parametrize("fixed", [0.3, 0.5, 0.7])
def test_true_white_stays_white(fixed):
    clean = picture(300, 300)
    clean[60:220, 40:200] = 255
    result = unsalt.denoise(spoilt(clean, fixed, 0.1))
    assert np.mean(result[70:210, 50:190] > 240) > 0.99


def test_true_white_shows_through_strewn_holes():
    clean, holes = picture(300, 300), np.random.default_rng(0).random((300, 300)) < 0.1
    radius = np.hypot(*np.ogrid[-150:150, -150:150])
    clean[radius < 50] = 255
    result = unsalt.denoise(unsalt.add_noise(clean, 0.8, seed=1), mask=holes)
    assert np.mean(result[radius < 40] == 255) > 0.99


def test_on_a_plot():
    clean = plot()
    assert psnr(unsalt.denoise(spoilt(clean, 0.3, 0.1)), clean) > 25


def test_few_good_pixels_go_with_them():
    clean = samples.camera()
    noisy = spoilt(clean, 0.7, 0.03)
    assert np.mean(unsalt.detect(noisy).mask[noisy == clean]) < 0.015


@pytest.mark.parametrize("density", [0.3, 0.7])
def test_texture_under_salt_and_pepper_is_no_noise(density):
    clean = samples.grass().clip(1, 254)
    noisy = unsalt.add_noise(clean, density, seed=0)
    assert np.array_equal(unsalt.detect(noisy).mask, noisy != clean)


def test_a_keener_search_flags_no_less_and_a_polarity_no_more():
    noisy = spoilt(picture(200, 200), 0.4, 0.1)
    masks = [unsalt.detect(noisy, sensitivity=each).mask for each in (0.25, 0.7, 1, 2, 4)]
    assert all((wary <= keen).all() and (wary < keen).any() for wary, keen in pairwise(masks))
    bright = unsalt.detect(noisy, polarity="bright").mask
    assert bright[noisy == 255].all()
    assert not bright[noisy == 0].any()
    assert (bright <= masks[2]).all()


def test_holes_are_repaired_and_spread_nothing():
    clean, holes = picture(200, 200), np.zeros((200, 200), bool)
    holes[50:54], holes[::7, ::5] = True, True
    noisy = spoilt(clean, 0.4, 0.1)
    assert psnr(unsalt.denoise(np.where(holes, np.uint8(240), noisy), mask=holes), clean) > 32


def test_the_back_ends_agree(tuned):
    noisy = spoilt(picture(72, 80), 0.4, 0.15)
    found = unsalt.detect(noisy, backend=tuned)
    assert found.kind == "random-values"
    assert np.array_equal(found.mask, unsalt.detect(noisy, backend="numpy").mask)


def test_a_median_is_of_the_nearest_pixels_that_are_there(backend, monkeypatch):
    monkeypatch.setattr(medians, "GATHERED", 1)  # for several tiles
    backend = selection.select(backend)
    draws = np.random.default_rng(0).random((3, 2, 70, 140))
    planes, mask, known = (draws[0] * 999).astype(np.uint16), draws[1] < 0.4, draws[2] < 0.1
    mask &= ~known
    mask[0, 10:20, 10:20], known[0, 10:20, 10:20] = True, False
    uploaded = map(backend.upload, (planes, mask, known))
    filled, holes = map(backend.download, medians.fill(backend, *uploaded, 0.1))

    rings = np.pad(
        np.where(mask | known, np.nan, planes), [(0,), (1,), (1,)], constant_values=np.nan
    )
    near = np.lib.stride_tricks.sliding_window_view(rings, (3, 3), (1, 2))
    assert np.array_equal(holes, known | mask & np.isnan(near).all((3, 4)))
    assert np.array_equal(filled[~mask], planes[~mask])
    done = mask & ~holes
    low, high = (np.nanquantile(near[done], 0.5, (1, 2), method=m) for m in ("lower", "higher"))
    assert ((filled[done] == low) | (filled[done] == high)).all()


@pytest.mark.parametrize("values", [(0,), (0, 65535)], ids=["dead", "salt and pepper"])
@pytest.mark.parametrize("density", [0.3, 0.6])
def test_hot_pixels_go_too(density, values):
    clean, generator = sensor_frame(side=300), np.random.default_rng(0)
    hot = generator.random(clean.shape) < 0.003
    spotted = clean + hot * generator.integers(10_000, 40_000, clean.shape, np.uint16)
    noisy = unsalt.add_noise(spotted, density, values=values, seed=1)
    found = unsalt.detect(noisy)
    assert found.mask[noisy != clean].all()
    assert found.mask[noisy == clean].mean() < 0.01
    assert found.values == values


@pytest.mark.parametrize(
    ("density", "values"), [(0.003, range(256)), (0.05, range(128, 256))], ids=["rare", "bright"]
)
def test_so_do_strays_that_are_rare_or_keep_to_half_of_the_range(density, values):
    clean = picture(300, 300) // 2
    clean[:, 200:] += 130
    noisy = unsalt.add_noise(unsalt.add_noise(clean, density, values=values, seed=1), 0.3, seed=2)
    assert unsalt.detect(noisy).mask[abs(noisy - clean.astype(int)) > 50].mean() > 0.999


@pytest.fixture
def fills(monkeypatch):
    """The shapes of what was filled in."""
    shapes, fill = [], medians.fill
    monkeypatch.setattr(medians, "fill", lambda *args: shapes.append(args[1].shape) or fill(*args))
    return shapes


@pytest.mark.parametrize("density", [0.1, 0.5, 0.9])
def test_salt_and_pepper_alone_pays_for_no_second_search(fills, density):
    grain = np.random.default_rng(0).normal(0, 50, (512, 512))
    for clean in (samples.camera(), samples.moon(), (samples.camera() + grain).clip(0, 255)):
        unsalt.detect(unsalt.add_noise(clean.astype(np.uint8), density, seed=0))
    assert not fills


def test_salt_and_pepper_that_jpeg_has_smeared_is_one_kind_of_noise(fills):
    Image.fromarray(unsalt.add_noise(samples.camera(), 0.1, seed=0)).save(
        file := io.BytesIO(), "JPEG", quality=90
    )
    assert unsalt.detect(np.array(Image.open(file))).mask.any()
    assert not fills


def test_a_wide_range_of_fixed_values_is_one_kind_of_noise(data):
    values = (*range(50), *range(206, 256))
    for seed, name in enumerate(("baboon", "barbara", "boat", "couple", "hill", "lena", "man")):
        clean = read(data / "paper" / f"{name}.png")
        noisy = unsalt.add_noise(clean, 0.5, values=values, seed=seed)
        told = psnr(unsalt.denoise(noisy, values=values), clean)
        assert psnr(unsalt.denoise(noisy), clean) > told - 0.1


def test_sharpened_texture_is_no_mixed_noise():
    gravel = samples.gravel()[::4, ::4].astype(float)
    sharp = gravel + 4 * (gravel - ndimage.gaussian_filter(gravel, 1))
    assert not unsalt.detect(sharp.clip(0, 255).astype(np.uint8)).mask.any()


def test_a_large_frame_is_tried_on_a_part_first(fills, monkeypatch):
    monkeypatch.setattr(mixed, "TRIAL", 128)
    clean = picture(300, 300)
    assert loss(clean, spoilt(clean, 0.4, 0.1)) < 10
    assert fills == [(1, 128, 128), (1, 300, 300)]

    holes = np.pad(np.ones((140, 140), bool), 80)
    assert unsalt.detect(spoilt(clean, 0.4, 0.1), mask=holes).kind == "random-values"

    fills.clear()
    monkeypatch.setattr(strays, "show", lambda *_: True)
    unsalt.detect(unsalt.add_noise(clean, 0.4, seed=0))
    assert fills == [(1, 128, 128)]
