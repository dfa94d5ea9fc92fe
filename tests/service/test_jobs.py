import errno
import io
import json
import os
import re
import shutil
import threading
from contextlib import ExitStack
from importlib.util import find_spec

import numpy as np
import pytest

import unsalt
from tests.service.harness import (
    NOISY,
    PNG,
    Server,
    decoded,
    encoded,
    eventually,
    in_thread,
    metric,
    redis,
    refusal,
    worker,
)
from tests.service.samples import npy
from tests.support import picture, require
from unsalt_service import atomic

STACK = unsalt.add_noise(np.stack([picture(400, 400)] * 14), 0.8, seed=0)


@pytest.fixture(scope="module")
def restored_stack():
    return unsalt.denoise(STACK, method="best")


def submit(client, query="", **sent):
    response = client.post(f"/jobs{query}", **(sent or {"content": PNG}))
    assert response.status_code == 202, response.text
    return response.headers["location"]


def ended(client, job):
    return eventually(lambda: (status := client.get(job).json())["expires"] and status, 120)


def result(client, job):
    assert ended(client, job)["state"] == "done"
    return client.get(f"{job}/result").content


def start_slow_job(client):
    job = submit(client, "?method=best", content=npy(STACK))
    eventually(lambda: 0 < client.get(job).json()["progress"] < 1)
    return job


def test_a_job_does_what_denoise_does(server, client):
    sent = {"files": {"file": PNG, "protect": encoded(picture() > 150)}}
    job = submit(client, "?method=aim&format=tiff&values=0,255", **sent)
    assert re.fullmatch("/jobs/[0-9a-f]{32}", job)
    assert (
        result(client, job)
        == client.post("/denoise?method=aim&format=tiff&values=0,255", **sent).content
    )
    status = client.get(job).json()
    assert (status["progress"], status["attempts"], status["report"]["values"]) == (1, 1, [0, 255])
    assert client.get(f"{job}/result").headers["content-type"] == "image/tiff"
    assert client.delete(job).status_code == 204
    for response in (
        client.get(job),
        client.get(f"{job}/result"),
        client.delete(job),
        client.get("/jobs/%00"),
    ):
        refusal(response, 404)
    assert job[6:] not in server.log.read_text() + client.get("/metrics").text


def test_a_clean_file_comes_back_byte_for_byte(client):
    sent = encoded(picture(), compress_level=0)
    assert client.post("/denoise", content=sent).content == sent
    assert result(client, submit(client, content=sent)) == sent


def test_a_bad_file_is_refused_at_once_and_a_failure_is_reported(client):
    refusal(client.post("/jobs", content=PNG[:60]), 400)
    job = submit(client, "?values=0..255")
    status = ended(client, job)
    assert (status["state"], status["error"]["status"]) == ("failed", 422)
    assert "no clean pixel" in refusal(client.get(f"{job}/result"), 422)


def test_deleting_a_running_job_stops_it(server, client):
    job, pixels = start_slow_job(client), metric(client, "unsalt_pixels_total")
    assert "running" in refusal(client.get(f"{job}/result"), 409)
    client.delete(job)
    eventually(lambda: metric(client, "unsalt_tasks_running") == 0)
    assert metric(client, "unsalt_pixels_total") == pixels
    assert not list((server.folder / "jobs").glob(f"*{job[6:]}"))


def test_jobs_expire_and_are_limited_in_number(tmp_path):
    with in_thread(tmp_path, job_expiry_seconds=1, job_sweep_seconds=0.1, max_jobs=1) as client:
        job = submit(client)
        assert "UNSALT_MAX_JOBS" in refusal(client.post("/jobs", content=PNG), 429)
        eventually(lambda: not list(tmp_path.iterdir()))
        refusal(client.get(job), 404)


