"""What can be known about the CUDA back end with no GPU. None of it shows races or speed."""

import inspect
import logging
import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

import unsalt
from tests.cuda import nvrtc, standin
from tests.cuda.arrays import METHODS, Device, ledger
from tests.cuda.emulator import kernel_names
from tests.support import picture, psnr, require
from unsalt import backends, selection
from unsalt.detection import levels

KERNELS = Path(backends.__file__).with_name("cuda") / "kernels"
NOISY = unsalt.add_noise(picture(512, 512), 0.8, seed=0)
SMALL = NOISY[:64, :96]


@pytest.mark.parametrize("path", sorted(KERNELS.glob("*.cu")), ids=lambda path: path.stem)
def test_nvrtc_compiles_every_kernel_with_no_spills(path):
    require(nvrtc.available(), "CuPy and NVRTC")
    dtypes, architectures = nvrtc.DTYPES[path.stem], nvrtc.ARCHITECTURES
    builds = {(dtypes[0], arch) for arch in architectures} | {(dtype, 75) for dtype in dtypes}
    for dtype, architecture in builds | {(dtypes[-1], architectures[-1])}:
        used = nvrtc.resources(path.stem, dtype, architecture)
        assert sorted(used) == sorted(kernel_names(path.read_text()))
        assert not any(spilled for _, spilled, _ in used.values())


def test_the_stand_in_has_only_what_cupy_has():
    require(nvrtc.available(), "CuPy and NVRTC")
    import cupy
    import cupyx.scipy.ndimage

    def compare(fake, real):
        for name, member in vars(fake).items():
            if isinstance(member, ModuleType | SimpleNamespace):
                compare(member, getattr(real, name))
            elif not name.startswith("_"):
                assert hasattr(real, name), name

    fakes = standin.modules()
    compare(fakes["cupy"], cupy)
    compare(fakes["cupyx"], cupyx)
    assert all(hasattr(cupy.ndarray, name) for name in METHODS)
    ndimage = cupyx.scipy.ndimage
    for real in (
        ndimage.convolve,
        ndimage.distance_transform_edt,
        cupy.asarray,
        cupy.asnumpy,
        cupy.empty_like,
    ):
        fake = getattr(
            fakes["cupyx.scipy.ndimage" if hasattr(ndimage, real.__name__) else "cupy"],
            real.__name__,
        )
        assert set(inspect.signature(fake).parameters) <= set(inspect.signature(real).parameters)


def test_the_stand_in_is_strict(cupy):
    array = cupy.asarray(np.ones(3))
    for misuse in (
        lambda: array + np.ones(3),
        lambda: np.asarray(array),
        lambda: array[np.arange(2)],
    ):
        with pytest.raises(TypeError):
            misuse()
    kernel = cupy.RawModule(
        '#define KERNEL extern "C" void\nKERNEL k(int) {}', options=("--fmad=false",)
    )
    with pytest.raises(AssertionError, match="takes"):
        kernel.get_function("k")((1,), (1,), (3,))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_default_is_lean(cupy, dtype):
    unsalt.denoise(NOISY.astype(dtype))
    assert len(ledger.launches) <= 40
    assert ledger.waits <= 4


@pytest.mark.parametrize("method", ["aim", "fast", "best"])
@pytest.mark.parametrize("detector", ["auto", "entropy", "outliers"])
def test_the_image_crosses_once_each_way(cupy, method, detector):
    image = np.tile(SMALL, (5, 3)).astype(np.float64)
    unsalt.denoise(image, method=method, detector=detector)
    for copies in (ledger.uploads, ledger.downloads):
        assert [size for size in copies if size > 256 * 256 * 4] == [image.nbytes]


def test_aim_uses_the_distance_transform_and_never_waits_in_its_loop(cupy):
    unsalt.denoise(SMALL, method="aim", detector="entropy")
    events = ledger.events
    assert "convolve" in events
    assert "wait" not in events[events.index("distance_transform_edt") : events.index("store")]


