"""Test images, measures, and the tables in the docs."""

import os
import platform
import re
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

import unsalt

DOCS = Path(__file__).parents[1] / "docs"
PAPER = ("baboon", "barbara", "boat", "couple", "hill", "lena", "man", "f16", "peppers")
PAPER_GREY = PAPER[:7]


def data_folder() -> Path:
    folder = Path(os.environ.get("UNSALT_TEST_DATA", ""))
    if not (folder / "paper").is_dir():
        sys.exit("set UNSALT_TEST_DATA to the folder of test images; see docs/benchmarks.md")
    return folder


def load(name: str) -> np.ndarray:
    with Image.open(data_folder() / f"{name}.png") as image:
        return np.array(image)


def set12() -> list[np.ndarray]:
    return [load(f"set12/{number:02}") for number in range(1, 13)]


def spotted_frame(shape: tuple[int, int], photons: float) -> tuple[np.ndarray, np.ndarray]:
    """A smooth frame with photon noise, and the same with a real dark frame's spots added."""
    dark = tifffile.imread(data_folder() / "neutron" / "dark-frame.tif").astype(float)
    y, x = np.indices(shape)
    spots = np.maximum(dark - np.median(dark), 0)[y % dark.shape[0], x % dark.shape[1]]
    frame = np.random.default_rng(0).poisson(photons * (1 + 0.5 * np.sin(x / 90) * np.cos(y / 70)))
    return frame, np.minimum(frame + spots, 65535).astype(np.uint16)


def race(*contestants: Callable[[], object], rounds: int = 7, burst: float = 0.15) -> list[float]:
    """Median seconds of each. They take turns, so that a busy host slows all alike."""
    times: list[list[float]] = [[] for _ in contestants]
    for _ in range(rounds):
        for own, run in zip(times, contestants, strict=True):
            until = time.perf_counter() + burst
            while (start := time.perf_counter()) < until:
                run()
                own.append(time.perf_counter() - start)
    return [float(np.median(own)) for own in times]


def noisy_lena(side: int = 512) -> np.ndarray:
    return unsalt.add_noise(np.tile(load("paper/lena"), (13, 13))[:side, :side], 0.8, seed=0)


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(10 * np.log10(255**2 / np.mean((image.astype(float) - truth) ** 2)))


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return f"| {' | '.join(f'{c:z.2f}' if isinstance(c, float) else str(c) for c in cells)} |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def publish(page: str, name: str, text: str) -> None:
    """Print a section, and put it between its two markers in a page of the docs."""
    print(f"\n{name}\n\n{text}", flush=True)
    path, start, end = DOCS / page, f"<!-- {name} -->", f"<!-- /{name} -->"
    before, rest = path.read_text().split(start)
    path.write_text(f"{before}{start}\n{text}\n{end}{rest.split(end)[1]}")


def run_sections(page: str, sections: Sequence) -> None:
    """Run the sections named on the command line, or all of them."""
    known = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - known.keys():
        sys.exit(f"no such section: {', '.join(unknown)}; choose from {', '.join(known)}")
    for name in sys.argv[1:] or known:
        publish(page, name, known[name]())