def test_a_full_disk(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with in_thread(tmp_path) as client:
        monkeypatch.setattr(os, "fsync", full)
        assert "disk that holds the jobs is full" in refusal(client.post("/jobs", content=PNG), 507)
        assert not list(tmp_path.iterdir())
        assert client.post("/denoise", content=PNG).is_success


@pytest.mark.parametrize("first", ["queued.json", "state.json", "progress", "result", "the end"])
def test_an_accepted_job_waits_for_room_on_the_disk(tmp_path, monkeypatch, first):
    """The disk fills up at one of the job's writes, and stays full for more than its attempts."""
    job, write, refused = stored_in_format_1(tmp_path, state="queued", attempts=0), atomic.write, []

    def filling(path, data, **options):
        if refused or first == ("the end" if b'"done"' in data else path.name):
            refused.append(path.name)
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, data, **options)

    monkeypatch.setattr(atomic, "write", filling)
    with in_thread(tmp_path, job_sweep_seconds=0.02) as client:
        eventually(lambda: len(refused) > 6)
        assert client.get(job).json()["state"] == "queued"
        monkeypatch.setattr(atomic, "write", write)
        assert np.array_equal(decoded(result(client, job)), unsalt.denoise(NOISY, method="aim"))
        assert client.get(job).json()["attempts"] == 1


def test_a_job_needs_room_for_its_result_to_be_accepted_and_to_start(tmp_path, monkeypatch):
    job = stored_in_format_1(tmp_path, state="queued", attempts=0)
    usage, looks = shutil.disk_usage(tmp_path), []
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _: looks.append(1) or usage._replace(free=1000)
    )
    with in_thread(tmp_path, job_sweep_seconds=0.02) as client:
        eventually(lambda: len(looks) > 3)
        assert client.get(job).json()["attempts"] == 0
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=500_000))
        assert ended(client, job)["state"] == "done"
        small_file = encoded(np.zeros((1000, 1000), np.uint8))
        assert "500,000 are free" in refusal(client.post("/jobs", content=small_file), 507)


def test_another_fault_of_the_disk_costs_only_an_attempt(tmp_path, monkeypatch):
    write, faults = atomic.write, [OSError(errno.ESTALE, "Stale file handle")]

    def flaky(path, data, **options):
        if path.name == "result" and faults:
            raise faults.pop()
        write(path, data, **options)

    monkeypatch.setattr(atomic, "write", flaky)
    with in_thread(tmp_path, job_sweep_seconds=0.02) as client:
        status = ended(client, submit(client))
        assert (status["state"], status["attempts"]) == ("done", 2)


@pytest.mark.parametrize(("memory", "setting"), [("2GiB", None), ("1MB", "UNSALT_MEMORY_BYTES")])
def test_a_job_from_a_larger_host_runs_only_if_it_fits(tmp_path, memory, setting):
    job = stored_in_format_1(tmp_path, state="queued", attempts=0)
    with in_thread(tmp_path, memory_bytes=memory, max_work_memory_bytes=1000) as client:
        assert (ended(client, job)["error"] or {}).get("setting") == setting


def test_a_result_takes_no_options_that_it_cannot_honour(client):
    job = submit(client, "?format=TIF")
    body = result(client, job)
    for query in ("format=png", "method=best", "format=tiff&format=png"):
        assert "give it to POST /jobs" in refusal(client.get(f"{job}/result?{query}"), 422)
    assert client.get(f"{job}/result/?format=tif&_=123").content == body
    assert client.head(f"{job}/result").headers["content-length"] == str(len(body))
    assert client.head(job).status_code == 200


def test_a_job_that_runs_too_long_fails(tmp_path):
    with in_thread(tmp_path, job_timeout_seconds=1e-6) as client:
        assert ended(client, submit(client))["error"]["setting"] == "UNSALT_JOB_TIMEOUT_SECONDS"


def stored_in_format_1(folder, **state):
    """Written out by hand: every later release must still open this."""
    job = folder / ("ab" * 16)
    job.mkdir()
    options = {
        "method": "aim",
        "detector": "auto",
        "values": [0, 255],
        "sensitivity": 1.0,
        "polarity": "both",
        "entropy_threshold": 6.0,
        "correlation_threshold": 8.0,
        "backend": "auto",
    }
    order = {"version": 1, "options": options, "formats": [None], "channel_axis": "auto"}
    blank = dict.fromkeys(["finished", "format", "report", "seconds", "error"])
    (job / "job.json").write_text(json.dumps(order))
    (job / "state.json").write_text(json.dumps({"created": 1.7e9, **blank, **state}))
    (job / "file").write_bytes(PNG)
    (job / "lock").touch()
    return f"/jobs/{job.name}"


def test_format_1_opens(tmp_path):
    job = stored_in_format_1(tmp_path, state="queued", attempts=0)
    with in_thread(tmp_path) as client:
        assert np.array_equal(decoded(result(client, job)), unsalt.denoise(NOISY, method="aim"))


