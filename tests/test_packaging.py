"""Installed outside the checkout, the commands work and the package is whole."""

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
    done = subprocess.run(command, capture_output=True, text=True, **options)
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
            for kind in ("cu", "cuh", "typed", "html", "css", "js")
            for p in (ROOT / package).rglob(f"*.{kind}")
        ]
        assert assets
        assert all(
            (packages / path.relative_to((ROOT / package).parent)).exists() for path in assets
        )

    (tmp_path / "noisy.png").write_bytes(PNG)
    backend = "cpu" if origin == "wheel" else "numpy"  # compiling kernels once is enough
    run(command, "denoise", "noisy.png", "-o", "clean.png", "--backend", backend, cwd=tmp_path)
    assert np.array_equal(
        decoded((tmp_path / "clean.png").read_bytes()), unsalt.denoise(NOISY, backend=backend)
    )
    with Server(tmp_path, [command], backend="numpy") as server:
        assert server.client.post("/denoise", content=PNG).is_success
        assert server.client.get("/page/main.js").is_success
