"""Noise of the value that a large black or white background has too."""

import numpy as np
import pytest
from PIL import Image
from skimage import data as samples

import unsalt
from tests.support import psnr, read, text
from unsalt import selection
from unsalt.backends.arrays.features import UNSEEN
from unsalt.backends.arrays.judging import USUAL
from unsalt.detection import judge
from unsalt.detection.inquiry import Inquiry
from unsalt.detection.reading import survey

BOTH, MOSTLY_SALT = (0, 255), (0, 255, 255, 255)
RANGES = (*range(10), *range(246, 256))

pytestmark = pytest.mark.parametrize("flip", [0, 255], ids=["on black", "on white"])


def disc(radius=0.6, darkest=30):
    """A dim object, as in a tomogram: its pepper stands out far less than any salt."""
    y, x = np.ogrid[-1:1:400j, -1:1:400j]
    return (samples.camera()[:400, :400] // 3 + darkest) * (np.hypot(y, x) < radius)


def missed(clean, density, values, flip):
    """The share of the plain impulses that stays, on the dark or the bright side."""
    clean = clean ^ flip
    noisy = unsalt.add_noise(clean, density, values=[each ^ flip for each in values], seed=0)
    result = unsalt.denoise(noisy)
    assert (result != clean)[noisy == clean].mean() < 0.01
    plain = abs(noisy - clean.astype(int)) > 20
    sides = plain & (noisy < 128), plain & (noisy >= 128)
    return max((result == noisy)[side].mean() for side in sides if side.any())


@pytest.mark.parametrize(
    ("density", "values"),
    [(0.2, BOTH), (0.3, BOTH), (0.4, BOTH), (0.2, MOSTLY_SALT), (0.5, RANGES)],
)
def test_an_object_loses_both_kinds_of_impulse(flip, density, values):
    assert missed(disc(), density, values, flip) < 0.02


def test_values_that_stand_out_less_than_the_others_are_looked_for(flip):
    assert missed(disc(0.9, 1), 0.2, RANGES, flip) < 0.2


def test_the_search_goes_on_when_one_kind_of_impulse_is_certain(flip):
    underexposed = samples.chelsea()[..., 1].clip(86) - 86
    assert missed(underexposed, 0.12, BOTH, flip) < 0.05


def test_a_row_of_noise_and_background_is_no_line(flip):
    assert missed(disc(0.4), 0.5, [255], flip) < 0.001


def test_dense_noise_of_the_background_alone(flip):
    phantom = (255 - samples.shepp_logan_phantom() * 255).round().astype(np.uint8)
    assert missed(phantom.repeat(2, 0).repeat(2, 1), 0.4, [0], flip) < 0.005


def test_the_background_is_not_taken_for_noise_beside_random_values(flip):
    assert missed(disc(0.45, 80), 0.2, range(256), flip) < 0.1


def test_certain_salt_bears_out_the_pepper_whatever_the_verdict(monkeypatch, flip):
    monkeypatch.setattr(judge, "CLOSE", 0)
    monkeypatch.setattr(judge, "PROOF", np.inf)
    assert missed(disc(), 0.35, BOTH, flip) < 0.02


@pytest.mark.parametrize("density", [0.35, 0.5])
def test_dense_noise_that_is_proven_needs_no_judge(monkeypatch, flip, density):
    monkeypatch.delattr(judge, "hear")
    assert missed(disc(0.9), density, BOTH, flip) < 0.02


def test_impulses_that_a_glance_dismissed_are_judged_once_their_value_is_known(flip):
    clean = disc() ^ flip
    noisy = unsalt.add_noise(clean, 0.1, values=[flip], seed=0)
    assert psnr(unsalt.denoise(noisy), clean) > 45.5


def test_the_grounds_own_value_is_looked_for_at_the_edges_of_print(data, monkeypatch, flip):
    noisy = unsalt.add_noise(read(data / "graphics" / "slide.png") ^ flip, 0.1, seed=0)
    flags, unseen = Inquiry.flags, []

    def spy(inquiry, least):
        unseen.extend((inquiry.evidence.odds == UNSEEN) & (inquiry.heights > USUAL))
        return flags(inquiry, least)

    monkeypatch.setattr(Inquiry, "flags", spy)
    unsalt.detect(noisy)
    assert not unseen[0][noisy == 255 - flip].any()


def clipped():
    """Soft shading that runs into both black and white."""
    y, x = np.ogrid[:400, :400]
    return (128 + 170 * np.sin(x / 70) * np.cos(y / 90)).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("density", [0.15, 0.2, 0.25])
def test_chance_clumps_go_far_from_the_true_areas_of_their_value(flip, density):
    clean = clipped() ^ flip
    result = unsalt.denoise(unsalt.add_noise(clean, density, seed=0))
    assert abs(result - clean.astype(int)).max() < 100


def test_few_chance_clumps_stay_in_a_dense_set_of_values(backend, flip):
    clean = clipped() ^ flip
    for seed in range(3):
        noisy = unsalt.add_noise(clean, 0.8, values=RANGES, seed=seed)
        kept = ~unsalt.detect(noisy, backend=backend).mask
        assert kept[abs(noisy - clean.astype(int)) > 100].mean() < 2e-4


def test_a_short_line_is_no_chance_clump(flip):
    clean = clipped()
    clean[140, 100:140] = 255
    noisy = unsalt.add_noise(clean ^ flip, 0.1, seed=0)
    assert unsalt.detect(noisy).mask[140, 100:140][noisy[140, 100:140] == 255 ^ flip].mean() < 0.15


def test_the_gaps_in_small_print_are_not_taken_for_grey_noise(flip):
    clean = text(10) ^ flip
    noisy = unsalt.add_noise(clean, 0.15, values=np.array([70, 115, 190]) ^ flip, seed=0)
    assert not unsalt.detect(noisy).mask[noisy == 255 ^ flip].any()


def ruled(flip, lines):
    page = np.full((300, 300), flip, np.uint8)
    page[100 : 100 + 30 * lines : 30, 40:260] ^= 255
    return page


@pytest.mark.parametrize("lines", [0, 4])
@pytest.mark.parametrize("density", [0.05, 0.1, 0.3])
def test_a_nearly_blank_page_loses_its_random_values_and_not_its_paper(flip, lines, density):
    assert missed(ruled(flip, lines), density, range(256), 0) < 0.03


@pytest.mark.parametrize("density", [0.15, 0.3, 0.45])
def test_paper_that_passes_for_noise_stays_and_a_note_says_what_to_do(flip, density):
    noisy = unsalt.add_noise(ruled(flip, 0), density, values=[30, 100, 180, 220], seed=0)
    found = unsalt.detect(noisy)
    assert found.mask[noisy == flip].mean() < 0.1
    assert found.mask[noisy != flip].mean() > 0.9 or "values would say" in found.notes[0]


def bilevel(flip, size=13):
    return np.where(text(size) > 128, np.uint8(255), np.uint8(0)) ^ flip


@pytest.mark.parametrize(("density", "values"), [(0.001, range(256)), (0.01, (90, 170))])
def test_a_few_grey_impulses_do_not_cost_thin_print_its_ink_or_paper(
    backend, flip, density, values
):
    clean = bilevel(flip)
    noisy = unsalt.add_noise(clean, density, values=values, seed=0)
    found = unsalt.detect(noisy, detector="outliers", backend=backend)
    assert np.count_nonzero(found.mask & (noisy == clean)) <= 16


@pytest.mark.parametrize("density", [0.25, 0.3, 0.35])
def test_dense_salt_and_pepper_goes_from_a_page_with_little_print(flip, density):
    clean = np.full((160, 200), 255, np.uint8) ^ flip
    clean[:45] = bilevel(flip)[:45, :200]
    assert (unsalt.denoise(unsalt.add_noise(clean, density, seed=0)) != clean).mean() < 0.05


@pytest.mark.parametrize("values", [[128], [60, 130, 200], range(0, 250, 25)], ids=len)
@pytest.mark.parametrize("density", [0.1, 0.3, 0.5])
def test_paper_is_never_repaired_from_the_noise_or_the_ink(flip, density, values):
    clean = ruled(255, 2) ^ flip
    noisy = unsalt.add_noise(clean, density, values=np.array(values) ^ flip, seed=0)
    assert (unsalt.denoise(noisy) != clean)[noisy == clean].mean() < 0.02


@pytest.mark.parametrize(("length", "density"), [(10, 0.01), (25, 0.02), (60, 0.03)])
def test_one_short_rule_does_not_make_random_values_a_picture(flip, length, density):
    page = np.full((300, 300), 255, np.uint8)
    page[150, :length] = 0
    for seed in range(3):
        noisy = unsalt.add_noise(page, density, values=range(256), seed=seed) ^ flip
        assert unsalt.detect(noisy).mask[noisy == 255 ^ flip].mean() < 0.01


@pytest.mark.parametrize(
    ("mark", "density"), [(0, 0.28), (text(16)[20:24, 8:48], 0.3)], ids=["bar", "print"]
)
def test_the_paper_of_a_blank_page_is_not_taken_for_its_salt_or_pepper(flip, mark, density):
    page = np.full((300, 300), 255, np.uint8)
    page[:4, :40] = mark
    for seed in range(3):
        noisy = unsalt.add_noise(page, density, seed=seed) ^ flip
        assert (unsalt.denoise(noisy) != noisy)[noisy == 255 ^ flip].mean() < 0.02


@pytest.mark.parametrize(
    ("mark", "density", "values"),
    [(np.s_[150, :25], 0.02, range(256)), (np.s_[:4, :40], 0.28, BOTH)],
)
def test_paper_stays_even_if_the_judge_believes_it(monkeypatch, flip, mark, density, values):
    def believe(inquiry, _):
        inquiry.evidence.odds[...] = 100
        inquiry.take_stock()

    monkeypatch.setattr(judge, "_deliberate", believe)
    page = np.full((300, 300), 255, np.uint8)
    page[mark] = 0
    for seed in range(3):
        noisy = unsalt.add_noise(page, density, values=values, seed=seed) ^ flip
        found = unsalt.detect(noisy, detector="outliers")
        assert not found.mask[noisy == 255 ^ flip].any()
        assert found.count > 0


def test_a_few_marks_on_a_blank_page_are_no_picture_under_dense_noise(flip):
    page = np.full((400, 400), 255, np.uint8)
    page[50], page[300:318, :60] = (np.arange(400) % 16 == 0) * 255, text(11)[8:26, :60]
    assert np.array_equal(unsalt.denoise(page ^ flip), page ^ flip)


@pytest.mark.parametrize(
    ("density", "values"),
    [(0.8, BOTH), (0.9, BOTH), (0.95, BOTH), (0.8, MOSTLY_SALT), (0.85, [0])],
)
def test_a_ground_stays_in_very_dense_noise(backend, flip, density, values):
    clean = disc(0.6, 90) ^ flip
    noisy = unsalt.add_noise(clean, density, values=np.array(values) ^ flip, seed=0)
    ground = disc(0.7, 1) == 0
    assert (unsalt.denoise(noisy, backend=backend) != clean)[ground].mean() < 0.001


@pytest.mark.parametrize("density", [0.8, 0.9])
def test_a_small_true_area_is_found_though_the_histogram_misses_it(flip, density):
    clean = samples.camera().clip(40, 215)
    clean[60:130, 330:420] = 0
    for seed in range(4):
        noisy = unsalt.add_noise(clean ^ flip, density, seed=seed)
        kept = ~unsalt.detect(noisy).mask
        assert kept[70:120, 340:410][noisy[70:120, 340:410] == flip].mean() > 0.9
        kept[45:145, 315:435] = False
        assert not kept[noisy != clean ^ flip].any()


@pytest.mark.parametrize("density", [0.8, 0.9])
def test_black_and_white_areas_each_keep_their_colour(flip, density):
    clean = clipped() ^ flip
    result = unsalt.denoise(unsalt.add_noise(clean, density, seed=0))
    assert abs(result - clean.astype(int)).max() < 100
    assert (result != clean)[clean % 255 == 0].mean() < 0.2


def test_chance_draws_no_line_across_a_ground(flip):
    clean = disc(0.6, 90) ^ flip
    for seed in range(12):
        result = unsalt.denoise(unsalt.add_noise(clean, 0.85, seed=seed))
        assert not (result == 255 ^ flip).any()


def test_a_long_rule_across_a_ground_stays_in_very_dense_noise(flip):
    clean = disc(0.6, 90)
    clean[20, 50:350] = 255
    noisy = unsalt.add_noise(clean ^ flip, 0.7, seed=0)
    assert not unsalt.detect(noisy).mask[20, 50:350][noisy[20, 50:350] == 255 ^ flip].any()


@pytest.mark.parametrize("density", [0.3, 0.6, 0.85])
def test_a_masked_hole_is_no_ground_and_no_line(flip, density):
    clean, hole = samples.camera().clip(40, 215), np.zeros((512, 512), bool)
    hole[100:300, 100:300] = True
    noisy = np.where(hole, np.uint8(0), unsalt.add_noise(clean, density, seed=0)) ^ flip
    assert unsalt.detect(noisy, mask=hole).mask[noisy != clean ^ flip].all()


def test_true_black_stays_among_dark_tones_in_dense_noise(flip):
    dark = samples.camera().astype(int) + np.random.default_rng(0).integers(-2, 3, (512, 512))
    clean = (dark - 28).clip(0).astype(np.uint8) ^ flip
    noisy = unsalt.add_noise(clean, 0.35, seed=0)
    assert (unsalt.denoise(noisy) != clean)[noisy == clean].mean() < 0.025


def test_a_drawings_flat_tone_is_not_taken_for_more_noise(flip):
    clean = np.zeros((300, 300), np.uint8)
    clean[30:150, 30:270] = 160
    clean[30:150:12, 30:270] = np.linspace(20, 235, 240)
    found = unsalt.detect(unsalt.add_noise(clean ^ flip, 0.8, seed=0))
    assert found.planes[0].values == BOTH


SETS = {
    "three": (0.4, (0, 128, 255)),
    "four": (0.7, (0, 1, 254, 255)),
    "five": (0.7, (0, 64, 128, 192, 255)),
    "ranges": (0.6, RANGES),
    "dense ranges": (0.85, RANGES),
}


@pytest.mark.parametrize(("density", "values"), SETS.values(), ids=SETS)
@pytest.mark.parametrize("paper", [255, 200])
@pytest.mark.parametrize("gain", [np.uint8(1), np.uint16(257)], ids=["8 bits", "16 bits"])
def test_equally_common_values_go_from_a_blank_page(flip, gain, paper, density, values):
    clean = np.full((300, 300), paper ^ flip, np.uint8)
    noisy = unsalt.add_noise(clean, density, values=np.array(values) ^ flip, seed=0)
    result = unsalt.denoise(noisy * gain) / gain
    assert (result != clean)[noisy == clean].mean() < 0.001
    assert abs(result - clean).mean() < 0.5


def test_pepper_is_no_ground_where_the_paper_is_accused(flip):
    page = np.full((110, 160), 255, np.uint8)
    page[50, 70:94] = np.linspace(245, 254, 24)
    for seed in range(6):
        noisy = unsalt.add_noise(page, 0.03, values=[0], seed=seed) ^ flip
        assert unsalt.detect(noisy).mask[noisy == 255 ^ flip].mean() < 0.01


@pytest.mark.parametrize(("density", "most"), [(0.003, 0.002), (0.01, 0.004), (0.1, 0.04)])
@pytest.mark.parametrize("size", [11, 13, 18])
def test_crisp_print_survives_beside_a_grey_box(flip, size, density, most):
    clean = bilevel(flip, size)
    clean[30:75, 50:140] = 110
    noisy = unsalt.add_noise(clean, density, seed=0)
    result = unsalt.denoise(noisy)
    assert (result != clean)[noisy == clean].mean() < most
    assert psnr(result, clean) >= psnr(noisy, clean)


@pytest.mark.parametrize("name", ["chelsea", "astronaut", "coffee"])
def test_pepper_goes_from_a_channel_that_is_mostly_near_black(flip, name):
    clean = getattr(samples, name)()[:300, :400].copy()
    blue = clean[..., 2]
    blue[:] = np.interp(blue, (0, knee := np.quantile(blue, 0.65), 255), (1, 4, 259 - knee))
    noisy = unsalt.add_noise(clean := clean ^ flip, 0.95, seed=0)
    ideal = psnr(unsalt.restore(noisy, noisy != clean), clean)
    assert psnr(unsalt.denoise(noisy), clean) > ideal - 1


def test_a_heap_of_pale_tones_beside_the_paper_does_not_excuse_the_pepper(flip):
    page = Image.fromarray(np.tile(text(14), (4, 3))).resize((800, 640), Image.Resampling.LANCZOS)
    planes = unsalt.add_noise(np.array(page), 0.5, seed=0)[None] ^ flip
    (found,) = survey(selection.select("numpy"), planes, np.zeros(planes.shape, bool), True)
    assert found.rates[flip] == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize("sigma", [1, 2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_grain_of_a_flat_frame_stays_under_one_dense_value(flip, sigma, seed):
    clean = np.random.default_rng(0).normal(128, sigma, (256, 256)).round().astype(np.uint8)
    noisy = unsalt.add_noise(clean, 0.3, values=[flip], seed=seed)
    assert not unsalt.detect(noisy).mask[noisy == clean].any()


@pytest.mark.parametrize("seed", range(4))
def test_the_zeros_of_a_dark_frame_stay_beside_thinner_salt(flip, seed):
    clean = np.random.default_rng(0).normal(1, 1, (256, 256)).round().clip(0).astype(np.uint8)
    noisy = unsalt.add_noise(clean := clean ^ flip, 0.1, seed=seed)
    assert unsalt.detect(noisy).mask[noisy == clean].mean() < 0.001
