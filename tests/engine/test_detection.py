import io

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data as samples

import unsalt
from tests.support import picture, psnr, read, sensor_frame, text

VALUE_SETS = {
    "salt and pepper": (0, 255),
    "salt": (255,),
    "ranges": (*range(30), *range(226, 256)),
    "scattered": (11, 77, 130, 131, 240),
}


def as_jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "JPEG", quality=quality)
    return read(file)


def grain(draw, *arguments, dtype=np.uint8):
    return getattr(np.random.default_rng(0), draw)(*arguments, (200, 200)).astype(dtype)


SHIPPED = ("camera", "astronaut", "coffee", "grass", "moon", "page", "text", "horse")
SHIPPED += ("shepp_logan_phantom", "hubble_deep_field")
CLEAN = {
    **{name: getattr(samples, name) for name in SHIPPED},
    "small print": lambda: text(11),
    "large print": lambda: text(16),
    "print saved as JPEG": lambda: as_jpeg(text(12), 85),
    "dithering": lambda: np.array(Image.fromarray(samples.camera()).convert("1")),
    "palette dithering": lambda: np.array(
        Image.fromarray(samples.astronaut()).convert("P").convert("RGB")
    ),
    "narrow grain": lambda: grain("normal", 100, 1),
    "wide grain": lambda: grain("normal", 100, 20),
    "counted photons": lambda: grain("poisson", 0.3, dtype=np.uint16),
    "flat field": lambda: grain("poisson", 3000, dtype=np.uint16),
    "white noise": lambda: grain("integers", 0, 256),
    "sensor frame": sensor_frame,
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_image_is_left_alone(name):
    found = unsalt.detect(CLEAN[name]())
    assert (found.count, found.kind, found.values) == (0, "none", ())


@pytest.mark.parametrize("density", [0.01, 0.2, 0.5, 0.8, 0.95])
@pytest.mark.parametrize("name", VALUE_SETS)
def test_fixed_values_do_as_well_as_the_true_set(name, density):
    clean, values = samples.camera(), VALUE_SETS[name]
    noisy = unsalt.add_noise(clean, density, values=values, seed=0)
    told = unsalt.restore(noisy, np.isin(noisy, values))
    assert psnr(unsalt.denoise(noisy), clean) > psnr(told, clean) - 0.3


@pytest.mark.parametrize("name", VALUE_SETS)
@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257), np.float32(1 / 255)])
def test_the_report_names_the_values(backend, name, scale):
    clean = picture(256, 256).clip(35)
    noisy = unsalt.add_noise(clean, 0.8, values=VALUE_SETS[name], seed=0) * scale
    found = unsalt.detect(noisy, backend=backend)
    assert found.values == tuple((np.array(VALUE_SETS[name], np.uint8) * scale).tolist())
    assert found.kind == ("salt-and-pepper" if name.startswith("salt") else "fixed-values")
    assert found.density == found.mask.mean() == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("density", [0.0005, 0.05, 0.9])
def test_salt_and_pepper_in_continuous_data(density):
    clean = sensor_frame(side=300)
    noisy = unsalt.add_noise(clean, density, seed=0)
    found = unsalt.detect(noisy)
    assert found.values == (0, 65535)
    assert np.array_equal(found.mask, noisy != clean)


