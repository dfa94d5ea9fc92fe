"""Among other systems: a generated client, a proxy with a prefix, and pages of other origins."""

import importlib
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import unsalt
from tests.service.harness import NOISY, PNG, decoded, eventually, in_thread, refusal
from tests.support import require
from unsalt_service.settings import BadSetting, load

KEY = {"x-api-key": "secret"}
ORIGIN = "https://app.example.org"
# `make test` gives it an environment of its own, as it needs older versions of httpx and typer.
GENERATOR = Path(sys.prefix, "generator", "bin", "openapi-python-client")


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    settings = {"root_path": "/tools/unsalt", "api_keys": "secret", "cors_origins": ORIGIN}
    with in_thread(tmp_path_factory.mktemp("jobs"), **settings) as client:
        yield client


def test_a_generated_client_sends_an_image_and_gets_one_back(proxied, tmp_path, monkeypatch):
    require(GENERATOR.exists(), "openapi-python-client, which `make test` installs")
    (tmp_path / "api.json").write_bytes(proxied.get("/openapi.json").content)
    arguments = "generate --path api.json --meta none --output-path made --fail-on-warning"
    path = {"PATH": f"{GENERATOR.parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run([GENERATOR, *arguments.split()], cwd=tmp_path, env=os.environ | path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    made, models, types = (importlib.import_module(f"made{n}") for n in ("", ".models", ".types"))

    def call(operation, *arguments, **options):
        module = importlib.import_module(f"made.api.{operation}")
        return module.sync(*arguments, client=client, **options)

    def file(data=PNG):
        return types.File(io.BytesIO(data), "a.png")

    url, direct = str(proxied.base_url), {"trust_env": False}
    with made.AuthenticatedClient(url, token="secret", httpx_args=direct) as client:
        for body in (file(), models.Upload(file=file())):
            image = call("images.denoise", body=body, method=models.DenoiseMethod.AIM)
            assert np.array_equal(
                decoded(image.payload.read()), unsalt.denoise(NOISY, method="aim")
            )
        assert call("images.detect", body=file()).values == [0, 255]
        assert "truncated" in call("images.denoise", body=file(PNG[:99])).detail
        job = call("jobs.create_job", body=file())
        eventually(lambda: call("jobs.get_job", job.id).state == "done")
        stored = call("jobs.get_result", job.id).payload.read()
        assert np.array_equal(decoded(stored), unsalt.denoise(NOISY))


def test_the_document_names_the_keys_and_every_header_of_ours(proxied, client):
    document = proxied.get("/openapi.json").json()
    for route in ("denoise", "detect", "preview", "noise"):
        operation = document["paths"][f"/{route}"]["post"]
        assert (operation["operationId"], operation["tags"]) == (route, ["images"])
        schemes = [name for each in operation["security"] for name in each]
        assert schemes == list(document["components"]["securitySchemes"])
        sent = proxied.post(f"/{route}", content=PNG, headers=KEY).headers
        ours = {name for name in sent if re.match("x-unsalt|x-request|server-timing", name)}
        assert ours == {name.lower() for name in operation["responses"]["200"]["headers"]}
    assert "security" not in document["paths"]["/readyz"]["get"]
    assert "security" not in client.get("/openapi.json").json()["paths"]["/denoise"]["post"]


@pytest.mark.parametrize("left", ["", "/tools/unsalt"], ids=["stripped", "passed on"])
def test_under_a_root_path(proxied, left):
    for page in ("/", "/docs"):
        links = re.findall(r"""(?:src=|href=|url: )["'](/[^"']*)""", proxied.get(left + page).text)
        assert len(links) >= 3
        for link in links:
            assert link.startswith("/tools/unsalt/")
            assert proxied.get(left + link.removeprefix("/tools/unsalt")).is_success
    assert proxied.get(f"{left}/openapi.json").json()["servers"] == [{"url": "/tools/unsalt"}]
    job = proxied.post(f"{left}/jobs", content=PNG, headers=KEY).headers["location"]
    assert job.startswith("/tools/unsalt/jobs/")
    assert proxied.get(job, headers=KEY).is_success
    refusal(proxied.get(left + job.removeprefix("/tools/unsalt")), 401)
    for route in ("denoise", "denoise/", "detect", "preview", "noise", "review", "jobs"):
        refusal(proxied.post(f"{left}/{route}", content=PNG), 401)


@pytest.mark.parametrize("root", ["/denoise", "/page", "/d"])
def test_a_root_path_may_look_like_a_route(tmp_path, root):
    with in_thread(tmp_path, root_path=root, api_keys="secret") as client:
        assert client.get("/page/main.js").is_success
        assert client.post("/denoise", content=PNG, headers=KEY).is_success
        for path in ("/denoise", f"{root}/denoise"):
            assert client.post(path, content=PNG).status_code in (401, 405)


def test_only_the_named_origins_may_call(proxied, client):
    asking = {
        "access-control-request-method": "POST",
        "access-control-request-headers": "x-api-key",
    }
    allowed = proxied.options("/denoise", headers=asking | {"origin": ORIGIN})
    assert (allowed.status_code, allowed.headers["access-control-allow-headers"]) == (200, *KEY)
    for key, status in ((KEY, 200), ({}, 401)):
        answer = proxied.post("/denoise", content=PNG, headers=key | {"origin": ORIGIN})
        assert (answer.status_code, answer.headers["access-control-allow-origin"]) == (
            status,
            ORIGIN,
        )
        assert "X-Unsalt-Density" in answer.headers["access-control-expose-headers"]
    for server, origin in ((proxied, "https://example.org"), (client, ORIGIN)):
        answer = server.post("/denoise", content=PNG, headers=KEY | {"origin": origin})
        assert "access-control-allow-origin" not in answer.headers


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("root_path", "unsalt/", "/unsalt"),
        ("root_path", "'/'", ""),
        ("root_path", "https://example.org/unsalt", None),
        ("root_path", "/a/../b", None),
        (
            "cors_origins",
            "HTTPS://A.org:443/, http://[::1]:81",
            ("https://a.org", "http://[::1]:81"),
        ),
        ("cors_origins", '["http://a.org", "*"]', ("http://a.org", "*")),
        ("cors_origins", "a.org", None),
        ("cors_origins", "https://a.org/app", None),
        ("cors_origins", "https://*.a.org", None),
    ],
)
def test_the_settings_as_people_type_them(monkeypatch, name, typed, meant):
    monkeypatch.setenv(f"UNSALT_{name.upper()}", typed)
    if meant is None:
        with pytest.raises(BadSetting, match=name.upper()):
            load()
    else:
        assert getattr(load(), name) == meant
