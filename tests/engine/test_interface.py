"""What holds for every call: shapes, dtypes, layouts, masks, options and errors."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

import unsalt
from tests.support import picture, psnr

METHODS = ["aim", "fast", "best"]
DTYPES = ["u1", "i1", "u2", ">u2", "i2", "u4", ">i4", "i8", "u8", "f2", "f4", ">f4", "f8", ">f8"]


def test_public_names():
    assert unsalt.__all__ == sorted(unsalt.__all__)
    assert {"denoise", "detect", "restore", "add_noise"} <= set(unsalt.__all__)
    assert all(getattr(unsalt, name).__doc__ for name in unsalt.__all__)


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_keeps_its_type_and_its_clean_pixels(backend, dtype):
    clean = (picture() // 2).astype(dtype)
    noisy = unsalt.add_noise(clean, 0.5, values=(0, 127), seed=0)
    before = noisy.copy()
    restored = unsalt.denoise(noisy, backend=backend)
    assert restored.dtype == np.dtype(dtype)
    assert noisy.tobytes() == before.tobytes()
    assert restored[noisy == clean].tobytes() == clean[noisy == clean].tobytes()
    assert psnr(restored, clean) > 42


@pytest.mark.parametrize("bits", [10, 12, 14, 16])
@pytest.mark.parametrize("method", METHODS)
def test_deep_data_stays_within_its_bits(bits, method):
    top = 2**bits - 1
    clean = np.where(picture() > 120, top - 1, 1).astype(np.uint16)
    found = unsalt.process(
        unsalt.add_noise(clean, 0.5, values=(0, top), seed=0), unsalt.Options(method=method)
    )
    assert found.detection.values == (0, top)
    assert found.image.max() <= top
    assert psnr(found.image, clean, top) > 19


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("dtype", "base", "step"),
    [
        ("i4", 2**31 - 200, 1),
        ("u4", 2**32 - 200, 1),
        ("f8", 1e9, 1e-3),
        ("f4", 0, 1e36),
        ("f8", 0, 1e-200),
    ],
)
def test_no_precision_is_lost_far_from_one(backend, method, dtype, base, step):
    ramp = (base + step * np.add.outer(np.arange(40.0), np.arange(50.0))).astype(dtype)
    mask = np.zeros(ramp.shape, bool)
    mask[8:-8:3, 8:-8:3] = True
    restored = unsalt.restore(
        np.where(mask, 0, ramp), mask, method=method, correlation_threshold=0, backend=backend
    )
    assert abs(restored.astype(float) - ramp).max() <= (1.01 if method == "aim" else 0.5) * step


def test_integers_beyond_float64_come_back_exactly():
    image = np.full((9, 9), 2**63 - 1) - np.arange(81).reshape(9, 9)
    mask = np.eye(9, dtype=bool)
    restored = unsalt.restore(image, mask)
    assert np.array_equal(restored[~mask], image[~mask])
    assert restored.min() > 2**63 - 2048


@pytest.mark.parametrize("detector", ["auto", "outliers"])
@pytest.mark.parametrize("method", METHODS)
def test_nan_and_infinity_are_repaired_and_never_spread(backend, detector, method):
    clean = picture().astype(np.float32)
    noisy = clean.copy()
    noisy[5, 5], noisy[0, 0], noisy[30:34, 40:44] = np.inf, -np.inf, np.nan
    restored = unsalt.denoise(noisy, detector=detector, method=method, backend=backend)
    assert np.array_equal(restored[np.isfinite(noisy)], clean[np.isfinite(noisy)])
    assert psnr(restored, clean) > 45


def test_restore_repairs_nan_outside_its_mask():
    image = np.array([[1.0, np.nan, 1.0, 7.0]])
    assert unsalt.restore(image, image == 7).tolist() == [[1, 1, 1, 1]]


@pytest.mark.parametrize("density", [0.01, 0.5])
def test_booleans_from_pillow_are_like_any_others(backend, density):
    """They hold 255 for true."""
    image = np.dstack([picture(64, 80)] * 3)
    flags = np.random.default_rng(0).random(image.shape) < density
    theirs = np.dstack([np.array(Image.fromarray(flags[..., c])) for c in range(3)])
    assert theirs.view(np.uint8).max() == 255
    for use in (
        lambda mask: unsalt.restore(image * ~flags, mask, backend=backend),
        lambda mask: unsalt.denoise(image * ~flags, protect=mask, backend=backend),
        lambda mask: unsalt.denoise(mask[..., 0], backend=backend),
    ):
        assert np.array_equal(use(theirs), use(flags))


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 2), (2, 1), (1, 300), (300, 1), (2, 2), (3, 3), (1, 1, 3), (2, 1, 1, 1)]
)
@pytest.mark.parametrize("method", METHODS)
def test_tiny_and_thin_shapes(backend, shape, method):
    flat = np.full(shape, 90, np.uint8)
    assert np.array_equal(unsalt.denoise(flat, method=method, backend=backend), flat)
    noisy = unsalt.add_noise(flat, 0.6, seed=1)
    noisy[(..., 0, 0) if len(shape) == 2 else (..., 0, 0, slice(None))] = 90
    assert np.array_equal(
        unsalt.denoise(noisy, values=(0, 255), method=method, backend=backend), flat
    )


@pytest.mark.parametrize(
    "arrange", [np.asfortranarray, lambda a: a[::-1].copy()[::-1], lambda a: a.repeat(2, 1)[:, ::2]]
)
def test_memory_layout_makes_no_difference(backend, arrange):
    noisy = unsalt.add_noise(np.dstack([picture()] * 3), 0.7, seed=0)
    other = arrange(noisy)
    other.flags.writeable = False
    assert np.array_equal(
        unsalt.denoise(other, backend=backend), unsalt.denoise(noisy, backend=backend)
    )


def test_frames_and_channels_are_planes_of_their_own(backend):
    stack = np.stack([np.dstack([picture()] * 3)] * 2)
    stack[1, ..., 2] = unsalt.add_noise(picture(), 0.4, values=(7,), seed=0)
    found = unsalt.process(stack, unsalt.Options(backend=backend))
    assert [(p.frame, p.channel, p.kind, p.values) for p in found.detection.planes if p.count] == [
        (1, 2, "fixed-values", (7,))
    ]
    assert found.detection.count == np.count_nonzero(stack == 7)
    assert np.array_equal(found.image[0], stack[0])
    assert np.array_equal(found.image[1], unsalt.denoise(stack[1], backend=backend))
    moved = unsalt.denoise(np.moveaxis(stack, -1, 0), channel_axis=0, backend=backend)
    assert np.array_equal(np.moveaxis(moved, 0, -1), found.image)


def test_a_long_stack_is_processed_in_batches(backend):
    stack = unsalt.add_noise(np.stack([picture(24, 24)] * 70), 0.3, seed=0)
    found = unsalt.process(stack, unsalt.Options(values=(0, 255), backend=backend))
    assert [plane.frame for plane in found.detection.planes] == list(range(70))
    assert np.array_equal(
        found.image[69], unsalt.denoise(stack[69], values=(0, 255), backend=backend)
    )


def test_channel_axis_none_makes_a_narrow_stack():
    found = unsalt.detect(np.zeros((5, 9, 3), np.uint8), channel_axis=None)
    assert [plane.frame for plane in found.planes] == list(range(5))


def test_known_bad_and_protected_pixels(backend):
    clean = np.dstack([picture()] * 3).astype(np.float32)
    noisy = unsalt.add_noise(clean, 0.2, values=(0, 255), seed=0)
    noisy[:, 20] = clean[:, 20] + 9
    noisy[2, 2] = np.nan
    bad, protect = np.zeros((2, 64, 96), bool)
    bad[:, 20], protect[:8] = True, True
    found = unsalt.process(noisy, unsalt.Options(backend=backend), mask=bad, protect=protect)
    assert found.image[:8].tobytes() == noisy[:8].tobytes()
    assert found.detection.count == found.detection.mask.sum() == found.detection.mask[8:].sum()
    assert np.median(abs(found.image - clean)[12:, 20]) < 2
    assert np.isfinite(found.image[8:]).all()


@pytest.mark.parametrize("method", METHODS)
def test_denoise_is_detect_then_restore(method):
    noisy = unsalt.add_noise(picture(), 0.5, seed=0)
    expected = unsalt.restore(noisy, unsalt.detect(noisy).mask, method=method)
    assert np.array_equal(unsalt.denoise(noisy, method=method), expected)


def test_no_clean_pixel_names_the_plane(backend):
    image = np.ones((2, 6, 6, 3), np.uint8)
    image[1, ..., 2] = 255
    with pytest.raises(unsalt.NoCleanPixelError, match="all 36 pixels of frame 1, channel 2"):
        unsalt.restore(image, image == 255, backend=backend)
    outcome = unsalt.process(image, unsalt.Options(values=[255], backend=backend))
    assert np.array_equal(outcome.image, image)
    assert [plane.density for plane in outcome.detection.planes] == [0, 0, 0, 0, 0, 1]
    with pytest.raises(unsalt.NoCleanPixelError):
        unsalt.denoise(np.full((30, 30), np.nan), backend=backend)


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.zeros(5), {}, r"shape is \(5,\)"),
        (np.zeros((0, 4)), {}, r"shape is \(0, 4\)"),
        (np.zeros((4, 4), complex), {}, "not complex128"),
        (np.zeros((4, 4)), {"method": "magic"}, "method must be one of fast, aim, best"),
        (np.zeros((4, 4)), {"sensitivity": float("nan")}, "sensitivity must be a number"),
        (np.zeros((4, 4)), {"values": "0,255"}, "values must be finite numbers"),
        (np.zeros((4, 4), np.uint8), {"values": [256]}, "uint8 cannot hold the value 256"),
        (np.zeros((4, 4)), {"mask": np.zeros((4, 5))}, r"mask has shape \(4, 5\)"),
        (np.zeros((4, 4)), {"protect": np.zeros(4)}, r"protect has shape \(4,\)"),
        (np.zeros((4, 4)), {"channel_axis": 0}, "channel_axis=0"),
    ],
)
def test_bad_input_names_its_cause(image, options, cause):
    with pytest.raises(unsalt.InputError, match=cause):
        unsalt.denoise(image, **options)


@pytest.mark.parametrize("method", METHODS)
def test_progress_rises_and_can_stop_the_work(method):
    noisy, seen = unsalt.add_noise(picture(1100, 300), 0.5, seed=0), []
    unsalt.process(np.stack([noisy] * 4), unsalt.Options(method=method), progress=seen.append)
    assert min(seen) == 0
    assert 0.5 < max(seen) < 1

    def stop(done):
        if done > 0:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        unsalt.process(np.stack([noisy] * 4), unsalt.Options(method=method), progress=stop)


def test_many_threads_at_once():
    images = [unsalt.add_noise(picture(600, 300), 0.7, seed=seed) for seed in range(8)]
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda image: unsalt.denoise(image, backend="cpu"), images))
    for image, result in zip(images, together, strict=True):
        assert np.array_equal(result, unsalt.denoise(image, backend="cpu"))


def test_warm_up_leaves_nothing_to_compile_and_a_new_process_uses_the_cache():
    unsalt.warm_up("cpu")
    script = """