def test_a_report_from_before_notes_opens(tmp_path):
    found = {"kind": "none", "values": [], "density": 0, "count": 0}
    plane = found | {"frame": 0, "channel": 0, "ranges": []}
    report = found | {"samples": 1, "backend": "cpu", "planes": [plane]}
    job = stored_in_format_1(
        tmp_path, state="done", attempts=1, finished=4e9, format="png", report=report
    )
    (tmp_path / job[6:] / "result").write_bytes(PNG)
    with in_thread(tmp_path) as client:
        assert (result(client, job), client.get(job).json()["report"]["notes"]) == (PNG, [])


def test_the_released_folder_opens_and_finishes(tmp_path, data):
    shutil.copytree(data / "released" / "jobs-v1", tmp_path / "jobs", copy_function=shutil.copyfile)
    folders = sorted((tmp_path / "jobs").iterdir())
    for folder in (tmp_path / "jobs", *folders):
        folder.chmod(0o700)
    with in_thread(tmp_path / "jobs", job_expiry_seconds=10**10) as client:
        done, failed, queued = (f"/jobs/{folder.name}" for folder in folders)
        assert result(client, done) == (folders[0] / "result").read_bytes()
        assert "no clean pixel" in ended(client, failed)["error"]["detail"]
        assert result(client, queued).startswith(b"II")


def test_a_damaged_job_fails_and_can_be_deleted(tmp_path):
    job = stored_in_format_1(tmp_path, nonsense=True)
    with in_thread(tmp_path) as client:
        assert "damaged" in ended(client, job)["error"]["detail"]
        assert client.delete(job).status_code == 204


def test_attempts_are_capped(tmp_path):
    job = stored_in_format_1(tmp_path, state="running", attempts=3)
    with in_thread(tmp_path) as client:
        assert "cut short 3 times" in ended(client, job)["error"]["detail"]


def test_a_shutdown_puts_a_long_job_back_at_no_cost(tmp_path, monkeypatch):
    def endless(*_, progress, **__):
        while True:
            progress(0.5)
            threading.Event().wait(0.01)

    with monkeypatch.context() as patch:
        patch.setattr(unsalt, "stream", endless)
        with in_thread(tmp_path, shutdown_seconds=0.1) as client:
            job = submit(client)
            eventually(lambda: client.get(job).json()["progress"] == 0.5)
    with in_thread(tmp_path) as client:
        status = ended(client, job)
        assert (status["state"], status["attempts"]) == ("done", 1)


def test_kill_9_of_the_server(tmp_path, restored_stack):
    with Server(tmp_path) as server:
        slow, waiting = start_slow_job(server.client), submit(server.client)
        server.kill()
        server.start()
        assert np.array_equal(np.load(io.BytesIO(result(server.client, slow))), restored_stack)
        assert server.client.get(slow).json()["attempts"] == 2
        assert np.array_equal(decoded(result(server.client, waiting)), unsalt.denoise(NOISY))


def test_kill_9_of_a_worker_and_of_the_server_and_a_restart_of_redis(tmp_path, restored_stack):
    require(find_spec("celery"), "Celery")
    import redis as redis_client

    with ExitStack() as stack:
        broker = stack.enter_context(redis(tmp_path))
        settings = {"broker_url": broker.url, "job_sweep_seconds": 0.5}
        server = stack.enter_context(Server(tmp_path, **settings))
        client, small = server.client, [submit(server.client)]
        with redis_client.Redis.from_url(broker.url) as raw:
            assert 0 < sum(map(len, raw.lrange("unsalt", 0, -1))) < 4096 < len(npy(STACK))

        broker.kill()  # the first job's message is lost, and the second's is never sent
        small.append(submit(client))
        broker.start()
        runner = stack.enter_context(worker(tmp_path, **settings))
        slow = start_slow_job(client)
        runner.kill()
        small.append(submit(client))
        server.kill()
        server.start()
        runner.start()
        assert np.array_equal(np.load(io.BytesIO(result(client, slow))), restored_stack)
        assert client.get(slow).json()["attempts"] == 2

        broker.kill()  # now under a live worker
        broker.start()
        small.append(submit(client))
        for job in small:
            assert np.array_equal(decoded(result(client, job)), unsalt.denoise(NOISY))
        assert metric(client, "unsalt_pixels_total") == 0  # the server itself ran none of them
