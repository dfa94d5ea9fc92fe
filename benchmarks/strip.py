"""The README's picture: `python -m benchmarks.strip`.

The portrait is NASA's, in the public domain. The spectrum is a cut from Gemini's public exposure
S20190808S0048, as astroscrappy ships it.
"""

from importlib.resources import files

import numpy as np
from astropy.io import fits
from PIL import Image, ImageDraw, ImageFont
from skimage import data

import unsalt
from benchmarks.common import DOCS, psnr

FACE, SIDE, GAP, CAPTION = np.s_[20:276, 100:356], 256, 6, 28


def main() -> None:
    spectrum = fits.getdata(files("astroscrappy") / "tests" / "data" / "gmos.fits", "SCI")
    cleaned = unsalt.denoise(spectrum)
    portrait = data.astronaut()
    noisy = unsalt.add_noise(portrait, 0.8, seed=0)
    restored = unsalt.denoise(noisy)

    def shown(counts: np.ndarray) -> np.ndarray:
        grey = ((counts - cleaned.min()) / np.ptp(cleaned) / 2).clip(0, 1) ** 0.6
        return (255 * grey[20:148, 36:164]).astype(np.uint8).repeat(2, 0).repeat(2, 1)

    panels = {
        "Real cosmic rays among sky lines": shown(spectrum),
        f"unsalt: {np.mean(cleaned != spectrum):.1%} of pixels changed": shown(cleaned),
        "80% salt and pepper": noisy[FACE],
        f"unsalt: {psnr(restored[FACE], portrait[FACE]):.1f} dB": restored[FACE],
    }
    strip = Image.new("RGB", (len(panels) * (SIDE + GAP) - GAP, SIDE + CAPTION), "white")
    for number, (caption, image) in enumerate(panels.items()):
        left = number * (SIDE + GAP)
        strip.paste(Image.fromarray(image), (left, 0))
        ImageDraw.Draw(strip).text(
            (left + 2, SIDE + 5), caption, "black", ImageFont.load_default(15)
        )
    strip.save(DOCS / "images" / "strip.png", optimize=True)


if __name__ == "__main__":
    main()