def test_a_thin_image_is_not_padded_to_a_square(cupy):
    ledger.largest = 10**6
    noisy = unsalt.add_noise(picture(2, 40000), 0.5, seed=0)
    expected = unsalt.denoise(noisy, method="aim", backend="numpy")
    assert (
        abs(unsalt.denoise(noisy, method="aim", backend="cuda").astype(int) - expected).max() <= 1
    )


def test_channels_and_frames_share_launches(cupy):
    def launches(image, **options):
        ledger.clear()
        unsalt.restore(image, image == 0, **options)
        return ledger.launches[:]

    single, colour = launches(SMALL), launches(np.stack([SMALL] * 3), channel_axis=0)
    assert launches(np.stack([np.stack([SMALL] * 3)] * 4), channel_axis=1) == colour
    assert len(launches(np.stack([SMALL] * 12))) == len(single)
    assert colour[colour.index("load") :] == single[single.index("load") :]


def test_batches_overlap_on_streams_of_their_own(cupy):
    unsalt.process(np.stack([SMALL] * 130), unsalt.Options(values=(0, 255)), device=1)
    assert {(device, stream) for device, _, stream in ledger.places} == {(1, "per-thread")}
    assert len(ledger.places) == 2


def test_a_device_array_never_visits_the_host(cupy):
    with cupy.cuda.Device(1):
        image = cupy.asarray(np.dstack([NOISY] * 3)[:400, :300])
    ledger.clear()
    outcome = unsalt.process(image, unsalt.Options())
    assert (outcome.image.device.id, outcome.detection.mask.device.id) == (1, 1)
    assert {stream for _, _, stream in ledger.places} == {"null"}
    pairs, census, colours = ledger.downloads
    assert (pairs, colours) == (3 * 256 * 256 * 4, 3 * 256 * 128 * 8)  # whatever the image's size
    assert max(census, *(size for size in ledger.uploads if size != 256 * 128 * 8)) < 4096
    assert (
        abs(outcome.image.host.astype(int) - unsalt.denoise(image.host, backend="cpu")).max() <= 1
    )
    with pytest.raises(unsalt.InputError, match="CuPy array needs the cuda back end"):
        unsalt.denoise(image, backend="cpu")


def test_noise_can_be_added_on_the_device(cupy):
    noisy = unsalt.add_noise(cupy.asarray(picture()), 0.5, seed=0)
    assert np.array_equal(cupy.asnumpy(noisy), unsalt.add_noise(picture(), 0.5, seed=0))


def test_out_of_memory_retries_in_smaller_tiles_and_then_on_the_cpu(cupy, monkeypatch):
    monkeypatch.setattr(selection.select("cuda"), "tile", (512, 512))
    expected = unsalt.denoise(NOISY)
    for largest, backend in ((2 * NOISY.size, "cuda"), (1000, "cpu")):
        ledger.largest = largest
        outcome = unsalt.process(NOISY, unsalt.Options())
        assert outcome.backend == backend
        assert abs(outcome.image.astype(int) - expected).max() <= 1
    with pytest.raises(MemoryError, match="cuda back end ran out of memory"):
        unsalt.denoise(NOISY, backend="cuda")


@pytest.mark.parametrize(
    ("status", "raised"), [(700, unsalt.DeviceLostError), (1, standin.CUDADriverError)]
)
def test_only_a_poisonous_status_is_a_lost_device(cupy, status, raised):
    def fail():
        raise standin.CUDADriverError(status)

    ledger.fault = fail
    with pytest.raises(raised):
        unsalt.denoise(SMALL)


def test_auto_refuses_a_device_that_disagrees_and_logs_why(cupy, monkeypatch, caplog):
    monkeypatch.setattr(type(selection.select("cuda")), "relax", lambda self, image, *_: image)
    del selection._opened["cuda"], selection._opened["auto"]
    with caplog.at_level(logging.INFO, "unsalt"):
        assert unsalt.process(SMALL, unsalt.Options()).backend == "cpu"
    assert "self-check gave wrong pixels with method=fast" in caplog.text
    with pytest.raises(unsalt.BackendError, match="self-check"):
        unsalt.denoise(SMALL, backend="cuda")


