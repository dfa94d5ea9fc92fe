"""The README's picture, from NASA's public-domain portrait: `python -m benchmarks.strip`."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import median_filter
from skimage import data

import unsalt
from benchmarks.common import DOCS, psnr

CROP, GAP, CAPTION = np.s_[20:276, 100:356], 6, 28


def main() -> None:
    clean = data.astronaut()
    noisy = unsalt.add_noise(clean, 0.8, seed=0)
    panels = {
        "80% salt and pepper": noisy,
        "Median 9x9": median_filter(noisy, (9, 9, 1)),
        "unsalt fast": unsalt.denoise(noisy),
        "unsalt best": unsalt.denoise(noisy, method="best"),
    }
    side = len(clean[CROP])
    strip = Image.new("RGB", (len(panels) * (side + GAP) - GAP, side + CAPTION), "white")
    for number, (label, image) in enumerate(panels.items()):
        left, caption = number * (side + GAP), f"{label}, {psnr(image[CROP], clean[CROP]):.1f} dB"
        strip.paste(Image.fromarray(image[CROP]), (left, 0))
        ImageDraw.Draw(strip).text(
            (left + 2, side + 5), caption, "black", ImageFont.load_default(15)
        )
    strip.save(DOCS / "images" / "strip.png", optimize=True)


if __name__ == "__main__":
    main()
