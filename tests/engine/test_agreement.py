"""The tuned back ends give the reference's mask, and its pixels within one grey level."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

import unsalt
from tests.support import picture, sensor_frame
from unsalt import selection
from unsalt.backends.arrays.features import BRIEF, FULL, HIGH, MEDIUM, TABULATED
from unsalt.backends.arrays.judging import Evidence
from unsalt.layout import KERNEL_DTYPES, real_dtype
from unsalt.restoration import sharing

SIDES = st.one_of(st.integers(1, 5), st.integers(6, 70))
NOISES = [(0, 255), (255,), (3, 90, 200), (*range(20), *range(236, 256)), range(256)]
SCALES = {"u1": 1, "u2": 257, "i2": 100, "i4": 2**20, "f4": 1 / 255, "f8": 1e5}


def assert_agree(image, backend, level=1, **options):
    ours, reference = (
        unsalt.process(image, unsalt.Options(backend=name, **options))
        for name in (backend, "numpy")
    )
    assert ours.backend == backend
    assert np.array_equal(ours.detection.mask, reference.detection.mask)
    assert ours.detection.planes == reference.detection.planes
    assert abs(ours.image.astype(float) - reference.image).max() <= level
    return ours.detection


@settings(max_examples=60)
@given(
    SIDES,
    SIDES,
    st.sampled_from([(), (3,)]),
    st.sampled_from([0.002, 0.05, 0.3, 0.6, 0.9]),
    st.sampled_from(NOISES),
    st.sampled_from(list(SCALES)),
    st.sampled_from(["auto", "entropy", "outliers"]),
    st.sampled_from(["aim", "fast", "best"]),
    st.integers(0, 99),
)
def test_any_image(tuned, height, width, channels, density, values, dtype, detector, method, seed):
    clean = data.astronaut()[150 : 150 + height, 3 * seed : 3 * seed + width]
    noisy = unsalt.add_noise(
        clean if channels else clean[..., 0], density, values=values, seed=seed
    )
    image = (noisy * np.float64(SCALES[dtype])).astype(dtype)
    try:
        assert_agree(image, tuned, SCALES[dtype], detector=detector, method=method)
    except unsalt.NoCleanPixelError:
        for name in (tuned, "numpy"):
            with pytest.raises(unsalt.NoCleanPixelError):
                unsalt.denoise(image, detector=detector, backend=name)


@given(
    SIDES,
    SIDES,
    st.floats(0.005, 0.05) | st.floats(0.05, 0.995),
    st.sampled_from(["aim", "fast", "best"]),
    st.integers(0, 99),
)
def test_any_mask(tuned, height, width, density, method, seed):
    """White noise shows up any difference in which of two equally near pixels is taken."""
    generator = np.random.default_rng(seed)
    image = generator.integers(0, 256, (height, width), np.uint8)
    mask = generator.random(image.shape) < density
    mask.flat[seed % mask.size] = False
    ours, reference = (
        unsalt.restore(image, mask, method=method, backend=name) for name in (tuned, "numpy")
    )
    assert abs(ours.astype(int) - reference).max() <= 1


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
@pytest.mark.parametrize("grain", [0, 25])
@pytest.mark.parametrize("density", [0.012, 0.03, 0.12])
def test_a_few_masked_pixels_in_colour(tuned, monkeypatch, dtype, grain, density):
    """Alone, in clumps, in the corners and across tiles. What they held has no say."""
    generator = np.random.default_rng(0)
    clean = data.astronaut()[100:250, 150:320] * 0.6 + generator.normal(50, grain, (150, 170, 3))
    mask = generator.random(clean.shape) < density
    mask[:2, :3, 0] = mask[-1, -4:, 1] = mask[60:67, 77:84, 2] = mask[90:93, 0] = True
    image = np.where(mask, np.nan if dtype[0] == "f" else 255, clean.clip(0, 255)).astype(dtype)
    before = image.copy()
    monkeypatch.setattr(selection.select(tuned), "tile", (128, 128))
    ours, reference = (unsalt.restore(image, mask, backend=name) for name in (tuned, "numpy"))
    assert abs(ours.astype(float) - reference).max() <= (0.01 if dtype[0] == "f" else 1)
    assert np.array_equal(ours[~mask], before[~mask])
    assert np.array_equal(image, before, equal_nan=True)


def test_the_rates_beside_unlike_levels():
    generator = np.random.default_rng(0)
    for _ in range(50):
        means = generator.random((256, 1)) ** 6 * generator.random(256) ** 6
        counts = generator.poisson(means * 10 ** generator.uniform(-2, 3))
        pairs = np.float32(counts + counts.T)
        mass = pairs.sum(0, float) * (generator.random(256) < generator.random())
        ours, reference = (selection.select(name).rates(pairs, mass) for name in ("cpu", "numpy"))
        assert np.array_equal(ours, reference)


@pytest.mark.parametrize("method", ["aim", "fast"])
@pytest.mark.parametrize("kind", ["salt-and-pepper", "random-values", "spots"])
def test_tiles_leave_no_seams(tuned, monkeypatch, method, kind):
    if kind == "spots":
        image = sensor_frame(side=150)
        image[::7, ::11] += (
            np.geomspace(200, 30000, image[::7, ::11].size).astype(np.uint16).reshape(22, -1)
        )
    else:
        slide = np.where(picture(150, 170) > 150, 255, picture(150, 170))
        image = unsalt.add_noise(
            slide, 0.3, values=range(256) if kind == "random-values" else None, seed=0
        )
    chosen = selection.select(tuned)
    monkeypatch.setattr(chosen, "tile", (128, 128) if tuned == "cpu" else (64, 64))
    assert assert_agree(image, tuned, method=method).kind == kind


@given(SIDES, SIDES, st.integers(16, 40), st.floats(0.5, 0.99), st.integers(0, 99))
def test_the_same_lines_are_spared(tuned, height, width, length, black, seed):
    shares = black, (1 - black) * 0.7, (1 - black) * 0.3
    plane = np.random.default_rng(seed).choice(np.uint8([0, 255, 9]), (height, width), p=shares)
    masks = []
    for each in map(selection.select, (tuned, "numpy")):
        mask = each.upload(plane != 9)
        each.spare_lines(mask, each.upload(plane), np.uint8([0, 255]), 0.5, length)
        masks.append(each.download(mask))
    assert np.array_equal(*masks)


@pytest.mark.parametrize("length", [253, 254, 255, 256, 400, 601])
def test_lines_are_measured_beyond_a_byte(length):
    plane = np.where(np.arange(600)[:, None] < np.arange(250, 610), 0, 9).astype(np.uint8)
    plane = np.insert(plane, range(360), 9, axis=1)  # no line runs across
    mask = plane == 0
    selection.select("cpu").spare_lines(mask, plane, np.uint8([0, 255]), 0.5, length)
    assert np.array_equal(mask, (plane == 0) & ((plane == 0).sum(0) < length))


@pytest.mark.parametrize("dtype", KERNEL_DTYPES[1:])
@pytest.mark.parametrize("changes", [3, 200])
def test_levels_between_values_and_beyond_the_dtype(tuned, dtype, changes):
    generator = np.random.default_rng(0)
    plane = np.arange(2**16).astype(np.uint16).view(np.int16).astype(dtype).reshape(128, -1)
    edges = np.sort([-np.inf, *generator.integers(-9e4, 15e4, 252) / 2, 65535, np.inf, np.inf])
    table = np.arange(256) * changes // 256
    ours, reference = (
        each.download(
            each.lookup(each.upload(plane), edges.astype(real_dtype(dtype)), np.uint8(table))
        )
        for each in map(selection.select, (tuned, "numpy"))
    )
    assert np.array_equal(ours, reference)


def test_threads_share_a_census(monkeypatch):
    cpu, generator = selection.select("cpu"), np.random.default_rng(0)
    monkeypatch.setattr(cpu._team, "size", 3)
    planes = generator.normal(0, 99, (2, 1403, 1201)).astype(np.float32)
    mask = generator.random(planes.shape) < [[[0.995]], [[0.01]]]
    assert np.array_equal(cpu.census(planes, mask), selection.select("numpy").census(planes, mask))


def test_best_on_lone_pixels_in_many_planes(tuned):
    planes = data.astronaut()[:300, :290].transpose(2, 0, 1)
    mask = np.random.default_rng(0).random(planes.shape) < 0.01
    ours, reference = (
        unsalt.restore(planes / 1, mask, method="best", frames="alone", backend=name)
        for name in (tuned, "numpy")
    )
    assert abs(ours - reference).max() < 0.05


@given(SIDES, SIDES, st.integers(1, 4), st.sampled_from(KERNEL_DTYPES), st.integers(0, 99))
def test_the_judge_is_told_the_same(tuned, height, width, channels, dtype, seed):
    """Of pixels inside and at the border, with values that are negative or not finite."""
    generator, shape = np.random.default_rng(seed), (channels, height, width)
    planes = generator.integers(0 if dtype.kind == "u" else -99, 200, shape).astype(dtype)
    if dtype.kind == "f":
        planes.flat[generator.integers(planes.size, size=3)] = np.nan, np.inf, -3e38
    odds = generator.integers(-128, 128, shape, np.int8)
    edges = np.tile(np.arange(256, dtype=real_dtype(dtype)), (channels, 1))
    facts = generator.integers(1, 50, (channels, 256, TABULATED)).astype(np.float32)
    facts[..., HIGH] += 50
    places = np.unique([0, planes.size - 1, *generator.integers(planes.size, size=70)])
    places = places[np.isfinite(planes.take(places))]
    for count in (BRIEF, MEDIUM, FULL)[: 3 * (len(places) > 0)]:
        told = []
        for each in map(selection.select, (tuned, "numpy")):
            tables = map(each.upload, (edges, facts, odds))
            evidence = Evidence(each.upload(planes), 0.25, 3.0, *tables)
            told.append(each.download(each.describe(evidence, each.upload(places), count)))
        assert np.array_equal(*told)


def test_threads_share_many_places(monkeypatch):
    cpu, generator = selection.select("cpu"), np.random.default_rng(0)
    monkeypatch.setattr(cpu._team, "size", 3)
    planes, odds = generator.integers(-128, 128, (2, 3, 200, 300), np.int8)
    edges = np.tile(np.arange(256, dtype=np.float32), (3, 1))
    evidence = Evidence(planes.view(np.uint8), 1.0, 0.0, edges, None, odds)
    places = np.flatnonzero(planes < 60)
    ours, theirs = (
        (
            each.take(odds, places - 7),
            each.tally(evidence, places, np.sign(odds.take(places))),
            np.unique(each.around(odds, places, -9, 20)),
        )
        for each in (cpu, selection.select("numpy"))
    )
    assert all(map(np.array_equal, ours, theirs))


@given(st.integers(1, 3000), st.sampled_from([0, 0.002, 0.03, 0.5, 1]), st.integers(0, 99))
def test_places_and_their_union(tuned, size, share, seed):
    backend, generator = selection.select(tuned), np.random.default_rng(seed)
    wanted = generator.random((2, size)) < share
    codes = np.where(wanted, generator.integers(-3, 5, (2, size)), 5).astype(np.int8)
    parts = [backend.places(backend.upload(row), -3, 4) for row in codes]
    assert np.array_equal(backend.download(parts[0]), np.flatnonzero(wanted[0]))
    assert np.array_equal(backend.download(backend.union(parts)), np.flatnonzero(wanted.any(0)))


def test_slopes_are_compared_by_blocks(backend):
    backend, (y, x) = selection.select(backend), np.indices((12, 20), np.float32)
    products = backend.download(backend.slope_products(backend.upload(np.stack([y, x, 2 * y - x]))))
    # Over two pixels the slopes are (2, 0), (0, 2) and (4, -2), and a block has four sites.
    expected = 4 * np.array([4, 4, 20, 0, 8, -4, -12, -16])
    assert products.shape == (8, 3, 5)
    assert np.allclose(products[:, 1:, 1:], expected[:, None, None], atol=1e-5)


@pytest.mark.parametrize("colour", [(1, 1, 1), (2, 1, 0.5), (1, 0, 0), (1, -0.8, 0)])
def test_the_shares_are_the_colour_of_an_edge(backend, colour):
    backend, (y, x) = selection.select(backend), np.indices((20, 24))
    frame = backend.upload(np.multiply.outer(colour, y + 2 * x).astype(np.float32))
    *shares, doubt, cosine, sine = backend.download(backend.traits(backend.slope_products(frame)))
    expected = np.divide(colour, np.sqrt(np.mean(np.square(colour))))
    assert np.allclose(np.array(shares)[:, 2, 2], expected, atol=0.1)
    assert doubt.max() < 0.1
    assert np.allclose([cosine[2, 2], sine[2, 2]], [3 / 5, 4 / 5])


@given(SIDES, SIDES, st.integers(0, 99))
def test_channels_lend_the_same_up_to_the_border(tuned, height, width, seed):
    generator, results = np.random.default_rng(seed), []
    frame, before = generator.random((2, 3, height, width), np.float32)
    mask = generator.random(frame.shape) < 0.6
    for each in map(selection.select, (tuned, "numpy")):
        inputs = [each.upload(array.copy()) for array in (frame, before, mask)]
        traits = each.traits(sums := each.slope_products(inputs[0]))
        made = each.lend(*inputs, traits, sharing.ROUND[0]), sums, traits
        results.append([*map(each.download, made)])
    for ours, reference in zip(*results, strict=True):
        assert np.allclose(ours, reference, atol=1e-3)
    assert np.array_equal(results[0][0][~mask], frame[~mask])


@pytest.mark.parametrize("density", [0.02, 0.2, 0.8, 0.95])
def test_colour_has_no_seams(tuned, monkeypatch, density):
    clean = data.astronaut()[100:250, 150:320]
    mask = np.random.default_rng(0).random(clean.shape) < density
    monkeypatch.setattr(selection.select(tuned), "tile", (128, 128) if tuned == "cpu" else (96, 96))
    ours, reference = (unsalt.restore(clean, mask, backend=name) for name in (tuned, "numpy"))
    assert abs(ours.astype(int) - reference).max() <= 1
