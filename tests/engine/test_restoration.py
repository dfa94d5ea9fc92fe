import tracemalloc

import numpy as np
import pytest
from scipy import ndimage
from skimage import data as samples

import unsalt
from tests.support import picture, psnr, read, sensor_frame
from unsalt import selection
from unsalt.restoration import best

METHODS = ["aim", "fast", "best"]


def random_mask(shape, density, seed=0):
    return np.random.default_rng(seed).random(shape) < density


def test_aim_is_the_papers_filter(backend):
    clean = samples.camera()[100:180, 200:300]
    mask = random_mask(clean.shape, 0.8)
    noisy = np.where(mask, 0, clean)
    distance, indices = ndimage.distance_transform_edt(mask, return_indices=True)
    estimate, rate = noisy[tuple(indices)].astype(float), 3 * mask.mean()
    for k in range(1, int(rate * distance.max()) + 1):
        mean = ndimage.convolve(
            estimate, [[0, 0.25, 0], [0.25, 0, 0.25], [0, 0.25, 0]], mode="nearest"
        )
        estimate = np.where(distance >= k / rate, mean, estimate)
    expected = np.where(abs(estimate - noisy) < 8, noisy, estimate)
    assert abs(unsalt.restore(noisy, mask, method="aim", backend=backend) - expected).max() < 0.51


def test_aim_withdraws_a_false_alarm(backend):
    image = np.array([[250, 255, 250, 250, 0, 250]], np.uint8)
    restored = unsalt.denoise(image, values=(0, 255), method="aim", backend=backend)
    assert restored.tolist() == [[250, 255, 250, 250, 250, 250]]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "value", [np.uint8(200), np.uint16(65534), np.int16(-7), np.float32(0.1), np.float64(1e300)]
)
def test_a_constant_stays_constant(backend, method, value):
    image = np.full((50, 70), value)
    mask = random_mask(image.shape, 0.9)
    mask[10:45, 20:] = True
    assert (unsalt.restore(image * ~mask, mask, method=method, backend=backend) == value).all()


@pytest.mark.parametrize("method", ["fast", "best"])
def test_flat_areas_get_no_rim(backend, method):
    image = np.where(np.arange(120) < 60, 200, 40).astype(np.uint8) * np.ones((70, 1), np.uint8)
    restored = unsalt.restore(image, random_mask(image.shape, 0.7), method=method, backend=backend)
    assert abs(restored.astype(int) - image)[:, np.r_[:45, 75:120]].max() <= 1


@pytest.mark.parametrize("method", ["fast", "best"])
@pytest.mark.parametrize(
    ("hole", "most"),
    [(np.s_[40], 1), (np.s_[:, 50:53], 1), (np.s_[::2], 2), (np.s_[30:90, 40:110], 6)],
)
def test_dead_lines_and_holes_follow_a_slope(method, hole, most):
    ramp = (np.add.outer(np.arange(128), np.arange(160)) * 0.75).round().astype(np.uint8)
    mask = np.zeros(ramp.shape, bool)
    mask[hole] = True
    restored = unsalt.restore(ramp * ~mask, mask, method=method)
    assert abs(restored.astype(int) - ramp).max() <= most


@pytest.mark.parametrize("method", METHODS)
def test_one_huge_hole_takes_a_bounded_number_of_steps(method):
    image, steps = np.zeros((700, 900), np.uint8), []
    image[0, 0], image[-1, -1] = 50, 150
    outcome = unsalt.process(
        image, unsalt.Options(method=method, values=(0,)), progress=steps.append
    )
    assert 50 <= outcome.image.min() <= outcome.image.max() <= 150
    assert abs(np.diff(outcome.image.astype(int))).max() <= 5
    assert len(steps) < 200


def test_best_is_repeatable_and_has_no_seams(monkeypatch):
    clean = samples.camera()[:256, :256]
    mask = random_mask(clean.shape, 0.8)
    whole = unsalt.restore(clean, mask, method="best")
    assert np.array_equal(whole, unsalt.restore(clean, mask, method="best"))
    monkeypatch.setattr(best, "TILE", (128, 128))
    assert abs(unsalt.restore(clean, mask, method="best").astype(int) - whole).max() <= 1


