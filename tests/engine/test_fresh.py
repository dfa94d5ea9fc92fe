"""Whole kinds of image, beyond the few files of each among the cases."""

from dataclasses import replace

import numpy as np
import pytest

import unsalt
from benchmarks import cases, fresh
from unsalt.detection import model

pytestmark = pytest.mark.usefixtures("data")


def drawn(kind, count):
    return [
        cases.Case(kind, str(n), *fresh.KINDS[kind](np.random.default_rng(n)), 0)
        for n in range(count)
    ]


@pytest.mark.parametrize(
    "kind", ["amplified", "code", "confocal", "corona", "counts", "diffraction", "labels", "stars"]
)
def test_true_points_are_left_alone(kind):
    assert [case.name for case in drawn(kind, 40) if unsalt.detect(case.image).count] == []


@pytest.mark.parametrize(("kind", "most"), [("caption", 0), ("figures", 2), ("halftone", 1)])
def test_print_is_seldom_taken_for_noise(kind, most):
    assert sum(unsalt.detect(case.image).count > 0 for case in drawn(kind, 60)) <= most


@pytest.mark.parametrize("kind", ["contacts", "cosines", "lenslets", "radar"])
def test_numbers_with_long_tails_are_seldom_taken_for_noise(kind):
    assert sum(unsalt.detect(case.image).count > 0 for case in drawn(kind, 30)) <= 3


@pytest.mark.parametrize("kind", ["confocal", "counts", "diffraction", "stars"])
def test_a_flat_field_makes_no_noise_of_true_points(kind):
    flat = np.outer(*2 * [np.linspace(0.9, 1.1, fresh.SIDE)])[..., None]
    images = (np.float32(np.atleast_3d(case.image) / flat) for case in drawn(kind, 40))
    assert sum(unsalt.detect(image).count > 0 for image in images) <= 1


def test_soft_marks_on_a_flat_field_are_seldom_taken_for_spots():
    assert sum(unsalt.detect(case.image).count > 0 for case in drawn("flat", 300)) <= 3


@pytest.mark.parametrize("seed", [172, 252, 500, 1113, 1161, 1315])
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_the_grain_of_a_flat_frame_is_no_set_of_values(seed, dtype):
    """In these, the two tails of the histogram happen to look like a picture."""
    frame, _ = fresh.KINDS["flat"](np.random.default_rng(seed))
    assert unsalt.detect(frame.astype(dtype)).count == 0


def stretched(image, cut=0.002):
    low, high = np.quantile(image.astype(float), [cut, 1 - cut])
    return np.rint(255 * (image - low) / max(high - low, 1)).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("cut", [0, 0.002, 0.01])
def test_nor_is_it_when_stretched_into_bytes(cut):
    """That leaves a comb of levels, with the tails piled up at its ends."""
    frames = (fresh.KINDS["flat"](np.random.default_rng((4, seed)))[0] for seed in range(100))
    assert max(unsalt.detect(stretched(frame, cut)).mask.mean() for frame in frames) < 0.01


@pytest.mark.parametrize("kind", ["amplified", "diffraction"])
def test_hot_pixels_among_them_still_go(kind):
    for case in drawn(kind, 10):
        noisy = unsalt.add_noise(case.image, 0.001, values=range(50000, 65000), seed=0)
        assert unsalt.detect(noisy).mask[noisy != case.image].mean() > 0.9


def test_hot_pixels_take_few_photons_of_a_confocal_frame_with_them():
    lost = found = 0
    for case in drawn("confocal", 30):
        clean = case.image.astype(np.uint16)
        values = range(2 * int(clean.max()), 6 * int(clean.max()))
        noisy = unsalt.add_noise(clean, 0.001, values=values, seed=0)
        mask = unsalt.detect(noisy).mask
        lost, found = lost + mask[noisy == clean].sum(), found + mask[noisy != clean].sum()
    assert lost < found / 2


def glaring(case, sign=1):
    """A frame as floats, with and without 40 pixels that lie far beyond all its others."""
    clean, dice = case.image.astype(np.float32), np.random.default_rng(0)
    noisy = clean.copy()
    noisy.ravel()[dice.choice(clean.size, 40)] = sign * clean.max() * dice.uniform(3, 9, 40)
    return clean, noisy


@pytest.mark.parametrize("sign", [1, -1])
def test_glaring_pixels_take_no_crowd_of_amplified_photons_with_them(sign):
    for case in drawn("amplified", 20):
        clean, noisy = glaring(case, sign)
        assert unsalt.detect(noisy).mask[noisy == clean].sum() < 3 * 40


def test_the_photons_that_stay_are_noted_and_a_keener_search_takes_them(backend):
    clean, noisy = glaring(drawn("amplified", 1)[0])
    usual = unsalt.detect(noisy, backend=backend)
    assert (usual.mask == (noisy != clean)).all()
    assert "sensitivity=2" in usual.notes[0]
    for options in ({"sensitivity": 2}, {"detector": "outliers"}):
        keener = unsalt.detect(noisy, backend=backend, **options)
        assert (keener.mask >= usual.mask).all()
        assert keener.count > 2 * usual.count


@pytest.mark.parametrize("kind", ["spots", "tracks", "neutron"])
def test_fainter_noise_still_goes_beside_one_glaring_pixel(kind):
    for case in drawn(kind, 4):
        noisy = case.image.astype(np.float32)
        before = unsalt.detect(noisy).count
        noisy[9, 9] = 3 * noisy.max()
        assert unsalt.detect(noisy).count > before / 2


@pytest.mark.parametrize("kind", ["clipped", "hot-stars", "neutron", "resized", "spots", "tracks"])
def test_noise_goes_better_than_by_a_median(kind):
    ratios = [case.score(unsalt.denoise(case.image))[1] for case in drawn(kind, 4)]
    assert cases.mean_ratio(ratios) < 1


@pytest.mark.parametrize("odds", [-50, 50])
def test_the_verdict_decides_the_frame_and_no_pixel(monkeypatch, odds):
    (case,) = drawn("spots", 1)
    usual, shipped = unsalt.detect(case.image).mask, model.shipped()
    certain = np.vstack([np.zeros((len(shipped.verdict[0]) - 1, 1)), [odds]])
    monkeypatch.setattr(model, "shipped", lambda: replace(shipped, verdict=[certain]))
    assert usual.any()
    assert np.array_equal(unsalt.detect(case.image).mask, usual & (odds > 0))
