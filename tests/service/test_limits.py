"""Overload and faults. A held engine stands in for slow work, so that nothing here is timed."""

import json
import resource
import signal
import struct
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import httpx
import imagecodecs
import numpy as np
import pytest

import unsalt
from tests.cuda.arrays import ledger
from tests.cuda.standin import CUDARuntimeError
from tests.service.harness import (
    NOISY,
    PLAIN,
    PNG,
    Server,
    decoded,
    encoded,
    eventually,
    in_thread,
    metric,
    raw_post,
    refusal,
)
from tests.service.samples import SAMPLES, npy, tiff
from tests.support import picture, require
from unsalt_service.settings import BadSetting, Settings
from unsalt_service.work.dispatch import cluster_module
from unsalt_service.work.engine import Engine

LARGE = encoded(np.zeros((1000, 1000), np.uint8))  # too large for an express lane, with best


class Hold:
    """Holds each `best` task inside the engine until it is released."""

    def __init__(self, monkeypatch):
        self.release, self.devices, self.finished = threading.Event(), [], []
        stream = unsalt.stream

        def held(frames, options, **more):
            if options.method == "best":
                self.devices.append(more["device"])
                self.release.wait(60)
            yield from stream(frames, options, **more)
            self.finished.append(options.method)

        monkeypatch.setattr(unsalt, "stream", held)


@pytest.fixture
def hold(monkeypatch):
    return Hold(monkeypatch)


@pytest.fixture
def pool():
    with ThreadPoolExecutor(40) as threads:
        yield threads


def png_header(width, height):
    header = b"IHDR" + struct.pack(">IIBBxxx", width, height, 8, 0)
    return PNG[:12] + header + zlib.crc32(header).to_bytes(4) + PNG[33:]


def resized(data, at, code):
    return data[:at] + struct.pack(code, 60000, 60000) + data[at + struct.calcsize(code) :]


def retagged(data, *codes):
    for code, old in codes:
        data = data.replace(
            struct.pack("<HHII", code, 4, 1, old), struct.pack("<HHII", code, 4, 1, 64000)
        )
    return data


