"""Stacks of any size: frames flow, and what is large lives on disk."""

import gzip
import io
import resource
import threading
from functools import partial

import numpy as np
import pytest
import tifffile
from astropy.io.fits import CompImageHDU, PrimaryHDU

import unsalt
from tests.service.harness import eventually, in_thread, raw_post, refusal
from tests.service.samples import fits, hdf5, npy, through, tiff
from tests.service.test_jobs import result, submit
from tests.service.test_memory import traced
from tests.support import picture
from unsalt_service import files, storage
from unsalt_service.api import admission
from unsalt_service.files import volumes
from unsalt_service.files.tiff import writing
from unsalt_service.problems import BadFile, TooLarge
from unsalt_service.settings import Settings
from unsalt_service.storage import Scratch
from unsalt_service.work import flow
from unsalt_service.work.demand import Demand
from unsalt_service.work.order import Inputs, Order
from unsalt_service.work.task import perform

STACK = np.stack([picture()] * 9).astype(np.uint16)
STACK[4:] = unsalt.add_noise(STACK[4:], 0.3, seed=0)  # the first frames need no writing
WRITERS = {
    "tiff": tiff,
    "imagej": partial(tiff, imagej=True, truncate=True),
    "npy": npy,
    "fortran": lambda pixels: npy(np.asfortranarray(pixels)),
    "fits": fits,
    "tiled fits": lambda pixels: fits(PrimaryHDU(), CompImageHDU(pixels, tile_shape=(1, 64, 96))),
    "gzipped fits": lambda pixels: gzip.compress(fits(pixels), 1),
    "hdf5": lambda pixels: hdf5({"x": pixels}, chunks=(4, 32, 32)),
}


def pixels_of(data):
    return np.array(files.read(data).frames)[..., 0]


@pytest.fixture
def small(monkeypatch):
    """Everything counts as large, and goes in the least portions."""
    for module, name, value in (
        (storage, "MOST_HELD_BYTES", 5000),
        (admission, "MOST_HELD_BYTES", 5000),
        (volumes, "LEAST_SLAB_BYTES", 1),
        (volumes, "MOST_SLAB_BYTES", 40_000),
        (volumes, "BLOCK_BYTES", 5000),
        (flow, "MOST_AHEAD", 1),
    ):
        monkeypatch.setattr(module, name, value)


@pytest.mark.parametrize("name", WRITERS)
def test_the_result_does_not_depend_on_the_portions(name, tmp_path, request):
    (tmp_path / "sent").write_bytes(sent := WRITERS[name](STACK))
    at_once = through(sent).image[1]
    assert np.array_equal(pixels_of(at_once), unsalt.denoise(STACK))
    request.getfixturevalue("small")
    request.getfixturevalue("unisolated")
    with Scratch(tmp_path) as scratch:
        inputs = Inputs(scratch.open(tmp_path / "sent"))
        done = perform(inputs, Order(want="both"), scratch=scratch)
        assert done.image[1].path.read_bytes() == at_once
        assert np.array_equal(pixels_of(done.mask[1]) > 0, unsalt.detect(STACK).mask)
        unchanged = perform(inputs, Order(unsalt.Options(values=())), scratch=scratch)
        assert unchanged.image[1] is inputs.file
    assert [path.name for path in tmp_path.iterdir()] == ["sent"]


@pytest.mark.parametrize("fortran", [False, True])
@pytest.mark.parametrize("axis", [0, 1, 2, 4, "none"])
def test_any_layout_of_an_array(small, axis, fortran):
    array = unsalt.add_noise(np.full((2, 3, 4, 30, 31), 9, ">i2"), 0.3, values=(0,), seed=0)
    array += np.random.default_rng(0).integers(1, 99, array.shape, "i2") * (array > 0)
    order = Order(unsalt.Options(values=(0,)), channel_axis=axis)
    back = perform(Inputs(npy(np.asfortranarray(array) if fortran else array)), order).image[1]
    wanted = unsalt.denoise(array, values=(0,), channel_axis=None if axis == "none" else axis)
    assert np.array_equal(np.load(io.BytesIO(back)), wanted)


@pytest.mark.parametrize("name", ["tiff", "imagej", "npy", "fits", "hdf5"])
def test_memory_does_not_grow_with_the_frames(name, tmp_path, monkeypatch, unisolated):
    monkeypatch.setattr(storage, "MOST_HELD_BYTES", 2**20)
    frame, peaks = np.tile(picture(), (12, 10)).astype(np.float32), []
    frame[5, 5] = 0
    for count in (16, 48):
        stack = np.broadcast_to(frame, (count, *frame.shape))
        (tmp_path / "sent").write_bytes(WRITERS[name](stack))
        with Scratch(tmp_path) as scratch, traced() as memory:
            inputs = Inputs(scratch.open(tmp_path / "sent"))
            order = Order(unsalt.Options(values=(0,), frames="alone"))
            assert perform(inputs, order, scratch=scratch).report["count"] == count
            peaks.append(memory()[1])
            assert peaks[-1] < Demand.of(inputs, order, Settings()).memory
    assert peaks[1] < peaks[0] + 8 * frame.nbytes


