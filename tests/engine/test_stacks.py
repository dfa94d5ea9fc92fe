"""Frames flow through a few at a time, and help each other where they can."""

import tracemalloc
from itertools import count, pairwise

import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from PIL import Image, ImageDraw, ImageFont
from skimage import data as samples

import unsalt
from benchmarks import cases, scenes
from tests.support import picture, psnr
from unsalt import frames, selection

SCENE = samples.grass()[:96, :128] // 2 + 60


def still(length=5, density=0.8):
    return unsalt.add_noise(np.stack([SCENE] * length), density, seed=0)


def test_dense_noise_on_a_still_scene(backend):
    together, alone = (
        unsalt.denoise(still(), frames=way, backend=backend) for way in ("auto", "alone")
    )
    assert psnr(together, SCENE) > psnr(alone, SCENE) + 4


@pytest.mark.parametrize("density", [0.01, 0.8])
@pytest.mark.parametrize("step", [4, 100])
def test_fast_motion_and_unrelated_pages_do_no_harm(density, step):
    clean = np.stack([samples.camera()[50:178, n * step : n * step + 100] for n in range(5)])
    noisy = unsalt.add_noise(clean, density, seed=0)
    assert psnr(unsalt.denoise(noisy), clean) >= psnr(unsalt.denoise(noisy, frames="alone"), clean)


@pytest.mark.parametrize(("scene", "most"), [("still", 0.7), ("stars", 0.2), ("moving", 1.0)])
def test_real_spots(data, scene, most):
    truth = (
        scenes.starry(0.6)
        if scene == "stars"
        else scenes.textured(samples.camera()[128:, 128:], 3.5 * (scene == "moving"))
    )
    noisy = scenes.spotted(truth, data)
    peer = np.sqrt(np.mean(np.square([*map(cases.best_median, noisy, truth)])))
    assert cases.rms(unsalt.denoise(noisy), truth) <= most * peer


def test_a_steady_star_and_a_flash_stay_and_a_hot_pixel_goes(backend):
    truth = scenes.starry(0.85)[:5, :128, :128].astype(np.uint16)
    y, x = np.ogrid[:128, :128]
    truth[2] += (5000 * np.exp(-((y - 64.3) ** 2 + (x - 70) ** 2) / (2 * 0.85**2))).astype(
        np.uint16
    )
    noisy = unsalt.add_noise(truth, 0.001, values=range(25000, 60000, 7), seed=0)
    noisy[:, 10::25, 7::31] = 40000
    mask = unsalt.detect(noisy, backend=backend).mask
    assert mask[noisy != truth].all()
    assert not mask[(noisy == truth) & (truth > 1000)].any()