def test_best_borrows_from_other_channels_and_does_not_suffer_without_them():
    clean = samples.astronaut()[20:220, 130:330]

    def gain(mask):
        apart = np.dstack(
            [unsalt.restore(clean[..., c], mask[..., c], method="best") for c in range(3)]
        )
        return psnr(unsalt.restore(clean, mask, method="best"), clean) - psnr(apart, clean)

    mask = random_mask(clean.shape, 0.8)
    assert gain(mask) > 1.5
    assert gain(mask[..., [0, 0, 0]]) == pytest.approx(0, abs=0.01)


def test_grain_is_not_copied_into_repairs(backend):
    frame = sensor_frame()
    mask = random_mask(frame.shape, 0.03)
    error = (unsalt.restore(frame, mask, backend=backend).astype(float) - frame)[mask]
    assert error.std() < 1.08 * np.sqrt(frame.mean())  # the floor is one sigma


@pytest.mark.parametrize("mean", [0.03, 0.1, 0.3, 1])
def test_single_photons_are_not_copied_into_repairs(backend, mean):
    rate = picture(200, 200) / 110 * mean
    counts = np.random.default_rng(1).poisson(rate).astype(np.float32)
    mask = random_mask(counts.shape, 0.03)
    error = (unsalt.restore(counts, mask, backend=backend) - rate)[mask]
    assert np.mean(error**2) < 0.07 * mean  # a mean of 24 counts has 0.04 of their variance


