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


def test_plain_impulses_beyond_it_still_go():
    clean, noisy = grainy("moon")
    noisy[450::40, 50::100] = 255
    assert unsalt.detect(noisy).mask[450::40, 50::100].all()
    assert abs(unsalt.denoise(noisy) - clean.astype(int))[400:].max() < 20


@pytest.mark.parametrize("values", [range(256), range(40), range(128, 256)], ids=str)
def test_noise_all_over_is_judged_alike_on_dark_and_light_ground(monkeypatch, values):
    noisy = unsalt.add_noise(samples.camera(), 0.1, values=values, seed=0)
    mask = unsalt.detect(noisy).mask
    monkeypatch.setattr(region, "LEAST", np.inf)
    assert np.array_equal(unsalt.detect(noisy).mask, mask)
