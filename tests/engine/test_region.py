"""Dense random values in one part of a frame must not cost the rest its grain."""

import numpy as np
import pytest
from PIL import Image
from skimage import data as samples

import unsalt
from unsalt.detection import region

SIDE, CORNER = 600, np.s_[:300, :300]


def grainy(name):
    """The picture, and the same with noise in a corner."""
    smooth = Image.fromarray(getattr(samples, name)()[100:280, 100:280]).resize((SIDE, SIDE))
    clean = np.random.default_rng(0).normal(np.array(smooth), 3).clip(0, 255).astype(np.uint8)
    noisy = clean.copy()
    noisy[CORNER] = unsalt.add_noise(clean[CORNER], 0.3, values=range(256), seed=0)
    return clean, noisy


@pytest.mark.parametrize("name", ["camera", "moon"])
def test_the_grain_beyond_the_noise_stays(backend, name):
    clean, noisy = grainy(name)
    mask = unsalt.detect(noisy, backend=backend).mask
    assert mask[abs(noisy - clean.astype(int)) > 40].mean() > 0.99
    assert mask[380:].sum() + mask[:380, 380:].sum() < 5


def test_hot_pixels_beyond_it_still_go_if_they_are_far_smaller():
    clean = samples.moon()
    hot = (np.random.default_rng(1).random(clean.shape) < 0.002) & (clean < 200)
    hot[:128] = False
    noisy = clean + hot * np.uint8(50)
    noisy[:128] = unsalt.add_noise(clean[:128], 0.3, values=range(256), seed=0)
    assert unsalt.detect(noisy).mask[hot].mean() > 0.95


@pytest.mark.parametrize("values", [[4095], [0, 4095]], ids=str)
def test_a_steep_flat_field_does_not_confine_the_noise_to_its_dim_side(values):
    flat = np.linspace(0.1, 1, 512)
    raw = np.random.default_rng(0).poisson((samples.moon() * 10.0 + 500) * flat).astype(np.uint16)
    noisy = unsalt.add_noise(raw, 0.2, values=values, seed=0)
    assert unsalt.detect((noisy / flat).astype(np.float32)).mask[noisy != raw].mean() > 0.98


@pytest.mark.parametrize("values", [range(256), range(40), range(128, 256)], ids=str)
def test_noise_all_over_is_judged_alike_on_dark_and_light_ground(monkeypatch, values):
    noisy = unsalt.add_noise(samples.camera(), 0.1, values=values, seed=0)
    mask = unsalt.detect(noisy).mask
    monkeypatch.setattr(region, "LEAST", np.inf)
    assert np.array_equal(unsalt.detect(noisy).mask, mask)