@pytest.mark.parametrize("polarity", ["both", "bright"])
@pytest.mark.parametrize("noise", ["hot", "salt", "random"])
def test_a_higher_sensitivity_never_flags_less(noise, polarity):
    noisy = scenes.textured(samples.grass(), 0)[:5, :160, :160].astype(np.uint16)
    top, dice = int(noisy.max()), np.random.default_rng(1)
    if noise == "hot":
        y, x = dice.integers(0, 160, (2, 60))
        noisy[:, y, x] += (noisy.std() * dice.uniform(0.3, 8, 60)).astype(np.uint16)
        noisy = unsalt.add_noise(noisy, 0.002, values=range(top // 3, 2 * top, 7), seed=0)
    elif noise == "salt":
        noisy = unsalt.add_noise(noisy, 0.0003, values=[top + 50], seed=0)
    else:
        noisy = unsalt.add_noise(
            (noisy / top * 250).astype(np.uint8), 0.1, values=range(256), seed=0
        )
    masks = [
        unsalt.detect(noisy, sensitivity=s, polarity=polarity).mask for s in (0.1, 0.4, 1, 4, 10)
    ]
    assert not any((lower & ~higher).any() for lower, higher in pairwise(masks))
    assert masks[0].sum() < masks[-1].sum()


@pytest.mark.parametrize("step", [(0, 10), (-4, 3), (25, -20)])
@pytest.mark.parametrize("side", [2, 3, 6])
def test_a_small_moving_object_stays(backend, side, step):
    clip = np.stack([samples.coins()[:160, :160] * 40.0 + 500] * 5)
    for time, frame in enumerate(clip):
        y, x = 30 + time * step[0], 100 + time * step[1]
        frame[y : y + side, x : x + side] += 4000
    clip = np.random.default_rng(0).poisson(clip).astype(np.uint16)
    assert unsalt.detect(clip, backend=backend).count == 0


@pytest.mark.parametrize(("count", "side"), [(100, 64), (400, 128)])
def test_spots_that_gather_in_a_corner_are_no_moving_object(count, side):
    dice = np.random.default_rng(0)
    clean = dice.poisson(np.stack([samples.camera()[:256, :256] * 40.0 + 500] * 5))
    noisy = clean.astype(np.uint16)
    for frame in noisy:
        frame[tuple(dice.integers(0, side, (2, count)))] += 6000
    assert unsalt.detect(noisy).mask[noisy != clean].mean() > 0.99


@pytest.mark.parametrize("ink", [0, 255])
@pytest.mark.parametrize("length", [3, 4, 6])
@pytest.mark.parametrize("name", ["camera", "coins", "brick"])
def test_a_running_clock_stays(name, length, ink):
    dice, clip = np.random.default_rng(0), []
    for second in range(length):
        light = getattr(samples, name)()[:200, :256] + dice.normal(0, 2, (200, 256))
        frame = Image.fromarray(light.clip(0, 255).astype(np.uint8))
        time = f"2031-05-28 09:47:{second + 18}.{dice.integers(100, 1000)}"
        ImageDraw.Draw(frame).text((8, 180), time, ink, ImageFont.load_default_imagefont())
        clip.append(frame)
    assert unsalt.detect(np.stack(clip)).count == 0


def test_a_change_of_brightness_is_not_copied():
    clean = np.stack([SCENE + 12 * (n % 2) for n in range(5)]).astype(np.uint8)
    error = unsalt.denoise(unsalt.add_noise(clean, 0.5, seed=0)) - clean.astype(float)
    assert abs(error.mean((1, 2))).max() < 0.3


@pytest.mark.parametrize("length", [1, 2, 3, 5, 9])
@pytest.mark.parametrize("batch", [1, 3])
def test_the_result_does_not_depend_on_the_batches(monkeypatch, length, batch):
    noisy = still(length)
    noisy[-1] = unsalt.add_noise(picture(96, 128), 0.01, seed=0)
    whole = unsalt.process(noisy, unsalt.Options())
    monkeypatch.setattr(selection.select("cpu"), "batch", batch * SCENE.size)
    outcomes = list(unsalt.stream(iter(noisy)))
    assert np.array_equal([each.image for each in outcomes], whole.image)
    assert np.array_equal([each.detection.mask for each in outcomes], whole.detection.mask)
    assert tuple(each.detection.planes[0] for each in outcomes) == whole.detection.planes


def test_a_stream_reads_only_a_few_frames_ahead_and_takes_any_shapes():
    frame, taken = unsalt.add_noise(picture(1024, 1024), 0.8, seed=0), count()
    next(unsalt.stream(frame for _ in taken))
    assert next(taken) <= 6
    mixed = [SCENE, np.dstack([SCENE] * 3), SCENE[:9] / 2]
    assert [each.image.shape for each in unsalt.stream(mixed)] == [each.shape for each in mixed]
    with pytest.raises(
        unsalt.InputError, match=r"single frames, but one has the shape \(5, 96, 128\)"
    ):
        next(unsalt.stream([still()]))


@pytest.fixture(params=["memmap", "hdf5", "zarr"])
def stored(request, tmp_path):
    with h5py.File(tmp_path / "file.h5", "w") as file:

        def store(name, array):
            chunks = (*[1] * (array.ndim - 3), 2, *array.shape[-2:])
            if request.param == "memmap":
                target = np.lib.format.open_memmap(tmp_path / name, "w+", array.dtype, array.shape)
            elif request.param == "hdf5":
                target = file.create_dataset(name, array.shape, array.dtype, chunks=chunks)
            else:
                target = zarr.create_array(
                    tmp_path / name, shape=array.shape, dtype=array.dtype, chunks=chunks
                )
            target[...] = array
            return target

        yield store


def test_out_takes_stored_arrays_and_works_in_place(stored, monkeypatch):
    monkeypatch.setattr(frames, "SLAB", 2 * SCENE.size)
    noisy = still(14).reshape(2, 7, *SCENE.shape)
    protect = np.random.default_rng(0).random(noisy.shape) < 0.01
    expected, source = unsalt.denoise(noisy, protect=protect), stored("source", noisy)
    target = stored("target", 0 * noisy)
    assert unsalt.denoise(source, protect=stored("protect", protect), out=target) is target
    assert np.array_equal(target[...], expected)
    assert np.array_equal(source[...], noisy)
    assert np.array_equal(unsalt.denoise(source, protect=protect, out=source)[...], expected)


def test_out_holds_only_a_few_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "SLAB", 2**20)
    frame = unsalt.add_noise(picture(1024, 1024), 0.8, seed=0)
    source = np.broadcast_to(frame, (60, *frame.shape))
    target = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", frame.dtype, source.shape)
    expected = unsalt.denoise(frame)
    tracemalloc.start()
    unsalt.denoise(source, out=target)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < source.size / 2
    assert np.array_equal(target[-1], expected)


@pytest.mark.parametrize("out", [np.zeros((4, 5), np.uint16), np.zeros((4, 4), np.uint8), []])
def test_an_unfit_out_is_refused(out):
    with pytest.raises(unsalt.InputError, match=r"out must hold uint16 in the shape \(4, 4\)"):
        unsalt.denoise(np.zeros((4, 4), np.uint16), out=out)


@pytest.mark.parametrize("chunks", [(1, 40, 50), (5, -1, -1), -1])
@pytest.mark.parametrize("way", ["auto", "alone"])
def test_lazy_does_not_depend_on_the_chunks(chunks, way):
    noisy, mask = still(11), np.eye(*SCENE.shape, dtype=bool)
    result = unsalt.lazy(da.from_array(noisy, chunks), mask=mask, frames=way)
    assert (result.shape, result.dtype) == (noisy.shape, noisy.dtype)
    assert np.array_equal(result.compute(), unsalt.denoise(noisy, mask=mask, frames=way))


def test_lazy_computes_nothing_and_checks_its_options_at_once():
    def fail(block):
        raise AssertionError

    array = da.zeros((6, 20, 20, 3), chunks=2).map_blocks(fail, meta=np.empty((0,) * 4))
    assert unsalt.lazy(array).chunks[1:] == ((20,), (20,), (3,))
    with pytest.raises(unsalt.InputError, match="method must be one of"):
        unsalt.lazy(array, method="magic")


def test_a_cluster_shares_one_volume():
    noisy = still(12)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster):
        result = unsalt.lazy(da.from_array(noisy, (4, -1, -1))).compute()
    assert np.array_equal(result, unsalt.denoise(noisy))


def test_nan_can_be_kept(backend):
    noisy = unsalt.add_noise(
        np.stack([picture().astype(np.float32)] * 2), 0.2, values=(0, 255), seed=0
    )
    noisy[0, 20:30, 20:50], noisy[0, 5, 5], noisy[1] = np.nan, np.inf, np.nan
    outcome = unsalt.process(noisy, unsalt.Options(nan="keep", backend=backend))
    assert np.array_equal(np.isnan(outcome.image), np.isnan(noisy))
    assert psnr(np.where(np.isnan(noisy), picture(), outcome.image)[0], picture()) > 40
    assert not outcome.detection.mask[np.isnan(noisy)].any()
    assert np.isfinite(unsalt.denoise(noisy[0], backend=backend)).all()


def test_nothing_is_estimated_from_a_protected_pixel_that_is_known_to_be_bad():
    image = np.array([[10, 10, 99, 250, 10, 10]], np.uint8)
    result = unsalt.denoise(image, mask=image > 10, protect=image == 250)
    assert result.tolist() == [[10, 10, 10, 250, 10, 10]]
