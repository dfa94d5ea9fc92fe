"""A page of two tones that also holds something else."""

import numpy as np
import pytest
from PIL import Image
from skimage import data as samples

import unsalt
from tests.support import text

TOP = 40  # rows above the print
PAGE = np.pad((text(16) > 127) * np.uint8(255), ((TOP, 0), (0, 0)), constant_values=255)
INSETS = {
    "a grey pixel": np.full((1, 1), 128),
    "a nearly white one": np.full((1, 1), 254),
    "a box": np.full((30, 20), 128),
    "a ramp": np.linspace(40, 220, 30)[:, None].repeat(10, 1),
    "a photograph": samples.camera()[150:180, 150:400],
}


def specks(density):
    return (np.random.default_rng(1).random(PAGE.shape) < density) & (np.c_[: len(PAGE)] >= TOP)


def errors(page, hit):
    """How many specks stay, and how many good pixels change."""
    result = unsalt.denoise(np.where(hit, 255 - page, page))
    wrong = result != page
    return np.count_nonzero(wrong & hit), np.count_nonzero(wrong & ~hit)


def with_inset(inset):
    page = PAGE.copy()
    page[4 : 4 + inset.shape[0], 4 : 4 + inset.shape[1]] = inset
    return page


@pytest.mark.parametrize("density", [0, 0.002, 0.02])
@pytest.mark.parametrize("inset", INSETS.values(), ids=INSETS)
def test_the_print_fares_as_it_would_alone(inset, density):
    hit = specks(density)
    (left, harmed), alone = errors(with_inset(inset), hit), errors(PAGE, hit)
    assert left <= 1.15 * alone[0]
    assert harmed <= 1.15 * alone[1] + 100 * density


@pytest.mark.parametrize("density", [0, 0.002, 0.02])
def test_so_does_print_in_several_inks(density):
    page, hit = np.dstack([PAGE] * 3), specks(density)
    page[:90, :, 0] = 255
    noisy = np.where(hit[..., None], 255 - PAGE[..., None], page)
    alone = unsalt.denoise(noisy[..., 1])
    assert np.array_equal(unsalt.denoise(noisy)[..., 1:], np.dstack([alone] * 2))


def test_a_speck_in_the_inset_takes_the_grey_around_it(backend):
    page = with_inset(np.full((30, 90), 128))
    noisy = np.where(specks(0.01), 255 - page, page)
    noisy[12, 20], noisy[22, 60] = 0, 255
    result = unsalt.denoise(noisy, backend=backend)
    assert np.array_equal(result[:TOP], page[:TOP])
    assert np.isin(result[TOP:], (0, 255)).all()


def test_a_mask_of_one_channel_flags_nothing_in_the_others():
    page, mask = np.dstack([PAGE] * 3), np.zeros((*PAGE.shape, 3), bool)
    mask[10, 10, 0] = mask[20, 20, 2] = True
    noisy = np.where(specks(0.01)[..., None], 255 - page, page)
    assert np.array_equal(unsalt.detect(noisy, mask=mask).mask[:TOP], mask[:TOP])


@pytest.mark.parametrize("name", ["rocket", "coffee", "astronaut"])
def test_a_thresholded_colour_photograph_is_no_print_in_several_inks(name):
    assert unsalt.detect((getattr(samples, name)() > 128) * np.uint8(255)).count == 0


def test_a_halftone_is_no_specks_on_white_print_or_beside_a_box():
    page = with_inset(np.full((10, 40), 128))
    page[-100:, -100:] = np.array(
        Image.fromarray(samples.camera()[100:300:2, 100:300:2]).convert("1").convert("L")
    )
    assert unsalt.detect(page).count == 0
    assert unsalt.detect(255 - page[TOP:]).count == 0


@pytest.mark.parametrize("rate", [0.01, 0.05])
def test_photons_in_a_bright_area_are_no_ink(rate):
    scene = np.full((200, 200), rate / 10)
    scene[50:110, 60:150] = 6 * rate
    assert not unsalt.detect(np.random.default_rng(0).poisson(scene).astype(np.uint8)).mask.any()


@pytest.mark.parametrize("polarities", [("both", "both"), ("bright", "dark"), ("dark", "bright")])
@pytest.mark.parametrize("density", [0.002, 0.02])
def test_white_on_black_fares_as_black_on_white(backend, density, polarities):
    noisy = np.where(specks(density), 255 - PAGE, PAGE)
    usual, turned = (
        unsalt.detect(page, polarity=polarity, backend=backend).mask
        for page, polarity in zip((noisy, 255 - noisy), polarities, strict=True)
    )
    assert np.array_equal(turned, usual)
    assert usual.any() or polarities[0] == "bright"


@pytest.mark.parametrize("density", [0.05, 0.1, 0.15, 0.2, 0.3])
def test_thin_white_print_is_cleaned_or_the_note_says_how(density):
    page = np.pad((text(11) > 127) * np.uint8(255), 30, constant_values=255)
    noisy = unsalt.add_noise(page, density, seed=0)
    found = unsalt.detect(255 - noisy)
    assert found.count or "detector=outliers" in found.planes[0].notes[0]
    told = 255 - unsalt.denoise(255 - noisy, detector="outliers")
    assert np.array_equal(told, unsalt.denoise(noisy, detector="outliers"))


@pytest.mark.parametrize("negative", [False, True])
@pytest.mark.parametrize(
    ("grey", "density"), [(False, 0.22), (False, 0.3), (True, 0.3), (True, 0.5)]
)
def test_rules_on_bare_paper_survive_dense_noise(backend, grey, density, negative):
    page = np.pad(text(14) if grey else (text(14) > 127) * np.uint8(255), 30, constant_values=255)
    rules = np.zeros(page.shape, bool)
    rules[0] = rules[10, 10:450] = rules[280, 60:300] = rules[10:290, 12] = True
    rules[18:23, 100:400] = True
    page[rules] = 0
    page = 255 - page if negative else page
    noisy = unsalt.add_noise(page, density, seed=0)
    detector = "outliers" if negative and not grey else "auto"
    wrong = unsalt.denoise(noisy, backend=backend, detector=detector) != page
    assert wrong[rules & (noisy == page)].mean() < 0.03
    assert wrong[285:, 20:].mean() < 0.01


def test_under_half_a_speck_is_kept_past_each_end_of_33_rules(monkeypatch):
    page = np.pad(text(14), ((160, 0), (0, 0)), constant_values=255)
    page[40:120, np.arange(400) % 12 > 9] = 0
    noisy, past = unsalt.add_noise(page, 0.5, seed=0), np.r_[10:37, 123:150]
    left = np.count_nonzero(unsalt.denoise(noisy)[past] < 128)
    monkeypatch.setattr("unsalt.detection.rules.spare", lambda *_: None)
    assert left <= np.count_nonzero(unsalt.denoise(noisy)[past] < 128) + 33
