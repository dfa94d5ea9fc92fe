"""The docs' examples run, their links lead somewhere, and their tables miss nothing."""

import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import unsalt
from tests.service.harness import PNG
from tests.support import ROOT
from unsalt_service.settings import Settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    pytest.param(language, code, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, (language, code) in enumerate(
        re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL)
    )
    if not code.startswith(("make", "docker"))
]


@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_an_example_runs(server, tmp_path, language, code):
    (tmp_path / "scans").mkdir()
    for name in ("noisy.png", "scans/a.png"):
        (tmp_path / name).write_bytes(PNG)
    code = code.replace("localhost:8000", f"127.0.0.1:{server.port}")
    command = ["bash", "-eo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "no_proxy": "*"}
    subprocess.run([*command, code], cwd=tmp_path, env=environment, check=True, timeout=120)
    for result in tmp_path.glob("clean.*"):
        assert result.read_bytes()[:2] in (b"\x89P", b"II")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            assert anchor in re.findall(
                r"^#+-(.*)", target.read_text().lower().replace(" ", "-"), re.MULTILINE
            )


def test_every_setting_and_option_is_described():
    text = "".join(page.read_text() for page in PAGES)
    names = [f"UNSALT_{name.upper()}" for name in Settings.model_fields]
    assert [
        name for name in names + [f.name for f in fields(unsalt.Options)] if f"`{name}`" not in text
    ] == []
