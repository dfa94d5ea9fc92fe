"""Real data: good images stay as they are, noise goes, and the report says what was left."""

import io
from importlib.resources import files
from itertools import pairwise, product

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data as samples

import unsalt
from benchmarks import cases, scenes
from tests.support import picture, psnr, read, sensor_frame
from unsalt.detection import judge, lines, pilot
from unsalt.detection.inquiry import Inquiry


def test_the_cases(data):
    results = [
        (case, *case.score(unsalt.denoise(case.image))) for case in cases.load(data / "cases")
    ]
    failures = [case for case, ok, _ in results if not ok]
    assert sum(case.truth is None for case in failures) <= 2, [case.name for case in failures]
    assert sum(case.truth is not None for case in failures) <= 4, [case.name for case in failures]
    assert not [case.name for case in failures if case.kind == "neutron"]
    assert cases.mean_ratio([ratio for case, _, ratio in results if case.truth is not None]) <= 0.75


@pytest.mark.parametrize("name", ["arc-lines", "tiny-text"])
def test_clean_oddities(data, name):
    assert unsalt.detect(tifffile.imread(data / "oddities" / f"{name}.tif")).count == 0


def test_spikes_in_a_cube_of_spectra(data):
    mask = unsalt.detect(tifffile.imread(data / "oddities" / "spectrum-cube.tif")).mask
    assert np.argwhere(mask).tolist() == [[2, 3, 800], [5, 5, 200], [6, 1, 500]]


def test_dropouts_go_and_wide_holes_stay(data):
    depth = tifffile.imread(data / "oddities" / "depth-dropouts.tif")
    mask, empty = unsalt.detect(depth).mask, depth == 0
    assert mask[ndimage.binary_opening(empty, np.ones((3, 3)))].mean() < 0.01
    assert mask[empty & (ndimage.uniform_filter(9.0 * empty, 3) < 1.5)].mean() > 0.98


def test_real_tracks_go_and_sky_lines_stay(data):
    with fits.open(data / "formats" / "fits" / "gmos.fits") as file:
        frame, sky, variance = (np.array(file[name].data) for name in ("SCI", "SKYFIT", "VAR"))
    result, excess = unsalt.denoise(frame), (frame - sky) / np.sqrt(variance)
    tracks = ndimage.binary_dilation(excess > 15, iterations=3)
    assert ((result - sky) / np.sqrt(variance)).max() < 15
    assert np.mean((result != frame)[~tracks]) < 5e-4


@pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea", "rocket"])
def test_a_few_white_pixels_cost_few_good_ones(name):
    clean = getattr(samples, name)()
    hit = np.zeros(clean.shape, bool)
    hit[np.random.default_rng(0).integers(300, size=20), np.arange(20) * 22] = True
    mask = unsalt.detect(np.where(hit, 255, clean)).mask
    assert (mask & ~hit).any(2).sum() <= 40
    assert mask[hit & (clean < 150)].mean() > 0.85


@pytest.mark.parametrize("mean", [0.02, 0.3, 3])
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_photon_counts_lose_only_their_hot_pixels(mean, dtype):
    counts = np.random.default_rng(0).poisson(picture(200, 200) / 110 * mean).astype(dtype)
    assert unsalt.detect(counts).count == 0
    hot = unsalt.add_noise(counts, 0.001, values=range(300, 3000), seed=0)
    assert np.array_equal(unsalt.detect(hot).mask, hot != counts)


@pytest.mark.parametrize("mean", [0.1, 0.3, 0.7])
@pytest.mark.parametrize("scatter", [0, 0.01])
def test_the_zeros_of_counts_are_no_pepper_after_a_flat_field(backend, mean, scatter):
    dice = np.random.default_rng(0)
    flat = np.linspace(0.9, 1.1, 160) * dice.normal(1, scatter, (160, 160))
    flat *= np.linspace(0.98, 1.02, 160)[:, None]
    counts = (dice.poisson(mean, flat.shape) / flat).astype(np.float32)
    assert unsalt.detect(counts, backend=backend).count == 0
    peppered = ((counts > 0) / flat).astype(np.float32)  # with no twos, that is what it is
    assert unsalt.detect(peppered, backend=backend).mask[counts == 0].mean() > 0.95


