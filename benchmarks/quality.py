"""How well noise is found and repaired: `python -m benchmarks.quality [SECTION...]`."""

import io
from functools import partial
from itertools import cycle

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import median_filter
from skimage import data

import unsalt
from benchmarks import cases as scoring
from benchmarks import fresh, peers, scenes, scorecard
from benchmarks.common import (
    PAPER,
    PAPER_GREY,
    data_folder,
    load,
    psnr,
    run_sections,
    set12,
    spotted_frame,
    table,
)

SEEDS = 10

# The AIM column of the paper's Tables 2, 3 and 5.
TABLE_2 = {0.5: 34.17, 0.6: 32.82, 0.7: 31.40, 0.8: 29.82, 0.9: 27.52}
TABLE_3 = dict(
    zip(PAPER, (21.44, 23.49, 26.57, 26.45, 28.51, 29.82, 27.70, 27.09, 26.58), strict=True)
)
TABLE_5 = {10: 29.85, 30: 29.78, 50: 26.22}

SAMPLES = """astronaut brick camera cell checkerboard chelsea clock coffee coins colorwheel grass
    gravel horse hubble_deep_field immunohistochemistry logo microaneurysms moon page retina rocket
    shepp_logan_phantom text"""


def score(
    clean: np.ndarray, density: float, seeds: int = 1, width: int = 1, **options: str
) -> float:
    """Mean PSNR over seeds."""
    noisy = (unsalt.add_noise(clean, density, width=width, seed=seed) for seed in range(seeds))
    return float(np.mean([psnr(unsalt.denoise(image, **options), clean) for image in noisy]))


def cases() -> str:
    results = scorecard.run(scoring.load(data_folder() / "cases"), unsalt.denoise)
    failures = ", ".join(f"`{each.case.name}`" for each in results if not each.passed) or "none"
    return f"{scorecard.tables(results)}\n\nFailing: {failures}."


def unseen() -> str:
    return scorecard.tables(scorecard.run(fresh.make(100), unsalt.denoise))


def white_pixels() -> str:
    generator, spoilt, found = np.random.default_rng(0), [], []
    for _, clean in zip(range(30), cycle(_colour_photographs().values()), strict=False):
        hit = np.zeros(clean.shape[:2], bool)
        hit.flat[generator.choice(hit.size, 20, replace=False)] = True
        noisy = np.where(hit[..., None], 255, clean)
        changed = (unsalt.denoise(noisy) != noisy).any(2)
        spoilt.append(np.count_nonzero(changed & ~hit))
        found.append(np.count_nonzero(changed & hit))
    header = ("Trials", "White pixels repaired, mean", "Good pixels changed, mean", "Worst")
    return table(header, [(len(found), np.mean(found), np.mean(spoilt), max(spoilt))])


def stars() -> str:
    rows = []
    for width in (0.5, 0.6, 0.7, 0.85, 1.2, 2.0):
        fields = [scenes.starry(width, seed)[0].astype(np.uint16) for seed in range(10)]
        hot = [
            unsalt.add_noise(field, 0.001, values=range(1000, 20000, 7), seed=0) for field in fields
        ]
        untouched = sum(np.array_equal(unsalt.denoise(field), field) for field in fields)
        masks = [unsalt.detect(image).mask for image in hot]
        found = np.mean(
            [mask[a != b].mean() for mask, a, b in zip(masks, hot, fields, strict=True)]
        )
        lost = np.mean(
            [
                (mask & (a == b) & (b > 400)).sum()
                for mask, a, b in zip(masks, hot, fields, strict=True)
            ]
        )
        rows.append((f"{width:g}", f"{untouched} of {len(fields)}", f"{found:.1%}", f"{lost:.1f}"))
    return table(
        (
            "Sigma, pixels",
            "Clean fields untouched",
            "Hot pixels found",
            "Star pixels lost with them",
        ),
        rows,
    )


def neighbours() -> str:
    photographs = [load(f"paper/{name}")[128:, 128:] for name in ("barbara", "boat", "man")]
    groups = {
        label: [scenes.textured(picture, speed) for picture in photographs]
        for label, speed in (
            ("A still, textured scene", 0),
            ("Moving 0.3 pixels a frame", 0.3),
            ("Moving 3.5 pixels a frame", 3.5),
        )
    }
    groups["Stars of sigma 0.6"] = [scenes.starry(0.6, seed) for seed in range(3)]
    spots = []
    for label, truths in groups.items():
        ratios = []
        for truth in truths:
            noisy = scenes.spotted(truth, data_folder())
            peer = np.sqrt(np.mean(np.square([*map(scoring.best_median, noisy, truth)])))
            ratios.append(
                [
                    scoring.rms(unsalt.denoise(noisy, frames=way), truth) / peer
                    for way in ("auto", "alone")
                ]
            )
        spots.append((label, *np.mean(ratios, axis=0), np.max(ratios, axis=0)[0]))

    grey = [load(f"paper/{name}") for name in PAPER_GREY]
    stacks = {
        "A still scene": [np.stack([image] * 5) for image in grey],
        "Moving 4 pixels a frame": [
            np.stack([np.roll(image, 4 * n, 1) for n in range(5)]) for image in grey
        ],
        "Unrelated pages": [np.stack(grey[:5]), np.stack(grey[2:])],
    }
    dense = []
    for label, truths in stacks.items():
        pairs = [(unsalt.add_noise(truth, 0.8, seed=0), truth) for truth in truths]
        gains = [
            psnr(unsalt.denoise(x), truth) - psnr(unsalt.denoise(x, frames="alone"), truth)
            for x, truth in pairs
        ]
        dense.append((label, f"{np.mean(gains):+.2f}", f"{min(gains):+.2f}"))
    return "\n\n".join(
        [
            table(
                (
                    "Real spots: error over the best 2-D median's",
                    "`auto`",
                    "`alone`",
                    "`auto`, worst",
                ),
                spots,
            ),
            table(("80% salt and pepper: dB over `alone`", "Mean", "Least"), dense),
        ]
    )