def test_a_missing_driver_is_the_reason_given(monkeypatch):
    monkeypatch.setattr("unsalt.backends.DRIVER", "libabsent.so")
    monkeypatch.setattr(selection, "_opened", {})
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    reasons = unsalt.check_backends()
    assert "no NVIDIA driver" in reasons["cuda"]
    assert (reasons["cpu"], reasons["numpy"]) == (None, None)


def test_the_emulator_flushes_as_the_device_does(cupy):
    code = '#define KERNEL extern "C" void\nKERNEL k(float* x) { x[0] = x[0] > 0; }'
    array = cupy.asarray(np.array([1e-40], np.float32))
    assert not (array > 0).host[0]
    cupy.RawModule(code, options=("--fmad=false",)).get_function("k")((1,), (1,), (array,))
    assert array.host[0] == 0


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("subnormal", [0, 1e-42])
def test_pepper_at_zero_survives_flushing(cupy, dtype, subnormal):
    clean = (picture(128, 128) / 255).astype(dtype)
    noisy = unsalt.add_noise(clean, 0.5, seed=0)
    noisy[::9, ::9] = subnormal
    assert psnr(unsalt.denoise(noisy, backend="cuda"), clean, 1) > 40


def test_the_self_check_notices_an_edge_that_flushes(cupy, monkeypatch):
    def subnormal_edge(sample, whole):
        found = choose(sample, whole)
        return replace(
            found, edges=np.where(abs(found.edges) < 1e-30, found.edges / 4, found.edges)
        )

    choose = levels._from_sample
    monkeypatch.setattr(levels, "_from_sample", subnormal_edge)
    del selection._opened["cuda"]
    with pytest.raises(unsalt.BackendError, match="self-check gave a wrong mask"):
        selection.select("cuda")


def test_more_planes_than_a_grid_has_rows(cupy):
    backend = selection.select("cuda")
    planes = cupy.asarray(np.arange(66000, dtype=np.float32).reshape(-1, 1, 1))
    assert np.array_equal(backend.blur(planes, np.array([0, 1, 0])).host, planes.host)


def test_a_mask_from_the_callers_stream_is_waited_for_on_its_own_device(cupy):
    with cupy.cuda.Device(1):
        mask = cupy.asarray(SMALL == 0)
    ledger.clear()
    unsalt.restore(SMALL, mask)
    working = {(thread, device) for device, thread, stream in ledger.places if stream != "null"}
    assert (
        working == {(thread, 1) for thread, stream in ledger.awaited if stream == "null"} != set()
    )


def test_the_pinned_pool_is_trimmed_after_a_large_frame(cupy, monkeypatch):
    unsalt.denoise(SMALL)
    assert ledger.trimmed == 0
    monkeypatch.setattr(sys.modules["unsalt.backends.cuda.runtime"], "KEPT_PINNED", SMALL.size - 1)
    unsalt.denoise(SMALL)
    assert ledger.trimmed == 1


def test_warming_one_device_spares_the_others(cupy, monkeypatch):
    monkeypatch.setattr("unsalt.api.KERNEL_DTYPES", [np.dtype(np.uint8)])
    del selection._opened["cuda"]
    unsalt.warm_up("cuda", device=1)
    assert {device for device, _, _ in ledger.places} == {1}


def test_colour_is_split_on_the_device(cupy, monkeypatch):
    uploaded, upload = [], cupy.asarray
    monkeypatch.setattr(cupy, "asarray", lambda a, **how: uploaded.append(a) or upload(a, **how))
    image = np.dstack([NOISY[:128, :128]] * 3)
    unsalt.denoise(image)
    assert np.shares_memory(max(uploaded, key=lambda array: array.size), image)


def test_best_takes_about_a_hundred_launches_a_tile(cupy):
    unsalt.restore(SMALL, SMALL == 0, method="best")
    assert len(ledger.launches) <= 110


def test_grids_follow_the_multiprocessors(cupy):
    runtime = sys.modules["unsalt.backends.cuda.runtime"]
    assert (
        runtime.blocks_for(10**9) == runtime.BLOCKS_EACH * Device.attributes["MultiProcessorCount"]
    )
