"""A channel that is empty, flat or on another scale does not spoil the others."""

import numpy as np
import pytest
from skimage import data as samples

import unsalt

CAT = samples.chelsea()[60:220, 100:260].astype(np.float32) / 255
DICE = np.random.default_rng(0)
CHANCE, LEVEL = DICE.random((2, *CAT.shape), np.float32)
NOISY = {
    "specks": np.where(CHANCE < 0.002, LEVEL.round(), CAT),
    "salt-and-pepper": np.where(CHANCE < 0.3, LEVEL.round(), CAT),
    "random-values": np.where(CHANCE < 0.2, LEVEL, CAT),
}
THIRD_BAND = {
    "nan": lambda band: band * np.nan,
    "chequered": lambda band: np.where(np.indices(band.shape).sum(0) % 2, band, np.nan),
    "zero": lambda band: band * 0,
    "large": lambda band: band * 1e6,
    "small": lambda band: band * 1e-6,
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("change", THIRD_BAND)
@pytest.mark.parametrize("noise", NOISY)
def test_most_of_the_error_goes_from_the_other_bands(backend, noise, change):
    noisy = NOISY[noise].copy()
    noisy[..., 2] = THIRD_BAND[change](noisy[..., 2])
    result = unsalt.denoise(noisy, nan="keep", backend=backend)
    before, after = (((image - CAT)[..., :2] ** 2).mean() for image in (noisy, result))
    assert after < before / 15


def test_frames_of_unlike_bands_keep_their_order(backend):
    frame = NOISY["salt-and-pepper"]
    stack = np.stack([frame, frame * np.float32([1, 1e3, 1]), frame])
    found = unsalt.detect(stack, frames="alone", backend=backend)
    alone = [unsalt.detect(each, backend=backend).mask for each in stack]
    assert np.array_equal(found.mask, alone)
    assert found.mask[:, CHANCE < 0.3].all()
