import base64
import gzip
import io
import json
import re
import shutil
import subprocess
from collections import defaultdict
from email import message_from_bytes

import numpy as np
import pytest
import tifffile
from PIL import Image

import unsalt
from tests.service.harness import NOISY, PNG, decoded, encoded, metric, refusal
from tests.service.samples import MOSAIC, SAMPLES, npy
from tests.support import picture, require
from unsalt_service import files


def test_plain_curl(server, tmp_path):
    (tmp_path / "noisy.png").write_bytes(PNG)
    curl = require(shutil.which("curl"), "curl")
    command = [
        curl,
        "-sf",
        "--noproxy",
        "*",
        "--data-binary",
        "@noisy.png",
        f"{server.url}/denoise",
    ]
    subprocess.run([*command, "-o", "clean.png"], cwd=tmp_path, check=True)
    assert np.array_equal(decoded((tmp_path / "clean.png").read_bytes()), unsalt.denoise(NOISY))


@pytest.mark.parametrize(
    "sent",
    [
        {"content": PNG},
        {"content": PNG, "headers": {"content-type": "image/jpeg"}},
        {"content": PNG, "headers": {"content-type": "multipart/form-data"}},
        {"files": {"file": ("wrong.tif", PNG, "text/plain")}},
        {"files": {"file": (None, PNG), "mask": ("", b"")}},
    ],
)
def test_denoise_finds_the_format_from_the_bytes(client, sent):
    response = client.post("/denoise", **sent)
    assert np.array_equal(decoded(response.content), unsalt.denoise(NOISY))
    assert response.headers["content-type"] == "image/png"
    assert response.headers["x-unsalt-backend"] == unsalt.process(NOISY, unsalt.Options()).backend
    assert float(response.headers["x-unsalt-density"]) == pytest.approx(0.8, abs=0.02)
    assert re.findall(r"(\w+);dur=", response.headers["server-timing"]) == [
        "queue",
        "decode",
        "filter",
        "encode",
    ]


@pytest.mark.parametrize(
    ("query", "options"),
    [
        (
            "method=aim&detector=entropy&entropy_threshold=5",
            {"method": "aim", "detector": "entropy", "entropy_threshold": 5},
        ),
        ("values=0,255&backend=numpy", {"values": (0, 255), "backend": "numpy"}),
        ("method=BEST&polarity=Both&channel_axis=AUTO", {"method": "best"}),
        ("values=0..40&values=255", {"values": (*range(41), 255)}),
        (
            "detector=outliers&polarity=dark&sensitivity=2",
            {"detector": "outliers", "polarity": "dark", "sensitivity": 2},
        ),
    ],
)
def test_options_are_the_librarys(client, query, options):
    response = client.post(f"/denoise?{query}", content=PNG)
    assert np.array_equal(decoded(response.content), unsalt.denoise(NOISY, **options))


def test_masks_as_fields(client):
    bad, protect = np.zeros((2, *NOISY.shape), bool)
    bad[:, 7], protect[:9] = True, True
    files = {
        "file": PNG,
        "mask": encoded(bad),
        "protect": encoded(protect.astype(np.uint8), "TIFF"),
    }
    restored = decoded(client.post("/denoise", files=files).content)
    assert np.array_equal(restored, unsalt.denoise(NOISY, mask=bad, protect=protect))


def test_a_note_stands_once_at_the_top_and_with_each_plane(client):
    report = client.post("/detect", content=npy(np.stack([MOSAIC] * 2))).json()
    (note,) = unsalt.detect(MOSAIC).notes
    assert [each["notes"] for each in (report, *report["planes"])] == [[note]] * 3


def test_detect_reports_each_frame_and_channel(client):
    stack, file = np.stack([np.dstack([picture()] * 3)] * 2), io.BytesIO()
    stack[1, ..., 1] = NOISY
    tifffile.imwrite(file, stack, photometric="rgb")
    report = client.post("/detect", content=file.getvalue()).json()
    flagged = int(np.isin(NOISY, (0, 255)).sum())
    assert (report["kind"], report["values"], report["count"]) == (
        "salt-and-pepper",
        [0, 255],
        flagged,
    )
    assert [(p["frame"], p["channel"], p["count"]) for p in report["planes"] if p["count"]] == [
        (1, 1, flagged)
    ]
    assert len(report["planes"]) == 6
    mask = client.post("/detect?format=tiff", content=file.getvalue()).content
    assert np.array_equal(tifffile.imread(io.BytesIO(mask)) > 0, np.isin(stack, (0, 255)))
    again = client.post("/detect?values=1", files={"file": file.getvalue(), "mask": mask})
    assert again.json()["count"] == flagged


