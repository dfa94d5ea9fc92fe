import numpy as np
import pytest

import unsalt

GREY = np.full((400, 400), 100, np.uint8)


def shares(image):
    values, counts = np.unique(image, return_counts=True)
    return dict(zip(values.tolist(), counts / image.size, strict=True))


def test_salt_and_pepper():
    noisy = unsalt.add_noise(GREY, 0.8, seed=0)
    assert shares(noisy) == pytest.approx({0: 0.4, 100: 0.2, 255: 0.4}, abs=0.005)
    assert np.array_equal(noisy, unsalt.add_noise(GREY, 0.8, seed=0))
    assert (GREY == 100).all()


def test_ranges_with_unequal_rates():
    expected = {0: 0.05, 1: 0.05, 100: 0.5, 254: 0.2, 255: 0.2}
    assert shares(unsalt.add_noise(GREY, (0.1, 0.4), width=2, seed=0)) == pytest.approx(
        expected, abs=0.005
    )


def test_any_values_with_any_probabilities():
    noisy = unsalt.add_noise(GREY, 0.4, values=(9, 200), probabilities=(3, 1), seed=0)
    assert shares(noisy) == pytest.approx({9: 0.3, 100: 0.6, 200: 0.1}, abs=0.005)


@pytest.mark.parametrize(
    ("dtype", "ends"),
    [
        ("u2", {0, 65535}),
        ("i2", {-32768, 32767}),
        ("f4", {0, 1}),
        ("u8", {0, 2**64 - 1}),
        ("?", {False, True}),
    ],
)
def test_the_ends_of_each_dtype(dtype, ends):
    assert set(shares(unsalt.add_noise(GREY.astype(dtype), 1.0, seed=0))) == ends


@pytest.mark.parametrize(
    ("density", "options", "cause"),
    [
        (80, {}, "density"),
        ((0.6, 0.6), {}, "density"),
        (0.1, {"values": [300]}, "cannot hold the value 300"),
        (0.1, {"values": []}, "empty"),
        (0.1, {"width": 200}, "width must be from 1 to 128"),
        (0.1, {"values": [1, 2], "probabilities": [1]}, "2 weights"),
    ],
)
def test_bad_arguments(density, options, cause):
    with pytest.raises(unsalt.InputError, match=cause):
        unsalt.add_noise(GREY, density, **options)