def paper() -> str:
    cases = [(f"2: Lena, {p:.0%}", "lena", p, 1, printed) for p, printed in TABLE_2.items()]
    cases += [
        (f"3: {name.title()}, 80%", name, 0.8, 1, printed) for name, printed in TABLE_3.items()
    ]
    cases += [
        (f"5: Lena, {m} values at each end", "lena", 0.8, m, printed)
        for m, printed in TABLE_5.items()
    ]
    rows = []
    for label, name, density, width, printed in cases:
        arguments = load(f"paper/{name}"), density, SEEDS, width
        entropy = score(*arguments, method="aim", detector="entropy") if width == 1 else ""
        rows.append((label, printed, score(*arguments, method="aim"), entropy))
    return table(("Table", "The paper", "`auto`", "`entropy`"), rows)


def methods() -> str:
    nine, lena = [load(f"paper/{name}") for name in PAPER], [load("paper/lena")]
    cases = [("The paper's nine images, 80%", nine, 0.8)]
    cases += [(f"Lena, {p:.0%}", lena, p) for p in (0.1, 0.5, 0.8, 0.9)]
    cases += [(f"Set12, {p:.0%}", set12(), p) for p in (0.7, 0.9)]
    names = ("aim", "fast", "best")
    rows = [
        (label, *(np.mean([score(x, p, 3, method=name) for x in images]) for name in names))
        for label, images, p in cases
    ]
    return table(("Images", *(f"`{name}`" for name in names)), rows)


def fsr() -> str:
    rows = []
    for name in PAPER_GREY:
        clean = load(f"paper/{name}")
        noisy = unsalt.add_noise(clean, 0.8, seed=0)
        peer = psnr(peers.fsr_fast(noisy, noisy != clean), clean)
        rows.append((name.title(), psnr(unsalt.denoise(noisy, method="best"), clean), peer))
    return table(("Image", "`best`", "FSR fast"), rows)


def colour() -> str:
    rows = []
    for name, clean in _colour_photographs().items():
        hit, gains = np.random.default_rng(0).random(clean.shape) < 0.8, []
        for method, mask in (("fast", hit), ("best", hit), ("best", hit[..., [0, 0, 0]])):
            noisy = np.where(mask, unsalt.add_noise(clean, 1.0, seed=1), clean)
            apart = np.dstack([unsalt.denoise(noisy[..., c], method=method) for c in range(3)])
            gains.append(psnr(unsalt.denoise(noisy, method=method), clean) - psnr(apart, clean))
        rows.append((name, *gains))
    rows.append(("Mean", *np.mean([row[1:] for row in rows], axis=0)))
    return table(("Image", "`fast`", "`best`", "`best`, all channels hit at once"), rows)


def clean() -> str:
    groups = {
        "The paper's and Set12": [load(f"paper/{name}") for name in PAPER] + set12(),
        "scikit-image's samples": [getattr(data, name)() for name in SAMPLES.split()],
        "The tuning crops": [
            load(f"tuning/{path.stem}") for path in sorted((data_folder() / "tuning").iterdir())
        ],
        "Graphics": [load(f"graphics/{name}") for name in ("bridge", "comic", "slide")],
        "Rendered text, 9 to 24 pixels": [_text(size) for size in range(9, 25)],
    }
    rows = []
    for label, images in groups.items():
        changed = [np.mean(unsalt.denoise(image) != image) for image in images]
        rows.append((label, len(images), changed.count(0), f"{max(changed):.3%}"))
    return table(("Images", "Count", "Identical", "Most pixels changed"), rows)


