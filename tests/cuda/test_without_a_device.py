"""What can be known about the CUDA back end with no GPU. None of it shows races or speed."""

import inspect
import logging
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

import unsalt
from tests.cuda import nvrtc, standin
from tests.cuda.arrays import METHODS, ledger
from tests.cuda.emulator import kernel_names
from tests.support import picture, require
from unsalt import backends, selection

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
    unsalt.restore(SMALL, SMALL == 0)
    single = len(ledger.launches)
    ledger.clear()
    stack = np.stack([np.stack([SMALL] * 3)] * 4)
    unsalt.restore(stack, stack == 0, channel_axis=1)
    assert len(ledger.launches) == single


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
    assert ledger.downloads == [3 * 256 * 256 * 4, ledger.downloads[1]]
    assert max(*ledger.uploads, ledger.downloads[1]) < 4096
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
