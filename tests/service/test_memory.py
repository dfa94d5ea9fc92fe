"""Whatever a request holds is counted by a limit, and is freed when the request ends."""

import gc
import logging
import tracemalloc
import zlib
from contextlib import contextmanager
from functools import partial

import imagecodecs
import numpy as np
import pytest
from PIL import Image

import unsalt
from tests.service import floods
from tests.service.harness import (
    NOISY,
    PNG,
    encoded,
    eventually,
    in_thread,
    metric,
    raw_post,
    refusal,
    status_of,
)
from tests.service.samples import SAMPLES, npy, tiff
from tests.support import picture
from unsalt_service import files
from unsalt_service.problems import TooLarge
from unsalt_service.settings import Settings
from unsalt_service.work import previews
from unsalt_service.work.demand import Demand
from unsalt_service.work.order import Inputs, Order
from unsalt_service.work.task import perform

MB = 2**20
FLOATS = npy(np.zeros((1000, 1000), np.float32))
PADDING = bytes(4 * MB)


@contextmanager
def traced():
    """Gives the bytes that are held now, and at the peak. No collection may do the freeing."""
    gc.disable()
    tracemalloc.start()
    try:
        yield tracemalloc.get_traced_memory
    finally:
        tracemalloc.stop()
        gc.enable()


def form(**fields):
    head = '--x\r\nContent-Disposition: form-data; name="{}"\r\n\r\n'
    return b"".join(head.format(n).encode() + v + b"\r\n" for n, v in fields.items()) + b"--x--"


def assert_freed(client, path, body, status, length=None):
    """A status of None stands for a client that leaves without its answer."""
    service, kind = client.service, "Content-Type: multipart/form-data; boundary=x\r\n"
    kind *= body.startswith(b"--x")

    def has_ended():
        unfinished = [*service.settings.job_folder.glob("*/file"), *service.admission.slots]
        return memory()[1] > len(body) and not unfinished

    with traced() as memory:
        with raw_post(client.port, path, length or len(body), headers=kind) as connection:
            connection.sendall(body)
            assert status is None or status_of(connection) == status
        eventually(lambda: has_ended() and memory()[0] < 2 * MB, 10)


@pytest.fixture(scope="module")
def inside(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("jobs"), max_side=2000, idle_seconds=1) as client:
        for sample in SAMPLES.values():  # what is loaded on first use is no leak
            assert client.post("/denoise", content=sample).is_success
        yield client