@pytest.mark.parametrize("level", [0.8, 1.2, 1.6])
def test_small_numbered_objects_do_not_grow(backend, level):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(120, 120)), 0.9)
    labels, _ = ndimage.label(field > level * field.std())
    assert np.array_equal(unsalt.denoise(labels, backend=backend), labels)


@pytest.mark.parametrize("density", [0.2, 0.3])
def test_the_zeros_of_sparse_counts_are_no_pepper_among_dense_salt(density):
    rate = 0.1 * np.linspace(0, 2, 300) ** 2
    counts = np.random.default_rng(5).poisson(rate, (300, 300)).astype(np.uint16)
    noisy = unsalt.add_noise(counts, density, values=[65535], seed=1)
    result = unsalt.denoise(noisy)
    assert result.max() <= counts.max()
    assert (result != counts)[noisy == counts].mean() < 0.02


@pytest.mark.parametrize("width", [0.85, 1.2, 2])
def test_stars_stay_with_and_without_hot_pixels(width):
    field = scenes.starry(width)[0].astype(np.uint16)
    assert unsalt.detect(field).count == 0
    hot = unsalt.add_noise(field, 0.001, values=range(25000, 60000, 7), seed=0)
    mask = unsalt.detect(hot).mask
    assert mask[hot != field].all()
    assert not mask[(hot == field) & (field > 1000)].any()


@pytest.mark.parametrize("seed", range(10))
def test_sharp_stars_stay_among_hot_pixels_of_their_own_height(seed):
    field = scenes.starry(0.6, seed)[0].astype(np.uint16)
    hot = unsalt.add_noise(field, 0.001, values=range(1000, 20000, 7), seed=0)
    mask = unsalt.detect(hot).mask
    assert mask[hot != field].mean() > 0.95
    assert np.count_nonzero(mask & (hot == field) & (field > 400)) <= 20