import gc, numba.core.event, numpy as np, unsalt
from tests.support import picture, sensor_frame

def loaded():  # an old cache would hide a kernel that warming up left out, but not from this
    kernels = (each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher)
    return {(kernel.__name__, str(types)) for kernel in kernels for types in kernel.signatures}

with numba.core.event.install_recorder("numba:run_pass") as passes:
    unsalt.warm_up("cpu")
    warm = loaded()
    for dtype in ("u1", "u2", "i4", "f4"):
        for method in ("aim", "fast", "best"):
            for values in ((0, 255), range(256)):
                grey = picture(300, 700).astype(dtype)
                unsalt.denoise(unsalt.add_noise(grey, 0.2, values=values, seed=0), method=method)
        for density in (0.001, 0.01, 0.05, 0.2, 0.8):
            colour = np.dstack([picture(100, 200)] * 3).astype(dtype)
            unsalt.denoise(unsalt.add_noise(colour, density, values=(0, 255), seed=0))
    unsalt.denoise(sensor_frame(), detector="outliers")
assert not passes.buffer, passes.buffer[0][1].data["qualname"]
assert warm and loaded() == warm, loaded() - warm
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_numpy_stands_in_for_kernels_that_are_not_compiled(tmp_path):
    script = """
import numba.core.event, numpy as np, unsalt
from tests.support import picture
noisy = unsalt.add_noise(picture(600, 600), 0.5, seed=0)
with numba.core.event.install_recorder("numba:run_pass") as passes:
    outcome = unsalt.process(noisy, unsalt.Options(), wait=False)
assert (outcome.backend, outcome.detection.values, passes.buffer) == ("numpy", (0, 255), [])
"""
    subprocess.run(
        [sys.executable, "-c", script],
        check=True,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    unsalt.denoise(picture())
    assert unsalt.process(picture(), unsalt.Options(), wait=False).backend == "cpu"


def test_a_kernel_that_cannot_be_saved_still_runs(monkeypatch):
    from numba.core.caching import IndexDataCacheFile

    from unsalt.backends.cpu.compiling import exact

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", full)
    assert exact(lambda number: number + 1)(1) == 2
