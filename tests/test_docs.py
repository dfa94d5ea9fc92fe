"""The docs' examples run, their links lead somewhere, and their tables miss nothing."""

import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import unsalt
from tests.service.harness import PNG, encoded
from tests.service.samples import MOSAIC, RGB, fits, hdf5, tiff
from tests.support import ROOT, sensor_frame
from unsalt_service import files
from unsalt_service.settings import Settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = ROOT / "docs" / "recipes.md"
EXAMPLES = [
    pytest.param(language, code, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, (language, code) in enumerate(
        re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL)
    )
    if not code.startswith(("make", "docker", "openapi")) and page != RECIPES
]


def run(language, code, folder):
    command = ["bash", "-eo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "no_proxy": "*"}
    subprocess.run([*command, code], cwd=folder, env=environment, check=True, timeout=120)


@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_an_example_runs(server, tmp_path, language, code):
    (tmp_path / "scans").mkdir()
    for name in ("noisy.png", "scans/a.png"):
        (tmp_path / name).write_bytes(PNG)
    run(language, code.replace("localhost:8000", f"127.0.0.1:{server.port}"), tmp_path)
    for result in tmp_path.glob("clean.*"):
        assert result.read_bytes()[:2] in (b"\x89P", b"II")


def page_of_text():
    page = np.full((200, 300), 255, np.uint8)
    for row in range(20, 180, 40):
        for column in range(20, 280, 24):
            page[row : row + 18, column : column + 4] = page[
                row : row + 4, column : column + 14
            ] = 0
    return page


def in_nexus(stack):
    return hdf5({"entry/data/data": stack, "entry/flat": stack[0]})


# By heading: the truth, its spots' value, the file that holds them, and the result.
CASES = {
    "A photograph": (RGB, 255, "photo.png", encoded, "shareable.png"),
    "A scan": (page_of_text(), 0, "pages/1.tif", tiff, "cleaned/1.tif"),
    "A tomography stack": (
        np.stack([sensor_frame(seed) for seed in range(5)]),
        60000,
        "scan.nxs",
        in_nexus,
        "cleaned.nxs",
    ),
    "A FITS frame": (sensor_frame().astype(np.float32), 60000, "m31.fits", fits, "cleaned.fits"),
    "A raw mosaic": (MOSAIC, 16383, "raw.tif", tiff, "cleaned.tif"),
}


@pytest.mark.parametrize("section", RECIPES.read_text().split("\n## ")[1:], ids=lambda s: s[:12])
def test_a_recipe_removes_the_spots(tmp_path, section):
    truth, value, name, write, result = CASES[section.partition("\n")[0]]
    noisy = truth.copy()
    noisy.flat[1000 :: noisy.size // 7] = value
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(write(noisy))
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", section, re.DOTALL):
        run(language, code, tmp_path)
    dataset = ("/entry/data/data",) * result.endswith(".nxs")
    cleaned = np.reshape(files.read((tmp_path / result).read_bytes(), dataset=dataset).frames, -1)
    before, after = (abs(each.ravel() - truth.ravel().astype(float)) for each in (noisy, cleaned))
    assert after.sum() < before.sum() / 10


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
