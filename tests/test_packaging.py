"""Installed outside the checkout, the commands work and the package is whole."""

import os
import shutil
import site
import subprocess
import sys
import venv

import numpy as np
import pytest

import unsalt
from tests.service.harness import NOISY, PNG, Server, decoded
from tests.support import ROOT, require


def run(*command, **options):
    alone = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, capture_output=True, text=True, env=alone, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy(origin, tmp_path):
    if origin == "git":
        require(shutil.which("git") and (ROOT / ".git").exists(), "a git checkout")
        source = f"git+{ROOT.as_uri()}"
    else:
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (source,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env")
    python, command = (tmp_path / "env" / "bin" / name for name in ("python", "unsalt"))
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    # This lends the dependencies but not the checkout, as a lent folder's .pth files are not read.
    (packages / "lent.pth").write_text("\n".join(site.getsitepackages()))
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
        source,
        cwd=tmp_path,
    )

    assert run(python, "-c", "import unsalt; print(unsalt.__file__)", cwd=tmp_path).startswith(
        str(packages)
    )
    for package in ("gpu/unsalt", "service/unsalt_service"):
        assets = [
            p
            for kind in ("cu", "cuh", "npz", "typed", "html", "css", "js")
            for p in (ROOT / package).rglob(f"*.{kind}")
        ]
        assert assets
        assert all(
            (packages / path.relative_to((ROOT / package).parent)).exists() for path in assets
        )

    (tmp_path / "noisy.png").write_bytes(PNG)
    # The default needs the detector's weights. Of the kernels, a few show that they compile here.
    tried = [{"backend": "numpy"}, {"backend": "cpu", "values": 0, "method": "aim"}]
    for options in tried if origin == "wheel" else tried[:1]:
        flags = [f"--{name}={value}" for name, value in options.items()]
        run(command, "denoise", "noisy.png", "-o", "clean.png", "--overwrite", *flags, cwd=tmp_path)
        clean = decoded((tmp_path / "clean.png").read_bytes())
        assert np.array_equal(clean, unsalt.denoise(NOISY, **options))
    with Server(tmp_path, [command], backend="numpy") as server:
        assert server.client.post("/denoise", content=PNG).is_success
        assert server.client.get("/page/main.js").is_success