def fixed() -> str:
    generator, images = np.random.default_rng(0), [load(f"paper/{name}") for name in PAPER_GREY]
    sets = {"Salt and pepper": lambda: (0, 255), "Salt": lambda: (255,), "Pepper": lambda: (0,)}
    for m in (10, 30, 50):
        sets[f"{m} values at each end"] = lambda m=m: (*range(m), *range(256 - m, 256))
    for count in (1, 3, 10, 30):
        sets[f"{count} scattered"] = lambda count=count: generator.choice(256, count, replace=False)
    densities, rows = (0.01, 0.05, 0.2, 0.5, 0.8, 0.95), []
    for label, draw in sets.items():
        gains = np.empty((len(images), len(densities)))
        for (seed, column), _ in np.ndenumerate(gains):
            truth, values = images[seed], draw()
            noisy = unsalt.add_noise(truth, densities[column], values=values, seed=seed)
            told = unsalt.denoise(noisy, values=values)
            gains[seed, column] = psnr(unsalt.denoise(noisy), truth) - psnr(told, truth)
        rows.append(
            (
                label,
                *(f"{round(mean, 2) + 0:+.2f}" for mean in gains.mean(0)),
                f"{round(gains.min(), 2) + 0:+.2f}",
            )
        )
    return table(("Values", *(f"{p:.0%}" for p in densities), "Worst case"), rows)


def black_and_white() -> str:
    phantom = (data.shepp_logan_phantom() * 255).round().astype(np.uint8)
    images = {"A slide": load("graphics/slide"), "Shepp-Logan phantom": phantom}
    images["Small print, in RGB"] = np.dstack([_text(12)] * 3)
    densities = 0.01, 0.1, 0.3, 0.5, 0.8, 0.9
    rows = [(name, *(score(x, p, SEEDS) for p in densities)) for name, x in images.items()]
    return table(("Image", *(f"{p:.0%}" for p in densities)), rows)


def outliers() -> str:
    def jpeg(truth: np.ndarray, seed: int) -> np.ndarray:
        file = io.BytesIO()
        Image.fromarray(unsalt.add_noise(truth, 0.1, seed=seed)).save(file, "JPEG", quality=90)
        return np.array(Image.open(file))

    def random(truth: np.ndarray, seed: int, density: float, fixed: float = 0) -> np.ndarray:
        noisy = unsalt.add_noise(truth, density, values=range(256), seed=seed)
        return unsalt.add_noise(noisy, fixed, seed=seed + 100) if fixed else noisy

    windows = 3, 5, 7, 9
    cases = [
        (f"Random values, {p:.0%}", partial(random, density=p), windows)
        for p in (0.05, 0.2, 0.4, 0.6)
    ] + [
        (
            f"Random values, {p:.0%}, then {q:.0%} salt and pepper",
            partial(random, density=p, fixed=q),
            windows,
        )
        for p, q in ((0.1, 0.1), (0.1, 0.3), (0.02, 0.5), (0.2, 0.5), (0.1, 0.7))
    ]
    rows = []
    for label, spoil, sizes in [*cases, ("10% salt and pepper, then JPEG at 90", jpeg, (3,))]:
        scores = []
        for seed, truth in enumerate(set12()):
            noisy = spoil(truth, seed)
            median = max(psnr(median_filter(noisy, size), truth) for size in sizes)
            scores.append((psnr(unsalt.denoise(noisy), truth), median))
        gains = np.subtract(*np.transpose(scores))
        rows.append(
            (label, *np.mean(scores, axis=0), f"{gains.mean():+.2f}", f"{gains.min():+.2f}")
        )
    return table(("Noise", "unsalt", "Median", "Mean gain", "Least gain"), rows)


def spots() -> str:
    rows = []
    for photons in (500, 2000, 10000, 30000):
        truth, noisy = spotted_frame((512, 1024), photons)
        medians = [median_filter(noisy, size).astype(float) for size in (3, 5, 7, 9)]
        tried = (
            np.where(noisy - m > t, m, noisy) for m in medians for t in np.geomspace(20, 2000, 50)
        )
        errors = [
            [np.sqrt(np.mean((x - truth) ** 2.0)) for x in each]
            for each in ([noisy], [unsalt.denoise(noisy)], tried)
        ]
        rows.append((photons, *map(min, errors)))
    return table(("Photons a pixel", "Before", "unsalt", "Best thresholded median"), rows)


def _colour_photographs() -> dict[str, np.ndarray]:
    images = {name.title(): load(f"paper/{name}") for name in ("f16", "peppers")}
    images |= {
        name.title(): getattr(data, name)() for name in ("astronaut", "chelsea", "coffee", "rocket")
    }
    return images | {f"`photo-{n}`": load(f"cases/photo-{n}") for n in range(1, 6)}


def _text(size: int) -> np.ndarray:
    page, font = Image.new("L", (560, 400), 255), ImageFont.load_default(size)
    for line, words in enumerate((unsalt.denoise.__doc__ or "").splitlines()):
        ImageDraw.Draw(page).text((8, 8 + (size + 4) * line), words.strip(), 0, font)
    return np.array(page)


if __name__ == "__main__":
    run_sections(
        "quality.md",
        [
            cases,
            unseen,
            white_pixels,
            stars,
            clean,
            neighbours,
            paper,
            methods,
            fsr,
            colour,
            fixed,
            black_and_white,
            outliers,
            spots,
        ],
    )
