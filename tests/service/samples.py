"""A small valid file of every kind."""

import gzip
import io

import h5py
import numpy as np
import tifffile
from astropy.io import fits as astropy_fits
from PIL import Image

import unsalt
from tests.service.harness import encoded
from tests.support import picture
from unsalt_service import files
from unsalt_service.settings import Settings
from unsalt_service.work.order import Inputs, Order
from unsalt_service.work.task import perform

RGB = np.dstack([picture(), picture()[::-1], picture()[:, ::-1]])
MOSAIC = (picture(128, 128) * np.tile([[3, 9], [9, 5]], (64, 64))).astype(np.uint16)


def through(data, format=None, mask=None, dataset=(), **options):
    files.inspect(data, Settings(), dataset=dataset)
    order = Order(unsalt.Options(**options), formats=(format,), dataset=dataset)
    return perform(Inputs(data, mask), order)


def tiff(pixels, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, pixels, **options)
    return file.getvalue()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def fits(*units, **options):
    """The first may be an array, for the primary unit."""
    file = io.BytesIO()
    first = [astropy_fits.PrimaryHDU(units[0])] if isinstance(units[0], np.ndarray) else units[:1]
    astropy_fits.HDUList([*first, *units[1:]]).writeto(file, **options)
    return file.getvalue()


def hdf5(members, attributes=(), **options):
    """Both go by path. The options are for the arrays among the members."""
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        for path, member in members.items():
            if isinstance(member, np.ndarray):
                file.create_dataset(path, data=member, **options)
            else:
                file[path] = member
        for path, values in dict(attributes).items():
            file[path].attrs.update(values)
    return stream.getvalue()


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
    "fits": fits(_stack, checksum=True),
    "gzipped fits": gzip.compress(fits(_stack), mtime=0),
    "tiled fits": fits(astropy_fits.PrimaryHDU(), astropy_fits.CompImageHDU(_stack)),
    "hdf5": hdf5({"a/b": _stack}, {"a": {"NX_class": "NXdata", "signal": "b"}}, compression="gzip"),
}