@pytest.mark.parametrize("density", [0.01, 0.3, 0.6, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_a_flat_background_is_not_taken_for_the_noise(density, seed):
    flat = np.full((100, 100), 128, np.uint8)
    assert np.array_equal(unsalt.denoise(unsalt.add_noise(flat, density, seed=seed)), flat)


@pytest.mark.parametrize("density", [0.006, 0.01, 0.02])
@pytest.mark.parametrize("tone", [110, 128, 140])
@pytest.mark.parametrize("shape", [(256, 256), (256, 256, 3)])
def test_thin_salt_and_pepper_on_mid_grey_is_no_picture(shape, tone, density):
    flat = np.full(shape, tone, np.uint8)
    assert np.array_equal(unsalt.denoise(unsalt.add_noise(flat, density, seed=0)), flat)


@pytest.mark.parametrize("side", [5, 9, 64])
def test_a_single_impulse(side):
    image = np.full((side, side), 100, np.uint8)
    image[side // 2, side // 2] = 255
    assert (unsalt.denoise(image) == 100).all()


@pytest.mark.parametrize(("density", "floor"), [(0.01, 39), (0.1, 30), (0.5, 24)])
def test_true_black_and_white_in_a_phantom(density, floor):
    clean = (samples.shepp_logan_phantom() * 255).round().astype(np.uint8)
    scores = [
        psnr(unsalt.denoise(unsalt.add_noise(clean, density, seed=seed)), clean)
        for seed in range(5)
    ]
    assert np.mean(scores) >= floor


@pytest.mark.parametrize(("density", "floor"), [(0.01, 38), (0.1, 32), (0.5, 24.5)])
def test_true_black_and_white_in_a_slide(data, density, floor):
    clean = read(data / "graphics" / "slide.png")
    assert psnr(unsalt.denoise(unsalt.add_noise(clean, density, seed=0)), clean) >= floor


@pytest.mark.parametrize("detector", ["auto", "outliers"])
@pytest.mark.parametrize("density", [0.05, 0.2, 0.4, 0.6])
def test_random_values_beat_every_median(detector, density):
    clean = samples.astronaut()[:256, 100:356, 1]
    noisy = unsalt.add_noise(clean, density, values=range(256), seed=0)
    outcome = unsalt.process(noisy, unsalt.Options(detector=detector))
    median = max(psnr(ndimage.median_filter(noisy, size), clean) for size in (3, 5, 7, 9))
    assert outcome.detection.kind == "random-values"
    assert psnr(outcome.image, clean) > median + 2


@pytest.mark.parametrize(("copies", "density"), [(1, 0.01), (3, 0.01), (3, 0.04)])
def test_most_random_values_go_from_among_salt_and_pepper(copies, density):
    clean = np.tile(samples.camera(), (copies, copies))
    others = unsalt.add_noise(clean, density / 10, values=range(256), seed=1)
    noisy = unsalt.add_noise(others, density, seed=0)
    plain = (abs(noisy - clean.astype(int)) > 60) & (noisy == others)
    assert unsalt.detect(noisy).mask[plain].mean() > 0.6


def test_other_values_stay_in_dense_noise_that_the_histogram_leaves_in_doubt(data):
    clean, values = read(data / "paper" / "barbara.png"), (*range(50), *range(206, 256))
    noisy = unsalt.add_noise(clean, 0.8, values=values, seed=1)
    told = unsalt.denoise(noisy, values=values)
    assert psnr(unsalt.denoise(noisy), clean) > psnr(told, clean) - 0.3


def test_hot_pixels_among_many_that_are_saturated():
    frame, (hot, saturated) = sensor_frame(side=512), np.random.default_rng(0).random((2, 512, 512))
    noisy = np.where(saturated < 0.04, 65535, frame + (hot < 0.001) * np.uint16(4000))
    assert unsalt.detect(noisy).mask[hot < 0.001].mean() > 0.95


def test_impulses_smeared_by_jpeg():
    clean = samples.camera()
    noisy = as_jpeg(unsalt.add_noise(clean, 0.1, seed=0), 90)
    assert psnr(unsalt.denoise(noisy), clean) > psnr(ndimage.median_filter(noisy, 3), clean)


@pytest.fixture
def spotted():
    frame = sensor_frame()
    noisy = frame.copy()
    noisy[10::17, 10:100:13] += 9000
    noisy[50:54, 150:154] += 20000
    noisy[120::19, 110::23] = 40
    return frame, noisy


def test_hot_dead_and_wide_spots(backend, spotted):
    frame, noisy = spotted
    found = unsalt.detect(noisy, backend=backend)
    assert found.mask[noisy != frame].all()
    assert found.mask[noisy == frame].mean() < 0.001


@pytest.mark.parametrize(("polarity", "side"), [("bright", np.greater), ("dark", np.less)])
def test_polarity(backend, spotted, polarity, side):
    frame, noisy = spotted
    mask = unsalt.detect(noisy, detector="outliers", polarity=polarity, backend=backend).mask
    assert np.array_equal(mask & (noisy != frame), side(noisy, frame))


@pytest.mark.parametrize(
    "noisy",
    [
        sensor_frame() + 600 * np.eye(200, dtype=np.uint16)[np.arange(200) * 37 % 200],
        unsalt.add_noise(picture(), 0.2, values=range(256), seed=0),
    ],
)
def test_sensitivity_raises_the_count(noisy):
    low, usual, high = (
        unsalt.detect(noisy, detector="outliers", sensitivity=s).count for s in (0.4, 1, 2.5)
    )
    assert low <= usual < high


def test_a_focused_star_and_a_thin_line_survive_among_hot_pixels(spotted):
    _, noisy = spotted
    y, x = np.mgrid[:200, :200]
    noisy += (20000 * np.exp(-((y - 90) ** 2 + (x - 160) ** 2) / 4.5)).astype(np.uint16)
    noisy[:, 105] += 5000
    mask = unsalt.detect(noisy).mask
    assert not mask[85:96, 155:166].any()
    assert not mask[:, 105].any()


def test_real_spots_against_the_best_thresholded_median(data):
    dark = tifffile.imread(data / "neutron" / "dark-frame.tif")[:, 512:]
    assert unsalt.detect(dark).kind == "spots"
    frame = sensor_frame(side=512).astype(float)
    noisy = (frame + np.maximum(dark - np.median(dark), 0)).clip(0, 65535).astype(np.uint16)
    medians = [ndimage.median_filter(noisy, size).astype(float) for size in (3, 5, 7)]
    peer = max(
        psnr(np.where(noisy - m > t, m, noisy), frame) for m in medians for t in range(100, 600, 20)
    )
    assert psnr(unsalt.denoise(noisy), frame) >= peer


def test_entropy_detector_is_as_printed(backend):
    clean = samples.camera()[::4, ::4]
    noisy = unsalt.add_noise(clean, 0.8, seed=0)
    found = unsalt.detect(noisy, detector="entropy", backend=backend)
    assert found.values == (0, 255)
    assert np.array_equal(found.mask, np.isin(noisy, (0, 255)))
    assert np.array_equal(
        unsalt.detect(noisy * np.uint16(257), detector="entropy", backend=backend).mask, found.mask
    )
    assert (
        len(unsalt.detect(noisy, detector="entropy", entropy_threshold=7.9, backend=backend).values)
        > 2
    )
    assert unsalt.detect(
        noisy, detector="entropy", correlation_threshold=255, backend=backend
    ).values == (0,)


def test_given_values_skip_the_search(backend):
    found = unsalt.detect(picture(), values=[110, 111], backend=backend)
    assert found.values == (110, 111)
    assert np.array_equal(found.mask, np.isin(picture(), (110, 111)))


@pytest.mark.parametrize("density", [0.02, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("part", [np.s_[:128], np.s_[:384], np.s_[300:310], np.s_[40:120, 400:480]])
def test_noise_in_one_part_of_the_frame(backend, part, density):
    clean = samples.camera()
    noisy = clean.copy()
    noisy[part] = unsalt.add_noise(clean[part], density, seed=0)
    mask = unsalt.detect(noisy, backend=backend).mask
    assert mask[noisy != clean].mean() > 0.97
    assert mask[noisy == clean].mean() < 0.002


@pytest.mark.parametrize("width", [7, 10])
def test_a_narrow_band_of_dense_noise_is_not_taken_for_print(width):
    clean, found = samples.camera(), []
    for seed, start in enumerate(range(20, 500, 40)):
        band = (slice(start, start + width), slice(None))[:: (-1) ** seed]
        noisy = clean.copy()
        noisy[band] = unsalt.add_noise(clean[band], 0.5 + 0.2 * (seed % 3), seed=seed)
        found.append(unsalt.detect(noisy).mask[noisy != clean].mean())
    assert min(found) > 0.9


ROWS, COLUMNS = np.indices((256, 256)) / 256
PARTS = {
    "most": ROWS < 0.93,
    "half": COLUMNS < 0.5,
    "disc": np.hypot(ROWS - 0.5, COLUMNS - 0.5) < 0.5,
    "bands": ROWS * 7 % 2 < 1,
    "ramp": COLUMNS,
}


def partly_spoilt(clean, share, values):
    dice = np.random.default_rng(0)
    hit = dice.random(clean.shape) < share
    return np.where(hit, dice.choice(values, clean.shape), clean).astype(clean.dtype), hit


@pytest.mark.parametrize("values", [(0, 255), (255,), (0,)])
@pytest.mark.parametrize("density", [0.5, 0.7, 0.9])
@pytest.mark.parametrize("part", PARTS)
def test_dense_noise_that_spares_a_part_of_the_frame(backend, part, density, values):
    clean = samples.camera()[::2, ::2].clip(1, 254)
    noisy, hit = partly_spoilt(clean, density * PARTS[part], values)
    found = unsalt.detect(noisy, backend=backend)
    assert found.mask[hit].mean() > 0.99
    assert not found.mask[~hit].any()
    assert found.values == values


@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257), np.float32(1 / 255)])
@pytest.mark.parametrize("channels", [(1, 1, 1), (0, 0, 1)])
def test_such_noise_in_colour_and_in_other_types(backend, channels, scale):
    clean = samples.astronaut()[::2, ::2].clip(1, 254)
    noisy, hit = partly_spoilt(clean, 0.7 * PARTS["most"][..., None] * channels, (0, 255))
    assert np.array_equal(unsalt.detect(noisy * scale, backend=backend).mask, hit)


def test_the_rest_of_such_a_frame_is_judged_by_itself(backend):
    clean = samples.camera()[::2, ::2].clip(1, 254)
    clean[200:240, 30:90] = 255
    noisy, hit = partly_spoilt(clean, np.where(ROWS < 0.6, 0.8, 0.01), (0, 255))
    mask = unsalt.detect(noisy, backend=backend).mask
    assert mask[(noisy != clean) & (ROWS > 0.7)].mean() > 0.95
    assert mask[ROWS < 0.6][hit[ROWS < 0.6]].all()
    assert mask[~hit].sum() < 10


@pytest.mark.parametrize("density", [0.3, 0.5, 0.8])
@pytest.mark.parametrize("rows", [12, 100])
def test_a_wide_hole_does_not_shield_pepper_beside_true_black(backend, density, rows):
    clean = samples.camera()[::2, ::2].clip(1, 254).astype(np.float32)
    clean[20:90, 20:120] = 0
    noisy, _ = partly_spoilt(clean, density, (0, 255))
    without_it = unsalt.detect(noisy, backend=backend).mask
    noisy[-rows:] = np.nan
    mask, seen = unsalt.detect(noisy, backend=backend).mask, np.isfinite(noisy)
    assert mask[seen & (noisy != clean)].mean() > 0.99
    assert (mask != without_it)[seen].mean() < 0.005


@pytest.mark.parametrize(
    ("density", "values"), [(0.02, (30, 120, 200)), (0.1, (30, 200)), (0.01, (0, 255))]
)
def test_a_wide_margin_of_nan_does_not_dilute_the_evidence(backend, density, values):
    noisy, _ = partly_spoilt(samples.camera()[::2, ::2].astype(np.float32), density, values)
    alone = unsalt.detect(noisy, backend=backend).mask
    framed = np.pad(noisy, ((0, 768), (0, 0)), constant_values=np.nan)
    assert (unsalt.detect(framed, backend=backend).mask[:256] != alone).sum() < 0.03 * alone.sum()


@pytest.mark.parametrize("blob", [(2, 2), (3, 3)])
def test_saturated_blobs_with_no_single_pixel_among_them(backend, blob):
    clean = samples.camera()
    hit = ndimage.binary_dilation(
        np.random.default_rng(0).random(clean.shape) < 0.002, np.ones(blob)
    )
    mask = unsalt.detect(np.where(hit, 255, clean), backend=backend).mask
    assert mask[hit].mean() > 0.97
    assert mask[~hit].mean() < 0.002


@pytest.mark.parametrize("width", [2, 3, 5])
def test_wide_spots_with_no_single_pixel_among_them(backend, width):
    heights = np.zeros((200, 200), np.uint16)
    heights[20::37, 15::41] = 4000 + 700 * np.arange(25).reshape(5, 5)
    spots = ndimage.maximum_filter(heights, width)
    assert unsalt.detect(sensor_frame() + spots, backend=backend).mask[spots > 0].all()


@pytest.mark.parametrize("density", [0.01, 0.05, 0.1])
def test_many_bright_spots_do_not_set_the_contrast(density):
    clean, generator = samples.moon() * np.uint16(4), np.random.default_rng(0)
    hit = generator.random(clean.shape) < density
    noisy = np.where(hit, 10 ** generator.uniform(3.3, 4.8, clean.shape), clean).astype(np.uint16)
    assert psnr(unsalt.denoise(noisy), clean) > psnr(ndimage.median_filter(noisy, 3), clean)


@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_black_and_white_as_zero_and_one(backend, dtype):
    noisy = unsalt.add_noise(samples.horse(), 0.05, seed=0).astype(dtype)
    outcome = unsalt.process(noisy, unsalt.Options(backend=backend))
    assert outcome.detection.values == (0, 1)
    assert (outcome.image != samples.horse()).mean() < 0.002


def test_flat_tones_are_not_taken_for_dense_noise():
    drawing = np.where(picture(200, 200) > 120, 220, 30).astype(np.uint8)
    assert unsalt.detect(unsalt.add_noise(drawing, 0.5, seed=0)).values == (0, 255)


def test_dense_noise_leaves_no_specks_where_true_black_is_common():
    clean = samples.astronaut()
    error = abs(unsalt.denoise(unsalt.add_noise(clean, 0.8, seed=0)).astype(int) - clean)
    assert error[40:160, 100:140].max() < 60  # the plain backdrop


@pytest.mark.parametrize(
    ("step", "density", "values"),
    [
        (48, 0.92, [131]),
        (48, 0.55, np.random.default_rng(1).choice(256, 30, replace=False)),
    ],
)
def test_dense_values_inside_the_range_are_not_taken_for_the_picture(step, density, values):
    clean = samples.camera() // step * step
    noisy = unsalt.add_noise(clean, density, values=values, seed=0)
    mask = unsalt.detect(noisy).mask
    assert mask[noisy != clean].mean() > 0.98
    assert mask[~np.isin(noisy, values)].mean() < 0.01


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_set_of_values_on_a_plain_picture_needs_no_verdict(data, seed):
    clean = np.array(Image.open(data / "training/clic-21.webp"))
    values = np.random.default_rng(seed).choice(256, 30, replace=False)
    noisy = unsalt.add_noise(clean, 0.35, values=values, seed=0)
    assert unsalt.detect(noisy).mask[noisy != clean].mean() > 0.95


@pytest.mark.parametrize(("side", "zoom"), [(1024, 1), (1000, 1.1)])
def test_the_dots_of_a_large_dither_beside_a_picture_are_no_random_values(side, zoom):
    photo = Image.fromarray(samples.camera()).resize((side, side), Image.BICUBIC)
    figure = Image.fromarray(np.hstack([photo, photo.convert("1").convert("L")]))
    figure = figure.resize((int(2 * side * zoom), int(side * zoom)), Image.LANCZOS)
    assert unsalt.detect(np.array(figure)).count == 0


@pytest.mark.parametrize("seed", range(20))
def test_speckled_objects_on_a_plain_ground_are_no_set_of_values(seed):
    dice = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(dice.standard_normal((300, 300)), 30)
    speckle = dice.choice([126, 159, 166, 180, 196, 247], field.shape)
    ground = np.repeat([20, 60], 150)[:, None]
    image = np.where(field > np.quantile(field, 0.6), speckle, ground).astype(np.uint8)
    assert unsalt.detect(image).count == 0