def test_reading_filtering_and_writing_overlap(small, monkeypatch):
    """Each stage waits, at a frame of its own, until the other two are at theirs."""
    meeting, met = threading.Barrier(3, timeout=60), []

    def pausing(items, at):
        for number, item in enumerate(items):
            if number == at:
                met.append(meeting.wait())
            yield item

    def one_by_one(frames, options, *, masks, protects, restore, **_):
        for frame in pausing(frames, 1):
            yield unsalt.process(frame, options, channel_axis=-1)

    read, fill = flow.Flow._read, volumes.Volume.fill
    monkeypatch.setattr(flow.Flow, "_read", lambda *given: pausing(read(*given), 2))
    monkeypatch.setattr(unsalt, "stream", one_by_one)
    monkeypatch.setattr(volumes.Volume, "fill", lambda v, a, p: fill(v, a, pausing(p, 0)))
    through(npy(STACK[4:]))
    assert sorted(met) == [0, 1, 2]


@pytest.mark.parametrize("name", ["tiff", "fits", "hdf5"])
def test_a_failure_halfway_keeps_its_cause_and_leaves_nothing(small, tmp_path, name):
    def stop(done):
        if done > 0.8:
            raise KeyError("stop")

    threads = threading.active_count()
    stack = np.tile(STACK[4], (150, 1, 1))
    with pytest.raises(KeyError, match="stop"), Scratch(tmp_path) as scratch:
        perform(
            Inputs(WRITERS[name](stack)), Order(unsalt.Options(values=(0,))), stop, scratch=scratch
        )
    assert not list(tmp_path.iterdir())
    assert not [each for each in threading.enumerate()[threads:] if "relay" in each.name]


def test_a_damaged_frame_is_blamed_on_the_file():
    sent = bytearray(tiff(STACK, compression="zlib"))
    sent[-900:-800] = bytes(100)
    with pytest.raises(BadFile, match="TIFF file is truncated or damaged"):
        through(bytes(sent))


def test_a_large_imagej_stack_stays_one(monkeypatch):
    monkeypatch.setattr(writing, "MOST_CLASSIC_BYTES", 5000)
    for name, big in (("imagej", False), ("tiff", True)):
        with tifffile.TiffFile(io.BytesIO(through(WRITERS[name](STACK)).image[1])) as back:
            assert (back.is_bigtiff, len(back.pages)) == (big, 9 if big else 1)
            assert np.array_equal(back.asarray(), unsalt.denoise(STACK))


def test_large_uploads_and_answers_pass_through_the_disk(small, tmp_path):
    sent, bad = WRITERS["hdf5"](STACK), npy(STACK == 90)
    wanted = through(sent, mask=bad).image[1]
    with in_thread(tmp_path, max_upload_memory_bytes=9000, max_body_bytes=10**6) as client:
        with raw_post(client.port, "/denoise", len(sent), sent[:-1]):
            eventually(lambda: any(path.stat().st_size for path in tmp_path.iterdir()))
        form = {"files": {"mask": bad, "file": sent}}
        assert client.post("/denoise", **form).content == wanted
        pieces = (sent[at : at + 999] for at in range(0, len(sent), 999))
        assert client.post("/denoise?values=1", content=pieces).content == sent
        assert result(client, job := submit(client, **form)) == wanted
        eventually(lambda: not list(tmp_path.rglob(".*")))
        assert [path.name for path in tmp_path.iterdir()] == [job[6:]]


def test_a_job_has_limits_of_its_own(tmp_path):
    with in_thread(
        tmp_path, max_body_bytes=9000, max_job_body_bytes=10**6, max_job_frames=9
    ) as client:
        assert "UNSALT_MAX_BODY_BYTES" in refusal(client.post("/denoise", content=npy(STACK)), 413)
        assert result(client, submit(client, content=npy(STACK))) == through(npy(STACK)).image[1]
        longer = npy(np.tile(STACK, (2, 1, 1)))
        assert "UNSALT_MAX_JOB_FRAMES" in refusal(client.post("/jobs", content=longer), 413)
        whole = b"P5 100 100 255 " + bytes(10_000)  # it cannot flow
        assert "UNSALT_MAX_BODY_BYTES" in refusal(client.post("/jobs", content=whole), 413)


def test_a_limit_that_was_set_for_requests_still_binds_jobs():
    assert Settings(max_samples=5).for_jobs().bound("max_samples") == ("max_samples", 5)
    assert Settings().for_jobs().bound("max_samples")[0] == "max_job_samples"


def test_a_job_may_be_larger_than_memory():
    header = npy(np.zeros((1, 1), "u2")).replace(
        b"(1, 1), }" + b" " * 13, b"(60000, 2048, 2048), }"
    )
    settings = Settings(memory_bytes="4GiB")
    demand = partial(Demand.of, Inputs(header), settings=settings, limits=settings.for_jobs())
    assert demand(Order()).memory < 2**30 * 2 < 5e11 < demand(Order()).answer
    with pytest.raises(TooLarge, match="UNSALT_MAX_WORK_MEMORY_BYTES"):
        demand(Order(formats=("png",)))


@pytest.mark.parametrize("format", ["tiff", "npy", "fits", "hdf5"])
def test_a_disk_that_fills_under_an_answer(server, format):
    """A cap on the size of the server's files stands in for it."""
    sent = hdf5({"x": np.zeros((9, 1024, 1024), "f4")}, compression="gzip")
    sent = sent if format != "hdf5" else tiff(np.zeros((9, 1024, 1024), "f4"), compression="zlib")
    pid, unlimited = server.process.pid, resource.RLIM_INFINITY
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (10**7, unlimited))
    try:
        response = server.client.post(f"/denoise?format={format}&values=1", content=sent)
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert "is full" in refusal(response, 507)
    eventually(lambda: not list((server.folder / "jobs").glob(".*")))
