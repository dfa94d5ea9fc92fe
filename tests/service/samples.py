"""A small valid file of every kind."""

import io

import numpy as np
import tifffile
from PIL import Image

import unsalt
from tests.service.harness import encoded
from tests.support import picture

RGB = np.dstack([picture(), picture()[::-1], picture()[:, ::-1]])


def tiff(pixels, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, pixels, **options)
    return file.getvalue()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


_small = unsalt.add_noise(RGB[:24, :32], 0.2, seed=0)
_more = {"save_all": True, "append_images": [Image.fromarray(_small[::-1])]}
_stack = np.stack([_small[..., 0], _small[..., 1]]).astype(np.uint16)
_exif = Image.Exif()
_exif.update({274: 6, 0x8769: {0x9003: "2020:01:02 03:04:05"}})

SAMPLES = {
    "png": encoded(_small, exif=_exif.tobytes(), dpi=(72, 72)),
    "palette png": encoded(Image.fromarray(_small).quantize(16), transparency=0),
    "apng": encoded(_small, **_more),
    "tiff": encoded(_small, "TIFF", exif=_exif.tobytes(), **_more),
    "tiled tiff": tiff(_stack, tile=(16, 16), compression="lzw", predictor=True, bigtiff=True),
    "imagej": tiff(_stack, imagej=True),
    "jpeg tiff": tiff(_small, compression="jpeg"),
    "jpeg": encoded(_small, "JPEG", exif=_exif.tobytes()),
    "mpo": encoded(_small, "MPO", **_more),
    "bmp": encoded(_small, "BMP"),
    "pnm": encoded(_small, "PPM"),
    "webp": encoded(_small, "WEBP"),
    "animated webp": encoded(_small, "WEBP", lossless=True, **_more),
    "gif": encoded(_small, "GIF", **_more),
    "npy": npy(_small.astype(np.float32)),
}