ENDINGS = {
    "unknown format": ("/denoise", PADDING, 415),
    "too large": ("/denoise", npy(np.zeros((2001, 2001), np.uint8)), 413),
    "bad header": ("/jobs", floods.png_with(floods.chunk(b"abCd", PADDING))[:-1], 400),
    "bad pixels": ("/denoise", FLOATS[:-1], 400),
    "bad form": ("/denoise", form(file=PADDING, other=b""), 400),
    "bad mask": ("/denoise", form(file=FLOATS, mask=PNG), 422),
    "no clean pixel": ("/denoise?values=0", FLOATS, 422),
    "cannot hold": ("/denoise?format=png", FLOATS, 422),
    "no such frame": ("/preview?frame=1", FLOATS, 422),
    "second choice": ("/denoise", encoded(Image.new("CMYK", (999, 999)), "JPEG") + PADDING, 200),
    "rewritten": ("/noise", tiff(np.zeros((1000, 1000), np.float32)), 200),
    "reviewed": ("/review?density=0.1", FLOATS, 200),
    "job": ("/jobs", FLOATS, 202),
    "failed job": ("/jobs?values=0", FLOATS, 202),
    "left while sending": ("/denoise", PADDING, None, 5 * MB),
    "left while waiting": ("/denoise", FLOATS, None),
    "stalled": ("/denoise", PADDING, 408, 5 * MB),
    **{name: ("/denoise", sample + PADDING, 200) for name, sample in SAMPLES.items()},
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_request_frees_its_memory_however_it_ends(inside, ending):
    assert_freed(inside, *ENDINGS[ending])


def test_so_does_one_that_fails_inside_or_times_out(tmp_path, monkeypatch):
    def broken(image, options, *, progress, **_):
        failures = []  # a cycle, as where the engine passes an error between threads
        try:
            eventually(lambda: progress(0) or options.method == "fast")
            raise RuntimeError
        except Exception as error:
            failures.append(error)
        raise failures[0]

    monkeypatch.setattr(logging.getLogger("unsalt"), "propagate", False)  # pytest keeps records
    monkeypatch.setattr(logging.getLogger("unsalt"), "handlers", [logging.NullHandler()])
    with in_thread(tmp_path, timeout_seconds=0.5) as client:
        monkeypatch.setattr(unsalt, "stream", broken)
        assert_freed(client, "/denoise", FLOATS, 500)
        assert_freed(client, "/denoise?method=aim", FLOATS, 504)


def test_an_answer_counts_until_it_has_been_read(tmp_path):
    body = encoded(np.zeros((5000, 5000), np.uint8), compress_level=1)
    with in_thread(tmp_path) as client:
        with raw_post(client.port, "/denoise?format=npy&values=1", len(body), body) as connection:
            connection.recv(1)
            assert metric(client, "unsalt_tasks_running") == 0
            assert metric(client, "unsalt_work_memory_bytes") >= 5000**2
        eventually(lambda: metric(client, "unsalt_work_memory_bytes") == 0)


def peak_of(work):
    work()  # loads what it needs
    with traced() as memory:
        work()
        return memory()[1]


GREY = unsalt.add_noise(picture(400, 500), 0.5, seed=0)
HEAVY = {
    "bytes": (npy(GREY), {}, None),
    "outliers": (npy(GREY), {"detector": "outliers"}, None),
    "int32": (npy(GREY.astype(np.int32)), {}, None),
    "numpy": (npy(GREY), {"backend": "numpy"}, None),
    "best": (npy(GREY), {"method": "best"}, None),
    "to gif": (npy(GREY), {}, "gif"),
    "plain pnm": (b"P1 500 400\n" + (48 + GREY // 128).tobytes(), {}, None),
    "metadata": (floods.png_with(floods.chunk(b"abCd", PADDING)), {}, None),
    "chunks": (floods.FLOODS["png chunks"](10_000), {}, None),
    "tags": (floods.FLOODS["tiff tags"](3000), {}, "tiff"),
    "frames": (floods.one_pixel_frames(50), {}, "png"),
}


@pytest.mark.parametrize("name", HEAVY)
def test_the_estimate_covers_the_peak(name):
    file, options, format = HEAVY[name]
    inputs, order = Inputs(file), Order(unsalt.Options(**options), formats=(format,))
    peak = peak_of(partial(perform, inputs, order))
    assert peak <= Demand.of(inputs, order, Settings()).memory + MB


def test_a_preview_makes_no_floats_of_the_whole_frame():
    file = npy(np.tile(GREY, (4, 4)))
    assert peak_of(partial(previews.preview, file, 0, None, None)) < 8 * len(file)


@pytest.mark.filterwarnings("ignore::UserWarning:PIL")  # its newer releases notice repeats too
@pytest.mark.parametrize("name", floods.FLOODS)
def test_parts_are_bounded_in_every_format(name):
    limits = Settings(max_parts=5000)
    assert files.inspect(floods.FLOODS[name](1000), limits).samples <= 4 * NOISY.size
    with pytest.raises(TooLarge, match="UNSALT_MAX_PARTS"):
        files.inspect(floods.FLOODS[name](10_000), limits)


def test_the_other_pictures_of_an_mpo_are_weighed_too():
    mpo = SAMPLES["mpo"]
    second = mpo.rindex(b"\xff\xd8\xff") + 2
    with pytest.raises(TooLarge, match="UNSALT_MAX_PARTS"):
        files.inspect(
            mpo[:second] + floods.segment(0xE5) * 999 + mpo[second:], Settings(max_parts=999)
        )


def test_too_many_parts_are_refused_over_http(inside):
    response = inside.post("/denoise", content=floods.progressive(scans=600))
    assert "1,000,000 (UNSALT_MAX_PARTS)" in refusal(response, 413)


def test_a_long_stack_with_a_palette_and_many_strips_is_within_the_default():
    """A fiftieth of the most frames must take no more than a fiftieth of the parts."""
    limits, grey = Settings(), np.outer([257] * 3, np.arange(256)).astype(np.uint16)
    file = tiff(np.stack([NOISY] * 200), imagej=True, colormap=grey, rowsperstrip=2)
    assert 50 * files.inspect(file, limits).parts <= limits.max_parts


@pytest.mark.parametrize(
    "file", [floods.one_pixel_frames(9000), npy(np.zeros((9000, 1, 5), "u1"))], ids=["gif", "npy"]
)
def test_many_tiny_frames_are_no_small_task(file):
    demand = Demand.of(Inputs(file), Order(), Settings())
    assert not demand.small
    assert demand.memory > 9000 * 1000


def test_chunks_are_not_unpacked_again_and_again(monkeypatch):
    packed = b"name\0\0" + zlib.compress(b"text")
    chunks = floods.chunk(b"zTXt", packed) + floods.chunk(b"iCCP", packed)
    chunks += floods.chunk(b"tRNS", bytes(6))
    calls = []
    for module, name in ((imagecodecs, "png_decode"), (zlib, "decompressobj")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, real=real: calls.append(a) or real(*a))
    for name in ("png", "apng"):
        assert (
            files.read(floods.png_with(chunks * 9, SAMPLES[name])).pages[-1].metadata.icc == b"text"
        )
    assert calls.count(()) == 2
    assert [(a[0].count(b"zTXt"), a[0].count(b"tRNS")) for a in calls if a] == [(0, 1)] * 3