def test_the_edges_of_a_few_labels_are_not_taken_for_photons():
    labels = (picture(200, 200) // 60).astype(np.float32)
    mask = random_mask(labels.shape, 0.03)
    assert np.allclose(unsalt.restore(labels, mask), unsalt.restore(labels / 8, mask) * 8)


@pytest.mark.parametrize("method", ["aim", "fast"])
def test_memory_is_a_few_bytes_a_pixel(method):
    noisy = np.tile(unsalt.add_noise(picture(500, 500), 0.8, seed=0), (6, 6))
    unsalt.denoise(noisy[:500], method=method, backend="cpu")
    tracemalloc.start()
    unsalt.denoise(noisy, method=method, backend="cpu")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * noisy.size


@pytest.mark.parametrize(
    ("name", "density", "floors"),
    [
        ("lena", 0.1, {"fast": 45.0, "best": 46.3}),
        ("lena", 0.5, {"fast": 35.8, "best": 37.6}),
        ("lena", 0.8, {"fast": 30.3, "best": 32.1}),
        ("lena", 0.9, {"fast": 27.7, "best": 28.9}),
        ("barbara", 0.8, {"best": 30.0}),
    ],
)
def test_quality_floors(data, name, density, floors):
    clean = read(data / "paper" / f"{name}.png")
    noisy = unsalt.add_noise(clean, density, seed=0)
    for method, floor in floors.items():
        assert psnr(unsalt.denoise(noisy, method=method), clean) >= floor


def test_best_holds_only_its_running_tiles(monkeypatch):
    """Every round offers work to helpers that are busy. Those offers must hold no arrays."""
    monkeypatch.setattr(best, "TILE", (320, 320))
    monkeypatch.setattr(selection.select("cpu")._team, "size", 2)
    noisy = unsalt.add_noise(picture(640, 640), 0.8, seed=0)
    unsalt.denoise(noisy[:50], method="best", backend="cpu")
    tracemalloc.start()
    unsalt.denoise(noisy, method="best", backend="cpu")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2 * 150 * (320 + best.HALO) ** 2


@pytest.mark.parametrize(("density", "gain"), [(0.01, 5), (0.8, 3)])
def test_fast_borrows_from_other_channels(backend, density, gain):
    clean = samples.astronaut()[20:148, 150:278]
    mask = random_mask(clean.shape, density)
    apart = unsalt.restore(
        np.moveaxis(clean, 2, 0), np.moveaxis(mask, 2, 0), channel_axis=None, frames="alone"
    )
    fast, finest = (
        psnr(unsalt.restore(clean, mask, method=m, backend=backend), clean)
        for m in ("fast", "best")
    )
    assert finest > fast > psnr(np.moveaxis(apart, 0, 2), clean) + gain


@pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea"])
def test_colour_is_repaired_no_worse_just_under_ten_per_cent_than_just_over(name):
    clean = getattr(samples, name)()[:256, 100:356]
    draws = np.random.default_rng(0).random(clean.shape)
    thinner, thicker = (
        (unsalt.restore(clean, draws < density) - clean.astype(float))[draws < 0.09].std()
        for density in (0.09, 0.11)
    )
    assert thinner < thicker


def test_in_dense_noise_a_channel_borrows_only_where_it_is_related():
    """On the right, red is smooth and must not take on the others' texture."""
    grey = samples.grass()[:128, :256].astype(np.float32)
    clean = np.dstack([grey] * 3)
    clean[:, 160:, 0] = 100
    errors = abs(unsalt.restore(clean, mask := random_mask(clean.shape, 0.7)) - clean)[..., 0]
    alone = abs(unsalt.restore(clean[..., 0], mask[..., 0]) - clean[..., 0])
    assert errors[:, :140].mean() < 0.7 * alone[:, :140].mean()
    assert errors[:, 180:].mean() < 0.15 * alone[:, :140].mean()


@pytest.mark.parametrize("scales", [(1, 1, 1), (1, 0.7, 0.03)])
def test_in_dense_noise_the_channels_follow_their_common_edges(monkeypatch, scales):
    clean = samples.astronaut()[250:410, 100:260] * np.float32(scales)
    mask = random_mask(clean.shape, 0.8)
    errors = ((unsalt.restore(clean, mask) - clean) ** 2).mean((0, 1))
    backend, blind = selection.select("cpu"), np.float32([1, 1, 1, 1, 0, 0])[:, None, None]
    monkeypatch.setattr(backend, "traits", lambda sums, traits=backend.traits: traits(sums) * blind)
    assert (errors < 0.9 * ((unsalt.restore(clean, mask) - clean) ** 2).mean((0, 1))).all()


def errors_together_and_apart(clean, mask):
    apart = np.dstack([unsalt.restore(clean[..., c], mask[..., c]) for c in range(3)])
    return unsalt.restore(clean, mask) - clean, apart - clean


@pytest.mark.parametrize("glaring", [[0, 1, 2], [2], [0, 1]])
@pytest.mark.parametrize("density", [0.04, 0.15, 0.8])
def test_a_glaring_light_does_not_stop_the_channels_helping_each_other(density, glaring):
    clean = samples.astronaut()[20:276, 100:356].astype(np.float32)
    mask = random_mask(clean.shape, density)
    clean[0, 0, glaring], mask[:8, :8] = 1e5, False
    together, apart = errors_together_and_apart(clean, mask)
    assert (together[32:, 32:].std((0, 1)) < 0.7 * apart[32:, 32:].std((0, 1))).all()


@pytest.mark.parametrize("method", ["fast", "best"])
@pytest.mark.parametrize("densities", [(0.95, 0.15, 0.15), (0, 0, 0.9)])
def test_a_channel_with_few_samples_takes_its_detail_from_the_others(densities, method):
    clean = samples.astronaut()[30:222, 130:322].astype(np.float32)
    mask = np.random.default_rng(0).random(clean.shape) < densities
    _, apart = errors_together_and_apart(clean, mask)
    assert (unsalt.restore(clean, mask, method=method) - clean).std() < 0.35 * apart.std()


@pytest.mark.parametrize("method", ["fast", "best"])
@pytest.mark.parametrize("density", [0.02, 0.15, 0.5])
def test_colour_near_the_limit_of_float64_is_repaired_like_any_other(density, method):
    clean = samples.astronaut()[30:222, 130:322] - 127.5
    mask, scale = random_mask(clean.shape, density), 2.0**1015
    huge = unsalt.restore(clean * scale, mask, method=method) / scale
    assert np.allclose(huge, unsalt.restore(clean, mask, method=method), atol=0.01)


@pytest.mark.parametrize("density", [0.04, 0.15, 0.5, 0.95])
def test_colours_of_equal_brightness_come_to_no_harm(density):
    """On the right, red falls as green rises, and their mean has no slope at all."""
    grey = samples.camera()[60:316, 150:406].astype(np.float32)
    clean = np.dstack([grey] * 3)
    clean[:, 192:, 0], clean[:, 192:, 2] = 255 - grey[:, 192:], 100
    together, apart = errors_together_and_apart(clean, random_mask(clean.shape, density))
    assert together[:, :180].std() < 0.9 * apart[:, :180].std()
    assert together[:, 200:].std() < apart[:, 200:].std()


def test_an_unrelated_channel_stays_out_of_it():
    clean = samples.astronaut()[20:148, 150:278].astype(np.float32)
    clean[..., 1] = samples.grass()[:128, :128]
    together, apart = errors_together_and_apart(clean, random_mask(clean.shape, 0.5))
    assert np.array_equal(together[..., 1], apart[..., 1])
    assert together[..., ::2].std() < 0.8 * apart[..., ::2].std()


@pytest.mark.parametrize("density", [0.04, 0.15, 0.5, 0.95])
def test_holes_in_all_channels_are_filled_as_well_together_as_apart(density):
    clean = samples.astronaut()[:256, 100:356].astype(np.float32)
    holes = np.zeros(clean.shape, bool)
    holes[100:110, 20:240] = holes[150:190, 50:90] = True
    together, apart = errors_together_and_apart(clean, holes | random_mask(clean.shape, density))
    assert together[holes].std() <= apart[holes].std()


@pytest.mark.parametrize("channels", [2, 4, 6])
def test_any_number_of_channels_help_each_other(channels):
    clean = samples.astronaut()[20:148, 150:278, np.arange(channels) % 3]
    mask = random_mask(clean.shape, 0.8)
    apart = np.dstack([unsalt.restore(clean[..., c], mask[..., c]) for c in range(channels)])
    assert psnr(unsalt.restore(clean, mask, channel_axis=2), clean) > psnr(apart, clean) + 1


def test_a_flat_alpha_channel_stays_out_of_it():
    colour = samples.astronaut()[20:148, 150:278]
    clean = np.dstack([colour, np.full_like(colour[..., 0], 255)])
    mask = random_mask(clean.shape, 0.8)
    restored = unsalt.restore(clean, mask)
    assert (restored[..., 3] == 255).all()
    assert abs(restored[..., :3].astype(int) - unsalt.restore(colour, mask[..., :3])).max() <= 1


def test_fast_does_not_ring_beside_a_hard_edge(backend):
    clean = np.tile(np.repeat(np.uint8([0, 80, 180, 255]), 12), (48, 1))
    mask = np.zeros(clean.shape, bool)
    mask[4::8, [22, 25]] = True
    assert np.array_equal(unsalt.restore(clean, mask, backend=backend), clean)


def test_unrelated_channels_lend_nothing():
    clean = np.dstack([samples.camera(), samples.grass(), samples.moon()])[:200, :200]
    mask = random_mask(clean.shape, 0.5)
    apart = np.dstack([unsalt.restore(clean[..., c], mask[..., c]) for c in range(3)])
    assert np.array_equal(unsalt.restore(clean, mask), apart)


@pytest.mark.parametrize("blob", [1, 3])
def test_best_loses_little_by_being_quick_on_few_pixels(monkeypatch, blob):
    clean = samples.camera()
    mask = ndimage.maximum_filter(random_mask(clean.shape, 0.01 / blob**2), blob)
    quick = psnr(unsalt.restore(clean, mask, method="best"), clean)
    monkeypatch.setattr(best, "SPARSE", 0)
    assert quick > psnr(unsalt.restore(clean, mask, method="best"), clean) - 0.2


@pytest.mark.parametrize("method", METHODS)
def test_a_few_pixels_in_a_large_frame_repair_only_their_tiles(monkeypatch, method):
    image, stored, cpu = picture(1200, 1600), [], selection.select("cpu")
    mask = np.zeros(image.shape, bool)
    mask[[0, 700], [0, 900]] = True
    store = cpu.store
    monkeypatch.setattr(cpu, "store", lambda *given: stored.append(store(*given)))
    assert abs(unsalt.restore(image * ~mask, mask, method=method).astype(int) - image).max() <= 8
    assert len(stored) == 2