BOMBS = {
    "png": (png_header(60000, 60000), "MAX_SAMPLES"),
    "thin png": (png_header(10**6, 1), "MAX_SIDE"),
    "jpeg": (
        resized(SAMPLES["jpeg"], SAMPLES["jpeg"].index(b"\xff\xc0") + 5, ">HH"),
        "MAX_SAMPLES",
    ),
    "gif": (resized(SAMPLES["gif"], 6, "<HH"), "MAX_SAMPLES"),
    "bmp": (resized(SAMPLES["bmp"], 18, "<ii"), "MAX_SAMPLES"),
    "webp": (resized(SAMPLES["animated webp"], 24, "<HxH"), "MAX_SAMPLES"),
    "pnm": (b"P5 60000 60000 255 ", "MAX_SAMPLES"),
    "npy": (
        npy(np.zeros((1, 1), "u1")).replace(b"(1, 1), }        ", b"(60000, 60000), }"),
        "MAX_SAMPLES",
    ),
    "tiff": (retagged(tiff(NOISY), (256, 96), (257, 64)), "MAX_SAMPLES"),
    "tiff tile": (retagged(tiff(NOISY, tile=(16, 16)), (322, 16), (323, 16)), "MAX_SAMPLES"),
    "jpeg in tiff": (
        resized(SAMPLES["jpeg tiff"], SAMPLES["jpeg tiff"].index(b"\xff\xc0") + 5, ">HH"),
        "MAX_SAMPLES",
    ),
    "imagej": (
        tiff(NOISY, description="ImageJ=1.5\nimages=99999\n", metadata=None) + bytes(99),
        "MAX_FRAMES",
    ),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_huge_image_is_refused_from_its_header_under_a_memory_cap(server, name):
    file, setting = BOMBS[name]
    pid, unlimited = server.process.pid, resource.RLIM_INFINITY
    cap = int(metric(server.client, "process_virtual_memory_bytes")) + 2**29
    resource.prlimit(pid, resource.RLIMIT_AS, (cap, unlimited))
    try:
        for sent in ({"content": file}, {"files": {"file": PNG, "mask": file}}):
            assert f"UNSALT_{setting}" in refusal(server.client.post("/denoise", **sent), 413)
    finally:
        resource.prlimit(pid, resource.RLIMIT_AS, (unlimited, unlimited))


def test_a_100_megapixel_frame_is_accepted(client):
    frame = np.tile(picture(1000, 1000) * np.uint16(200), (10, 10))
    noisy = frame.copy()
    noisy[5::50, 7::50] = 65535
    response = client.post("/denoise?format=npy", content=npy(noisy))
    restored = np.frombuffer(response.content, np.uint16, offset=128).reshape(frame.shape)
    assert np.array_equal(restored != noisy, frame != noisy)


def test_body_bytes_are_counted_as_they_stream(tmp_path):
    with in_thread(tmp_path, max_body_bytes=5000) as client:
        for sent in (
            {"content": bytes(5001)},
            {"content": iter([bytes(999)] * 9)},
            {"files": {"file": bytes(5001)}},
        ):
            response = client.post("/denoise", **sent)
            assert "5,000 (UNSALT_MAX_BODY_BYTES)" in refusal(response, 413)
        with raw_post(client.port, "/denoise", 10**12) as connection:
            assert b" 413 " in connection.recv(99)


def test_memory_in_flight(tmp_path, hold, pool):
    settings = {"max_work_memory_bytes": 250_000_000, "max_upload_memory_bytes": 50_000}
    with in_thread(tmp_path, **settings) as client:
        assert "UNSALT_MAX_WORK_MEMORY_BYTES" in refusal(
            client.post("/denoise", content=png_header(9000, 9000)), 413
        )
        both = [pool.submit(client.post, "/denoise?method=best", content=LARGE) for _ in range(2)]
        eventually(
            lambda: (
                (metric(client, "unsalt_tasks_running"), metric(client, "unsalt_tasks_waiting"))
                == (1, 1)
            )
        )
        assert "UNSALT_MAX_UPLOAD_MEMORY_BYTES" in refusal(
            client.post("/denoise", content=bytes(49_999)), 429
        )
        hold.release.set()
        assert [each.result().status_code for each in both] == [200, 200]


def test_a_full_queue_answers_before_reading_the_body(tmp_path, hold, pool):
    with in_thread(tmp_path, queue_depth=1) as client:
        first = pool.submit(client.post, "/denoise?method=best", content=PNG)
        eventually(lambda: hold.devices)
        with raw_post(client.port, "/denoise", 10**6) as connection:
            head = connection.recv(999).lower()
        assert b" 429 " in head
        assert b"retry-after: 1" in head
        hold.release.set()
        assert first.result().status_code == 200


def test_a_stalled_or_trickling_upload_loses_its_slot(tmp_path):
    with in_thread(tmp_path, idle_seconds=0.3, queue_depth=1) as client:
        with raw_post(client.port, "/denoise", 10**7, bytes(5 * 10**6)) as connection:
            assert b" 408 " in connection.recv(99)
        with raw_post(client.port, "/denoise", 10**6) as connection:
            eventually(
                lambda: (
                    connection.send(b"x")
                    and metric(client, 'unsalt_requests_total{route="/denoise",status="408"}') == 2
                )
            )
        assert client.post("/denoise", content=PNG).status_code == 200


def test_a_client_that_does_not_read_loses_its_slot(tmp_path):
    body = npy(np.zeros((2000, 2000)))
    with (
        in_thread(tmp_path, idle_seconds=1) as client,
        raw_post(client.port, "/denoise", len(body), body),
    ):
        eventually(
            lambda: (
                metric(client, "unsalt_pixels_total") and metric(client, "unsalt_queue_depth") == 0
            )
        )


def test_work_whose_client_has_gone_is_dropped(tmp_path, hold):
    with in_thread(tmp_path, workers=1) as client:
        with raw_post(client.port, "/denoise?method=best", len(LARGE), LARGE):
            eventually(lambda: hold.devices)
            with raw_post(client.port, "/denoise?method=best", len(LARGE), LARGE):
                eventually(lambda: metric(client, "unsalt_tasks_waiting") == 1)
        eventually(
            lambda: metric(client, 'unsalt_requests_total{route="/denoise",status="499"}') == 2
        )
        hold.release.set()
        eventually(lambda: metric(client, "unsalt_queue_depth") == 0)
        assert (len(hold.devices), hold.finished) == (1, [])


def test_a_time_out_stops_the_work_and_holds_its_slot_until_then(tmp_path, hold):
    with in_thread(tmp_path, timeout_seconds=0.5, queue_depth=1) as client:
        assert "UNSALT_TIMEOUT_SECONDS" in refusal(
            client.post("/denoise?method=best", content=PNG), 504
        )
        refusal(client.post("/denoise", content=PNG), 429)
        hold.release.set()
        eventually(lambda: metric(client, "unsalt_queue_depth") == 0)
        assert hold.finished == []


def test_long_requests_do_not_keep_a_small_one_waiting(tmp_path, hold, pool):
    with in_thread(tmp_path) as client:
        long = [pool.submit(client.post, "/denoise?method=best", content=LARGE) for _ in range(4)]
        eventually(lambda: metric(client, "unsalt_tasks_waiting") == 2)
        assert client.post("/denoise", content=PNG).status_code == 200
        assert hold.finished == ["fast"]
        hold.release.set()
        assert all(each.result().status_code == 200 for each in long)


def test_requests_wait_for_the_warm_up_and_readiness_says_so(tmp_path, monkeypatch, pool):
    warm = threading.Event()
    monkeypatch.setattr(unsalt, "warm_up", lambda *_, **__: warm.wait(60) and ("cpu", 1))
    with in_thread(tmp_path, wait=False) as client:
        assert "warming up" in refusal(client.get("/readyz"), 503)
        early = pool.submit(client.post, "/denoise", content=PNG)
        eventually(lambda: metric(client, "unsalt_tasks_waiting") == 1)
        warm.set()
        assert early.result().status_code == client.get("/readyz").status_code == 200


def test_gpus_each_work_then_run_out_of_memory_then_are_lost(tmp_path, cupy, hold, pool):
    with in_thread(tmp_path, warm_up=True) as client:
        both = [pool.submit(client.post, "/denoise?method=best", content=PNG) for _ in range(2)]
        eventually(lambda: sorted(hold.devices) == [0, 1])
        hold.release.set()
        assert [each.result().headers["x-unsalt-backend"] for each in both] == ["cuda", "cuda"]

        ledger.largest = 100
        assert client.post("/denoise", content=PNG).headers["x-unsalt-backend"] == "cpu"
        assert client.get("/livez").is_success

        def poison():
            raise CUDARuntimeError(700)

        ledger.clear()
        ledger.fault = poison
        for response in (
            client.post("/denoise", content=PNG),
            client.get("/livez"),
            client.get("/readyz"),
        ):
            assert "GPU is lost" in refusal(response, 503)


def test_a_worker_touches_only_its_own_gpu(cupy):
    engine = Engine(Settings(backend="cuda"), device=1)
    engine.require_backend()
    engine.warm_up()
    assert (engine.fault, {device for device, _, _ in ledger.places}) == (None, {1})


@pytest.mark.parametrize("backend", ["cuda", "auto"])
def test_a_worker_refuses_a_gpu_that_is_not_there(cupy, tmp_path, backend):
    require(find_spec("celery"), "Celery")
    settings = Settings(backend=backend, job_folder=tmp_path, broker_url="redis://127.0.0.1:1")
    with pytest.raises((SystemExit, BadSetting), match="no device 7"):
        cluster_module().serve(settings, 7)


def test_api_keys_guard_images_and_leave_the_probes_open(tmp_path):
    with in_thread(tmp_path, api_keys="first,second") as client:
        paths = client.get("/openapi.json").json()["paths"]
        for path, methods in paths.items():
            for method in methods:
                response = client.request(method, path, headers={"authorization": "Bearer firs"})
                assert response.status_code == (
                    200 if path in ("/livez", "/readyz", "/metrics") else 401
                )
        assert client.post("/denoise", content=PNG).headers["www-authenticate"] == "Bearer"
        for headers in ({"authorization": "bearer first"}, {"x-api-key": "second"}):
            assert client.post("/denoise", content=PNG, headers=headers).status_code == 200


def test_it_listens_on_loopback_by_default():
    assert Settings().host == "127.0.0.1"


def test_overload_then_sigterm_in_a_real_process(tmp_path, pool):
    noisy = unsalt.add_noise(picture(400, 400), 0.8, seed=0)
    body, expected = bytes(imagecodecs.png_encode(noisy)), unsalt.denoise(noisy, method="best")
    with Server(tmp_path, queue_depth=4, log_format="json") as server:

        def post():
            with httpx.Client(timeout=120, **PLAIN) as own:
                return own.post(f"{server.url}/denoise?method=best", content=body)

        burst = [pool.submit(post) for _ in range(40)]
        while not all(each.done() for each in burst):
            assert server.client.get("/livez").is_success
        assert {each.result().status_code for each in burst} == {200, 429}

        with raw_post(server.port, "/denoise", len(PNG), PNG[:9]) as late:
            accepted = [pool.submit(post) for _ in range(3)]
            eventually(lambda: metric(server.client, "unsalt_queue_depth") == 4)
            server.process.send_signal(signal.SIGTERM)
            late.sendall(PNG[9:])
            assert b" 200 " in late.recv(99)
        assert server.process.wait(120) == 0
        assert all(each.result().status_code == 200 for each in accepted)
        for response in (each.result() for each in burst + accepted):
            assert response.status_code == 429 or np.array_equal(
                decoded(response.content), expected
            )
        lines = [json.loads(line) for line in server.log.read_text().splitlines()]
        assert accepted[0].result().headers["x-request-id"] in {
            line["request_id"] for line in lines
        }
