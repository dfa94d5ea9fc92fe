"""Random values go from floats and 16-bit data as they do from bytes."""

import numpy as np
import pytest
from skimage import data as samples

import unsalt

DICE = np.random.default_rng(0)
BYTES = samples.chelsea()[60:220, 100:260]
SMOOTH = (BYTES + DICE.random(BYTES.shape)) / 256
CHANCE, LEVEL = DICE.random((2, *BYTES.shape))
STORES = {
    "float32": (lambda image: image.astype(np.float32), 1),
    "uint16": (lambda image: (image * 65535).astype(np.uint16), 65535),
}


def decibels(image, truth):
    return -10 * np.log10(np.mean((image - truth) ** 2))


@pytest.mark.parametrize("density", [0.2, 0.4])
@pytest.mark.parametrize("store", STORES)
def test_the_result_is_as_good_as_for_bytes(backend, store, density):
    convert, white = STORES[store]
    noisy = np.where(density > CHANCE, LEVEL, SMOOTH)
    ours = unsalt.denoise(convert(noisy), backend=backend) / white
    in_bytes = (unsalt.denoise((noisy * 256).astype(np.uint8), backend=backend) + 0.5) / 256
    assert decibels(ours, SMOOTH) > decibels(in_bytes, SMOOTH) - 0.5
    assert unsalt.detect(convert(noisy), backend=backend).kind == "random-values"


def test_a_dim_picture_loses_even_the_impulses_that_bytes_would_hide(backend):
    dim, hit = SMOOTH[..., 1] / 100, CHANCE[..., 1] < 0.1
    noisy = np.where(hit, LEVEL[..., 1], dim).astype(np.float32)
    mask = unsalt.detect(noisy, backend=backend).mask
    assert mask[abs(noisy - dim) > 0.002].mean() > 0.999
    assert mask[~hit].mean() < 0.01


def test_options_only_add_or_take_away(backend):
    noisy = np.where(CHANCE < 0.2, LEVEL, SMOOTH / 8)[..., 1].astype(np.float32)
    low, usual, high = (
        unsalt.detect(noisy, sensitivity=each, backend=backend).mask for each in (0.5, 1, 2)
    )
    assert (low <= usual).all()
    assert (usual <= high).all()
    assert low.sum() < usual.sum() < high.sum()
    dark = unsalt.detect(noisy, polarity="dark", backend=backend).mask
    assert not dark[noisy > 0.2].any()