def test_spots_and_tracks_go_whole_up_to_the_border(backend):
    frame = sensor_frame(side=96)
    spots = np.zeros(frame.shape, np.uint16)
    spots[0, 0], spots[-2:, -2:], spots[0, 40:43], spots[50, -1] = 9000, 20000, 7000, 5000
    spots[np.arange(20, 45), np.arange(25) // 2] = 4000
    assert unsalt.detect(frame + spots, backend=backend).mask[spots > 0].all()


@pytest.mark.parametrize(("side", "gap", "least"), [(2, 1, 0.9), (3, 1, 0.9), (3, 0, 0.75)])
def test_most_uneven_spots_go_whole_in_the_corners(backend, side, gap, least):
    dice, whole = np.random.default_rng(0), []
    for _ in range(8):
        frame = dice.poisson(samples.moon()[200:328, 200:328] * 20.0 + 300)
        frame[tuple(dice.integers(8, 120, (2, 30)))] += dice.integers(3000, 20000, 30)
        ends = slice(gap, gap + side), slice(128 - gap - side, 128 - gap)
        for corner in (corners := [*product(ends, ends)]):
            frame[corner] += dice.integers(5000, 15000, (side, side))
        mask = unsalt.detect(frame.astype(np.uint16), backend=backend).mask
        whole += [mask[corner].all() for corner in corners]
    assert np.mean(whole) > least


@pytest.mark.parametrize("density", [0.01, 0.2, 0.7])
def test_true_lines_survive(backend, density):
    clean = picture(160, 200)
    clean[0], clean[:, 0], clean[90, 20:] = 0, 0, 255
    noisy = unsalt.add_noise(clean, density, seed=0)
    mask, line = unsalt.detect(noisy, backend=backend).mask, np.isin(clean, (0, 255))
    assert mask[line & (noisy == clean)].mean() < 0.1
    assert mask[noisy != clean].mean() > 0.99


@pytest.mark.parametrize("density", [0.1, 0.2, 0.29, 0.4, 0.6])
def test_whole_lines_survive_in_a_picture_that_has_black_and_white(backend, density):
    clean = samples.astronaut()[300:500, 260:500, 1].copy()
    clean[60], clean[:, 100] = 0, 255
    noisy = unsalt.add_noise(clean, density, seed=0)
    lost = unsalt.detect(noisy, backend=backend).mask & (noisy == clean)
    assert lost[60].mean() < 0.02
    assert lost[:, 100].mean() < 0.02


@pytest.mark.parametrize("ink", [0, 255])
@pytest.mark.parametrize("thickness", [1, 2])
@pytest.mark.parametrize("density", [0.2, 0.3, 0.45, 0.6])
def test_the_rules_of_a_table_survive(backend, density, thickness, ink):
    clean, rules = picture(200, 240), np.zeros((200, 240), bool)
    for k in range(thickness):
        rules[20 + k : 170 : 29, 20:220] = rules[20:166, 20 + k : 220 : 39] = True
    clean[rules] = ink
    noisy = unsalt.add_noise(clean, density, seed=0)
    mask = unsalt.detect(noisy, backend=backend).mask
    assert mask[rules & (noisy == clean)].mean() < 0.01
    assert mask[noisy != clean].mean() > 0.99


@pytest.mark.parametrize("end", [0, 255])
@pytest.mark.parametrize("density", [0.002, 0.02, 0.05, 0.5])
def test_so_does_a_line_on_every_other_row(backend, density, end):
    clean = samples.coins().copy()
    clean[::2] = end
    noisy = unsalt.add_noise(clean, density, seed=0)
    assert (unsalt.detect(noisy, backend=backend).mask & (noisy == clean))[::2].mean() < 0.002


@pytest.mark.parametrize("row", range(200, 204))
def test_a_rule_survives_whether_or_not_the_histogram_met_it(row):
    clean = picture(512, 512)
    clean[row, 100:400] = 0
    noisy = unsalt.add_noise(clean, 0.2, seed=0)
    assert not (unsalt.detect(noisy).mask & (noisy == clean))[row].any()


@pytest.mark.parametrize("rows", [np.s_[50], np.s_[50:53]])
def test_a_row_of_nothing_but_noise_is_no_line(monkeypatch, rows):
    clean = samples.astronaut()[300:500, 260:500, 1]
    noisy = unsalt.add_noise(clean, 0.1, seed=0)
    noisy[rows] = unsalt.add_noise(clean, 1, seed=1)[rows]
    mask = unsalt.detect(noisy).mask
    monkeypatch.setattr(lines, "spare", lambda *_: None)
    assert mask[rows].any()
    assert np.array_equal(mask, unsalt.detect(noisy).mask)


@pytest.mark.parametrize("ink", ["white", "black", "yellow"])
@pytest.mark.parametrize("name", ["chelsea", "camera", "moon", "brick"])
def test_marks_drawn_on_a_photograph_stay(name, ink):
    photograph = Image.fromarray(getattr(samples, name)()[:256, :256])
    pen = ImageDraw.Draw(photograph)
    pen.line((30, 200, 150, 120), ink)
    pen.circle((170, 80), 40, outline=ink)
    assert unsalt.detect(np.array(photograph)).count == 0


def test_a_black_border_is_not_paid_for(data):
    clean = read(data / "set12" / "03.png")
    noisy = unsalt.add_noise(clean, 0.7, seed=0)
    told = unsalt.restore(noisy, noisy != clean)
    assert psnr(unsalt.denoise(noisy), clean) > psnr(told, clean) - 0.1


def raw(height=121, width=150):
    y, x = np.mgrid[:height, :width]
    light = (
        samples.astronaut()[y + 40, x + 150, y % 2 + x % 2] * np.array([20, 40, 26])[y % 2 + x % 2]
    )
    return (np.random.default_rng(0).poisson(light) + 512).astype(np.uint16)


def test_a_mosaic_is_recognised_and_each_site_repaired_from_its_own_colour(backend):
    clean = raw()
    found = unsalt.detect(clean, backend=backend)
    assert found.count == 0
    assert "mosaic=none" in found.notes[-1]
    noisy = unsalt.add_noise(clean, 0.002, values=[16383], seed=0)
    outcome = unsalt.process(noisy, unsalt.Options(backend=backend))
    assert [(plane.channel, plane.count) for plane in outcome.detection.planes] == [
        (0, (noisy != clean).sum())
    ]
    for site in np.ndindex(2, 2):
        own = np.s_[site[0] : -1 : 2, site[1] :: 2]
        apart = unsalt.restore(noisy[own], outcome.detection.mask[own], mosaic="none")
        assert abs(outcome.image[own][:-4].astype(int) - apart[:-4]).max() <= 40


def test_the_mosaic_option_overrules():
    tiles = np.tile(np.array([[100, 200], [200, 50]], np.uint8), (3, 3))
    mask = np.eye(6, dtype=bool) & (np.arange(6) == 2)
    assert unsalt.restore(tiles, mask, mosaic="bayer")[2, 2] == 100
    assert unsalt.restore(tiles, mask, mosaic="none")[2, 2] == 200
    with pytest.raises(unsalt.InputError, match="mosaic=bayer needs one channel, but there are 3"):
        unsalt.denoise(np.zeros((8, 8, 3)), mosaic="bayer")


def test_dense_noise_on_a_mosaic():
    clean = raw(200, 200)
    noisy = unsalt.add_noise(clean, 0.4, seed=0)
    assert (
        psnr(unsalt.denoise(noisy), clean) > psnr(unsalt.denoise(noisy, mosaic="none"), clean) + 6
    )


def test_glaring_spots_do_not_cost_a_sharp_frame_its_detail(backend):
    dice = np.random.default_rng(0)
    clean = dice.poisson(8.0 * samples.camera()[100:356, 150:406] + 500).astype(np.float32)
    heights = dice.uniform(8000, 20000, clean.shape) * (dice.random(clean.shape) < 5e-4)
    spots = ndimage.maximum_filter(heights, 4).astype(np.float32)
    clean[:20, :20], spots[:20, :20] = np.inf, 0
    mask = unsalt.detect(clean + spots, backend=backend).mask
    assert mask[spots > 0].mean() > 0.99
    assert mask[(spots == 0) & np.isfinite(clean)].mean() < 0.003


def scan():
    page = Image.new("L", (420, 300), 255)
    for line in range(7):
        ImageDraw.Draw(page).text(
            (8, 6 + 41 * line), "Fit it. Lift a fifth. Tint.", 0, ImageFont.load_default(34)
        )
    return np.where(np.array(page) > 128, 255, 0).astype(np.uint8)


def test_a_scan_loses_its_specks_and_keeps_its_stops_and_crossbars():
    clean = scan()
    noisy = unsalt.add_noise(clean, 0.01, seed=0)
    result = unsalt.denoise(noisy)
    assert np.unique(result).tolist() == [0, 255]
    at_an_edge = ndimage.maximum_filter(clean, 3) != ndimage.minimum_filter(clean, 3)
    assert np.count_nonzero((result != clean) & ~at_an_edge) <= 2
    assert (result != clean).sum() < (ndimage.median_filter(noisy, 3) != clean).sum() / 2
    marks, count = ndimage.label(clean == 0)
    assert ndimage.mean(result == 0, marks, np.arange(count) + 1).min() > 0.8


@pytest.mark.parametrize("density", [2e-4, 1e-3, 1e-2])
def test_a_scan_loses_square_specks_and_none_of_its_ink(backend, density):
    clean = scan()
    square = ndimage.maximum_filter(np.random.default_rng(0).random(clean.shape) < density, 2)
    result = unsalt.denoise(clean * ~square, backend=backend)
    marks, _ = ndimage.label(ndimage.maximum_filter((clean == 0) | square, 3), np.ones((3, 3)))
    alone = square & (np.bincount(marks.ravel())[marks] == 16)
    assert (result[alone] == 255).mean() > 0.95
    assert (result[clean == 0] == 0).all()


def test_a_scan_loses_square_specks_among_the_small_ones():
    clean = scan()
    small, seeds = np.random.default_rng(0).random((2, *clean.shape)) < [[[5e-3]], [[1e-3]]]
    square = ndimage.maximum_filter(seeds, 2) & (ndimage.minimum_filter(clean, 7) > 0)
    result = unsalt.denoise(clean * ~(small | square))
    assert (result[square] == 255).mean() > 0.75
    assert (result[clean == 0] == 0).all()


def test_in_doubt_nothing_changes_and_the_note_names_the_way(monkeypatch):
    noisy = unsalt.add_noise(picture(), 0.002, values=[255], seed=0)
    assert "detector=outliers" not in "".join(unsalt.detect(noisy).notes)
    monkeypatch.setattr(judge, "PROOF", 1e9)
    monkeypatch.setattr(judge, "PROOF_PER_SIDE", 1e9)
    found = unsalt.detect(noisy)
    assert (found.count, found.kind) == (0, "none")
    assert found.notes == found.planes[0].notes
    assert "detector=outliers would repair them" in found.notes[0]
    assert np.array_equal(unsalt.detect(noisy, detector="outliers").mask, noisy == 255)
    assert unsalt.detect(picture()).notes == ()


def test_the_sensitivity_that_a_note_names_does_repair_more():
    noisy = unsalt.add_noise(samples.camera()[:200, :200], 0.1, values=range(256), seed=0)
    found = unsalt.detect(noisy)
    assert "sensitivity=2 would repair them" in found.notes[0]
    assert unsalt.detect(noisy, sensitivity=2).count > found.count


@pytest.mark.parametrize("polarity", ["bright", "dark"])
@pytest.mark.parametrize("values", [None, range(256)])
def test_a_note_gives_no_advice_that_the_polarity_rules_out(polarity, values):
    noisy = unsalt.add_noise(samples.astronaut()[:256, :256], 0.05, values=values, seed=0)
    usual, keener = (unsalt.detect(noisy, polarity=polarity, sensitivity=s) for s in (1, 2))
    assert ("sensitivity=2" in "".join(usual.notes)) == (keener.count > usual.count)


@pytest.mark.parametrize("options", [{}, {"detector": "outliers"}, {"polarity": "dark"}])
@pytest.mark.parametrize(
    ("density", "values"), [(0, None), (0.001, None), (0.3, None), (0.1, range(256))]
)
def test_a_higher_sensitivity_never_flags_less(options, density, values):
    noisy = unsalt.add_noise(samples.coffee()[100:196, 200:328], density, values=values, seed=0)
    masks = [unsalt.detect(noisy, sensitivity=s, **options).mask for s in (0.1, 0.5, 1, 1.1, 3, 10)]
    assert not any((lower & ~higher).any() for lower, higher in pairwise(masks))


@pytest.mark.parametrize("values", [(255,), range(256)])
def test_a_large_frame_is_heard_from_a_pilot(tuned, monkeypatch, values):
    clean = samples.camera()[100:300, 100:356]
    noisy = unsalt.add_noise(clean, 0.005, values=values, seed=0)
    whole = psnr(unsalt.denoise(noisy), clean)
    monkeypatch.setattr(pilot, "PILOT", 2**8)
    assert unsalt.detect(clean, backend=tuned).count == 0
    assert psnr(unsalt.denoise(noisy, backend=tuned), clean) > whole - 0.2


@pytest.mark.parametrize("density", [0.3, 0.6])
@pytest.mark.parametrize("name", ["astronaut", "coffee", "rocket", "camera", "moon"])
def test_dense_random_values_are_found_in_a_large_frame(name, density):
    clean = getattr(samples, name)()
    clean = np.kron(clean, np.ones((3, 3), np.uint8)) if clean.ndim == 2 else np.hstack([clean] * 2)
    noisy = unsalt.add_noise(clean, density, values=range(256), seed=0)
    assert psnr(unsalt.denoise(noisy), clean) > psnr(noisy, clean) + 12


def test_the_weights_are_small_and_need_no_pickle():
    stored = (files("unsalt.detection") / "weights.npz").read_bytes()
    assert len(stored) < 500_000
    with np.load(io.BytesIO(stored), allow_pickle=False) as arrays:
        assert all(np.isfinite(array).all() for array in arrays.values())


def test_a_frame_with_no_picture_left_comes_back_with_a_note(monkeypatch):
    monkeypatch.setattr(judge, "HOPELESS", 0.1)
    found = unsalt.detect(unsalt.add_noise(picture(), 0.3, values=range(256), seed=0))
    assert found.count == 0
    assert "No picture shows through" in found.notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_blank_page_under_dense_noise_is_never_refused(seed):
    noisy = unsalt.add_noise(np.full((72, 120), 255, np.uint8), 0.68, seed=seed)
    assert (unsalt.denoise(noisy, detector="outliers") != 255).mean() <= (noisy != 255).mean()


@pytest.mark.parametrize("level", [0, 16000])
def test_the_grain_of_a_flat_background_is_not_taken_for_a_range_of_noise(level):
    dice = np.random.default_rng(0)
    clean = dice.normal(level + 1, 4 + level / 200, (200, 200)).clip(0).round().astype(np.uint16)
    spots = ndimage.maximum_filter(dice.random(clean.shape) < 0.02, 3)
    noisy = clean + spots * dice.integers(3000, 30000, clean.shape, np.uint16)
    assert unsalt.detect(noisy).mask[~spots].mean() < 0.02


@pytest.mark.parametrize(("density", "quality"), [(0.005, 75), (0.02, 75), (0.05, 85)])
def test_impulses_smeared_over_a_smooth_picture_go(density, quality):
    """Most of what is flagged then has the picture's own tones, and is no set of fixed values."""
    clean = np.add.outer(np.r_[:160] // 8, np.r_[:160] // 20).astype(np.uint8) + 160
    file = io.BytesIO()
    Image.fromarray(unsalt.add_noise(clean, density, seed=0)).save(file, "JPEG", quality=quality)
    noisy = read(file)
    assert psnr(unsalt.denoise(noisy), clean) > psnr(noisy, clean) + 8


def test_dense_salt_and_pepper_after_jpeg_is_not_held_to_its_commonest_values(data):
    gains = []
    for path in sorted((data / "tuning").iterdir())[:8]:
        clean, file = read(path), io.BytesIO()
        Image.fromarray(unsalt.add_noise(clean, 0.1, seed=0)).save(file, "JPEG", quality=90)
        noisy = read(file)
        median = ndimage.median_filter(noisy, 3)
        gains.append(psnr(unsalt.denoise(noisy), clean) - psnr(median, clean))
    assert min(gains) > 2


def test_noise_smeared_over_every_pixel_leaves_enough_to_repair_from(backend):
    clean, file = samples.rocket()[:128, 20:148], io.BytesIO()
    Image.fromarray(unsalt.add_noise(clean, 0.08, seed=0)).save(file, "JPEG", quality=75)
    noisy = read(file)
    outcome = unsalt.process(noisy, unsalt.Options(backend=backend))
    assert outcome.detection.mask.mean() < 0.8
    assert psnr(outcome.image, clean) > psnr(ndimage.median_filter(noisy, (3, 3, 1)), clean)


@pytest.mark.parametrize("zoom", [2.3, 2.7, 3])
def test_enlarged_impulses_go_whole(backend, zoom):
    small = samples.moon()[200:260, 200:260]
    noisy, clean = (
        ndimage.zoom(each, zoom, order=0) for each in (unsalt.add_noise(small, 0.05, seed=0), small)
    )
    mask = unsalt.detect(noisy, backend=backend).mask
    assert mask[noisy != clean].mean() > 0.99
    assert mask[noisy == clean].mean() < 0.001


def test_saturated_spots_lose_their_skirts_too():
    clean, dice = sensor_frame(), np.random.default_rng(0)
    light = ndimage.gaussian_filter((dice.random(clean.shape) < 0.003) * 5e4, 0.45)
    noisy = np.minimum(clean + light, 16383).astype(np.uint16)
    assert unsalt.detect(noisy).mask[light > 2000].mean() > 0.98


@pytest.mark.parametrize("dead", [0, 1])
def test_powder_rings_on_a_steep_halo_are_not_tracks(dead):
    radius = np.hypot(*np.ogrid[-90:110, -5:295])
    light = 3e5 / (1 + radius / 4) ** 2 + 40
    light *= 1 + 12 * np.exp(-(((radius + 20) % 45 - 20) ** 2) / 3)
    clean = np.random.default_rng(0).poisson(light).astype(np.int32)
    noisy = unsalt.add_noise(clean, 0.0003 * dead, values=[0], seed=0)
    assert unsalt.detect(noisy).mask[noisy == clean].mean() < 5e-4


def test_amid_dense_ranges_no_other_value_is_flagged():
    clean, values = samples.camera(), [*range(30), *range(226, 256)]
    noisy = unsalt.add_noise(clean, 0.8, values=values, seed=0)
    assert np.isin(noisy[unsalt.detect(noisy).mask], values).all()


def test_amid_thin_ranges_hardly_any_other_value_is_flagged():
    values = [*range(30), *range(226, 256)]
    noisy = unsalt.add_noise(samples.camera(), 0.01, values=values, seed=0)
    flagged = noisy[unsalt.detect(noisy).mask]
    assert len(flagged) > 0.009 * noisy.size
    assert np.isin(flagged, values).mean() > 0.99


def test_among_many_places_the_barren_heights_are_passed_over(tuned, monkeypatch):
    frame, spots = sensor_frame(side=256), np.zeros((256, 256))
    generator = np.random.default_rng(0)
    spots.flat[generator.choice(spots.size, 250)] = generator.uniform(1500, 9000, 250)
    noisy = (frame + ndimage.gaussian_filter(spots, 0.35)).astype(np.uint16)
    look, looks = Inquiry.look, []
    monkeypatch.setattr(Inquiry, "look", lambda *given: (looks.append(len(given[1])), look(*given)))
    thorough, before = unsalt.detect(noisy).mask, sum(looks)
    monkeypatch.setattr(judge, "MANY", 2**8)
    quick = unsalt.detect(noisy, backend=tuned).mask
    assert sum(looks) - before < 0.8 * before
    assert np.count_nonzero(quick != thorough) < 0.02 * thorough.sum()
    assert np.array_equal(quick, unsalt.detect(noisy, backend="numpy").mask)


def test_good_pixels_beside_masked_ones_get_the_benefit_of_the_doubt():
    clean = samples.coins()
    noisy = unsalt.add_noise(clean, 0.1, values=range(256), seed=0)
    holes = np.random.default_rng(5).random(clean.shape) < 0.2
    assert unsalt.detect(noisy, mask=holes).mask[~holes & (noisy == clean)].mean() < 0.007