@pytest.mark.parametrize(
    ("path", "accept", "expected"),
    [
        ("/denoise", "image/tiff", "image/tiff"),
        ("/denoise", "image/bmp;q=0.2, image/webp;q=0.9", "image/webp"),
        ("/denoise", "image/webp, */*", "image/png"),
        ("/denoise", "application/json", "image/png"),
        ("/denoise?format=npy", "image/tiff", "application/x-npy"),
        ("/denoise?format=jpg", "*/*", "image/jpeg"),
        ("/denoise", "image/jpg", "image/jpeg"),
        ("/detect?format=.TIF", "*/*", "image/tiff"),
        ("/detect?format=JSON", "image/png", "application/json"),
        ("/detect", "image/*", "image/png"),
        ("/detect", "application/json, image/png", "application/json"),
    ],
)
def test_accept(client, path, accept, expected):
    assert (
        client.post(path, content=PNG, headers={"accept": accept}).headers["content-type"]
        == expected
    )


@pytest.mark.parametrize(
    ("path", "sent", "status", "cause"),
    [
        ("/denoise", {"content": b""}, 400, "empty"),
        ("/denoise", {"content": b"%PDF-1.7"}, 415, "it is PDF"),
        ("/detect", {"content": PNG[:-40]}, 400, "truncated"),
        (
            "/denoise",
            {"files": {"file": PNG, "protect": ("p.png", b"")}},
            400,
            "protect: the file is empty",
        ),
        ("/denoise", {"files": {"image": PNG}}, 400, "unexpected form field 'image'"),
        ("/denoise", {"files": {"mask": PNG}}, 400, "no field named 'file'"),
        ("/denoise", {"files": {"file": PNG, "mask": b"junk"}}, 415, "mask: unknown format"),
        ("/denoise", {"files": {"file": PNG, "mask": encoded(NOISY[:5])}}, 422, "mask is 96 × 5"),
        (
            "/denoise",
            {"content": b"--x\r\n", "headers": {"content-type": "multipart/form-data; boundary=x"}},
            400,
            "truncated",
        ),
        ("/denoise?method=magic", {"content": PNG}, 422, "method: Input should be 'fast'"),
        ("/denoise?metod=best", {"content": PNG}, 422, "metod: there is no such option"),
        ("/denoise?values=a", {"content": PNG}, 422, "values must be numbers"),
        ("/denoise?values=300", {"content": PNG}, 422, "cannot hold the value 300"),
        ("/denoise?values=0..255", {"content": PNG}, 422, "no clean pixel"),
        (
            "/denoise?format=jpeg",
            {"content": encoded(NOISY.astype(np.uint16))},
            422,
            "JPEG cannot hold uint16",
        ),
        ("/denoise", {"content": PNG, "headers": {"accept": "image/avif"}}, 406, "image/png"),
        ("/nowhere", {}, 404, "Not Found"),
        ("/livez", {}, 405, "Method Not Allowed"),
    ],
)
def test_refusals_name_their_cause(client, path, sent, status, cause):
    assert cause in refusal(client.post(path, **sent), status)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (gzip.compress(PNG), "gzip data; unpack it"),
        (base64.b64encode(PNG), "in base64; decode it"),
        (base64.urlsafe_b64encode(SAMPLES["jpeg"]), "in base64; decode it"),
        (b"data:image/png;base64," + base64.b64encode(PNG), "data URL"),
        (b'{"image": "iVBORw0"}', "JSON"),
        (b"noisy.png", "a file's name"),
        (b"file=@noisy.png", "curl -F"),
        (b"--x\r\nContent-Disposition: form-data", "multipart form"),
        (b"<!DOCTYPE html>", "HTML"),
        (PNG.decode(errors="replace").encode(), "handled as text"),
        (SAMPLES["jpeg"].decode("latin-1").encode(), "handled as text"),
        (PNG.replace(b"\r\n", b"\n"), "handled as text"),
        (b"hello there", "the text 'hello there', and is none of PNG"),
        (bytes(99), "the bytes 00 00"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_body_that_is_no_image_gets_its_likely_cause(client, body, cause):
    assert cause in refusal(client.post("/denoise", content=body), 415)


@pytest.mark.parametrize(
    "name", ["png", "tiff", "jpeg", "bmp", "pnm", "webp", "gif", "npy", "hdf5"]
)
def test_curl_d_is_named(server, tmp_path, name):
    (tmp_path / "sent").write_bytes(SAMPLES[name])
    command = [require(shutil.which("curl"), "curl"), "-s", "--noproxy", "*", "-d", "@sent"]
    answer = subprocess.check_output([*command, f"{server.url}/denoise"], cwd=tmp_path)
    assert b"curl --data-binary" in answer


def test_a_trailing_slash_is_no_redirect(client):
    assert (
        client.post("/denoise/", content=PNG).content
        == client.post("/denoise", content=PNG).content
    )
    assert client.post("/jobs/", content=PNG).status_code == 202
    assert [client.get(path).status_code for path in ("/livez/", "/docs/", "/page")] == [
        200,
        200,
        404,
    ]


@pytest.mark.parametrize("path", ["/", "/livez", "/readyz", "/metrics", "/docs", "/page/main.js"])
def test_head_is_get_without_the_body(client, path):
    response = client.head(path)
    assert (response.status_code, response.content) == (200, b"")
    assert response.headers["content-type"] == client.get(path).headers["content-type"]


def test_preview_is_upright_and_stretched(client):
    exif = Image.Exif()
    exif[274] = 6
    response = client.post(
        "/preview", content=encoded(picture().astype(np.uint16) + 1000, exif=exif)
    )
    shown = decoded(response.content)
    assert (shown.dtype, shown.min(), shown.max()) == (np.uint8, 0, 255)
    assert np.corrcoef(shown.ravel(), np.rot90(picture(), -1).ravel())[0, 1] > 0.999


@pytest.mark.parametrize("density", [0, 0.3])
@pytest.mark.parametrize("name", SAMPLES)
def test_a_review_has_what_the_other_routes_give(client, name, density):
    answer, sent = client.post(f"/review?density={density}", content=SAMPLES[name]), SAMPLES[name]
    head = f"Content-Type: {answer.headers['content-type']}\r\n\r\n".encode()
    parts = defaultdict(list)
    for part in message_from_bytes(head + answer.content).get_payload():
        parts[part.get_filename()].append(part.get_payload(decode=True))
    if density:
        sent = client.post(f"/noise?density={density}&seed=0", content=sent).content
    restored = client.post("/denoise", content=sent).content
    assert np.array_equal(*(files.read(file).frames for file in (*parts["image"], restored)))
    assert json.loads(*parts["report"]) == client.post("/detect", content=sent).json()
    count = int(client.post("/preview", content=sent).headers["x-unsalt-frames"])
    assert [len(parts[each]) for each in ("before", "after", "marks")] == [count] * 3
    last = client.post(f"/preview?frame={count - 1}", content=restored).content
    assert parts["after"][-1] == last
    changed = np.atleast_3d(decoded(parts["before"][-1]) != decoded(last)).any(-1)
    assert decoded(parts["marks"][-1])[changed].all()


def test_request_ids_are_echoed_only_when_harmless(server, client):
    assert (
        client.post("/denoise", content=PNG, headers={"x-request-id": "abc-1"}).headers[
            "x-request-id"
        ]
        == "abc-1"
    )
    assert re.fullmatch(
        "[0-9a-f]{16}",
        client.get("/livez", headers={"x-request-id": 'a "b'}).headers["x-request-id"],
    )
    assert 'abc-1 request method="POST" route="/denoise" status=200' in server.log.read_text()


def test_metrics(client):
    names = [
        'unsalt_requests_total{route="/denoise",status="200"}',
        'unsalt_stage_seconds_count{stage="filter"}',
        "unsalt_pixels_total",
    ]
    before = [metric(client, name) for name in names]
    client.post("/denoise", content=PNG)
    assert [metric(client, name) - old for name, old in zip(names, before, strict=True)] == [
        1,
        1,
        NOISY.size,
    ]
    assert metric(client, "unsalt_queue_depth") == 0
    assert metric(client, "unsalt_devices") >= 1
