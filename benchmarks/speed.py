"""Speed and memory beside the peers: `python -m benchmarks.speed [SECTION...]`."""

import tracemalloc
from functools import partial
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import median_filter
from skimage import data

import unsalt
from benchmarks import peers
from benchmarks.cases import rms
from benchmarks.common import (
    DOCS,
    hardware,
    load,
    noisy_lena,
    psnr,
    race,
    run_sections,
    spotted_frame,
    table,
)
from tests.cuda import nvrtc, standin
from tests.cuda.arrays import ledger

METHODS = ("aim", "fast", "best")
PEERS = {
    "OpenCV `medianBlur` 5×5": peers.opencv_median,
    "SciPy `median_filter` 3×3": peers.scipy_median,
    "OpenCV `inpaint`, Navier-Stokes": peers.navier_stokes,
    "scikit-image `inpaint_biharmonic`": peers.biharmonic,
    "OpenCV FSR fast": peers.fsr_fast,
}


def side_by_side() -> str:
    clean, noisy = load("paper/lena"), noisy_lena()
    working = [name for name, reason in unsalt.check_backends().items() if reason is None]
    entries = {
        f"unsalt `{method}` on `{backend}`": partial(
            unsalt.denoise, noisy, method=method, backend=backend
        )
        for backend in working
        for method in METHODS
    }
    entries |= {name: partial(peer, noisy, noisy != clean) for name, peer in PEERS.items()}
    scores = {name: psnr(run(), clean) for name, run in entries.items()}
    seconds = dict(zip(entries, race(*entries.values(), rounds=3, burst=0.5), strict=True))
    _plot(scores, seconds)
    default = seconds["unsalt `fast` on `cpu`"]
    rows = [
        (name, scores[name], f"{1e3 * seconds[name]:,.1f}", f"{seconds[name] / default:,.2f}")
        for name in entries
    ]
    best = seconds["OpenCV FSR fast"] / seconds["unsalt `best` on `cpu`"]
    summary = f"`best` is {best:.0f} times as fast as FSR fast. Measured on: {hardware()}."
    return (
        table(("", "PSNR, dB", "Milliseconds", "Time against `fast` on `cpu`"), rows)
        + f"\n\n{summary}"
    )


def photograph() -> np.ndarray:
    """12 megapixels of colour: full-size samples side by side, so it has detail throughout."""
    row = np.hstack([data.astronaut()[:400], data.coffee(), data.rocket()[:400]])
    return np.ascontiguousarray(np.tile(row, (8, 3, 1))[:3000, :4000])


def ratios() -> str:
    noisy, clean = noisy_lena(), photograph()
    sparse = unsalt.add_noise(clean, 0.01, seed=0)
    small = load("paper/lena")[200:264, 200:264].copy()
    black, plain = (unsalt.add_noise(c, 0.8, seed=0) for c in (data.astronaut(), data.coffee()))
    thin, dense = (unsalt.add_noise(data.astronaut()[..., 1], p, seed=0) for p in (0.2, 0.5))
    cpu, reference = (partial(unsalt.denoise, backend=name) for name in ("cpu", "numpy"))
    apart = partial(cpu, channel_axis=None, frames="alone")
    pairs = {
        "Default, against `inpaint` (Navier-Stokes)": (
            partial(cpu, noisy),
            partial(peers.navier_stokes, noisy, np.isin(noisy, (0, 255))),
        ),
        "Default, against the `numpy` back end": (partial(cpu, noisy), partial(reference, noisy)),
        "`aim`, against the `numpy` back end": (
            partial(cpu, noisy, method="aim"),
            partial(reference, noisy, method="aim"),
        ),
        "12 megapixels of RGB at 1%, against SciPy's 3×3 median": (
            partial(cpu, sparse),
            partial(median_filter, sparse, (3, 3, 1)),
        ),
        "The same, clean": (partial(cpu, clean), partial(median_filter, clean, (3, 3, 1))),
        "`best` at 1%, against `best` at 80%": (
            partial(cpu, unsalt.add_noise(load("paper/lena"), 0.01, seed=0), method="best"),
            partial(cpu, noisy, method="best"),
        ),
        "A picture with true black at 20%, against 50%": (partial(cpu, thin), partial(cpu, dense)),
        "The same in colour at 80%, against its channels one by one": (
            partial(cpu, black),
            partial(apart, black.transpose(2, 0, 1).copy()),
        ),
        "Colour with no true black, 600×400 at 80%, against its channels one by one": (
            partial(cpu, plain),
            partial(apart, plain.transpose(2, 0, 1).copy()),
        ),
        "A clean 64×64, against the default at 512×512": (partial(cpu, small), partial(cpu, noisy)),
    }
    rows = []
    for label, contestants in pairs.items():
        ours, theirs = race(
            *contestants, rounds=3 if contestants[0].args[0].ndim == 3 else 11, burst=0.3
        )
        rows.append((label, f"{1e3 * ours:.1f}", f"{1e3 * theirs:,.1f}", f"{theirs / ours:.1f}"))
    return table(("On `cpu`", "Ours, ms", "Theirs, ms", "Times as fast"), rows)


def real_spots() -> str:
    truth, noisy = spotted_frame((2048, 2048), 5000)
    tried = (
        partial(peers.opencv_thresholded, noisy, *each)
        for each in product((3, 5), range(150, 400, 25))
    )
    entries = {
        "unsalt on `cpu`": partial(unsalt.denoise, noisy, backend="cpu"),
        "OpenCV's median, with the best size and threshold": min(
            tried, key=lambda run: rms(run(), truth)
        ),
        "SciPy's 3×3 median, on every pixel": partial(median_filter, noisy, 3),
        "astroscrappy": partial(peers.lacosmic, noisy),
    }
    seconds = race(*entries.values(), rounds=5, burst=0.4)
    rows = [
        (name, rms(run(), truth), f"{1e3 * own:,.1f}", own / seconds[0])
        for (name, run), own in zip(entries.items(), seconds, strict=True)
    ]
    return table(("", "RMS error, counts", "Milliseconds", "Time against ours"), rows)


def scaling() -> str:
    small, large, rows = noisy_lena(2048), noisy_lena(6480), []
    for method in METHODS:
        run = partial(unsalt.denoise, method=method, backend="cpu")
        short, long = race(
            partial(run, small),
            partial(run, large),
            rounds=1 if method == "best" else 5,
            burst=12 if method == "best" else 0.6,
        )
        tracemalloc.start()
        run(large if method != "best" else small)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        memory = (
            f"{peak / large.size:.1f} bytes a pixel"
            if method != "best"
            else f"{peak / 2**20:.0f} MB at 2048²"
        )
        rows.append((f"`{method}`", short, long, f"{long / short:.1f}", memory))
    return table(("Method", "2048², s", "6480², s", "Ratio", "Peak extra memory"), rows)


def cuda_counts() -> str:
    noisy, rows = noisy_lena(), []
    cases = {
        "`fast`": (noisy, "fast"),
        "`fast`, 16 bits": (noisy * np.uint16(257), "fast"),
        "`fast`, RGB": (unsalt.add_noise(data.astronaut(), 0.8, seed=0), "fast"),
    }
    cases |= {
        "`aim`": (noisy, "aim"),
        "`best`": (noisy, "best"),
        "`fast`, clean": (load("paper/lena"), "fast"),
        "`fast`, real spots": (spotted_frame((512, 512), 5000)[1], "fast"),
    }
    with standin.installed():
        for label, (image, method) in cases.items():
            ledger.clear()
            unsalt.denoise(image, method=method, backend="cuda")
            rows.append(
                (
                    label,
                    len(ledger.launches),
                    ledger.waits,
                    f"{sum(ledger.uploads):,}",
                    f"{sum(ledger.downloads):,}",
                )
            )
    kernels = []
    for file, dtypes in nvrtc.DTYPES.items():
        builds = [nvrtc.resources(file, dtype, arch) for dtype in dtypes for arch in (75, 90, 120)]
        most = {
            name: np.max([build[name] for build in builds], axis=0) for name in sorted(builds[0])
        }
        registers = ", ".join(f"{name} {used[0]}" for name, used in most.items())
        kernels.append((f"`{file}.cu`", registers, max(used[1] for used in most.values())))
    counts = table(("512×512", "Launches", "Waits", "Bytes up", "Bytes down"), rows)
    return counts + "\n\n" + table(("File", "Most registers", "Bytes spilled"), kernels)


def _plot(scores: dict[str, float], seconds: dict[str, float]) -> None:
    figure, axes = plt.subplots(figsize=(8.5, 4.6), layout="constrained")
    for name in (name for name in scores if "numpy" not in name):
        place, colour = (
            (1e3 * seconds[name], scores[name]),
            "#1f62d0" if "unsalt" in name else "#59636e",
        )
        axes.scatter(*place, color=colour)
        offset = (0, -14) if "aim" in name or "scikit" in name else (0, 7)
        axes.annotate(
            name.replace("`", ""),
            place,
            offset,
            textcoords="offset points",
            ha="center",
            color=colour,
            size=9,
        )
    axes.set(
        xscale="log", xlabel="Milliseconds (left is faster)", ylabel="PSNR, dB (higher is better)"
    )
    axes.set_title("512×512, 80% salt and pepper", loc="left")
    axes.margins(0.14, 0.1)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "quality-against-time.png", dpi=110)


if __name__ == "__main__":
    unsalt.warm_up("cpu")
    run_sections("benchmarks.md", [side_by_side, ratios, real_spots, scaling, cuda_counts])
