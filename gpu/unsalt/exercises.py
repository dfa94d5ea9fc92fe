"""Small images that between them take every path: to warm a back end up, and to check a GPU."""

from collections.abc import Iterator

import numpy as np

from unsalt.noise import add_noise
from unsalt.options import Options


def exercises(dtype: np.dtype) -> Iterator[tuple[np.ndarray, np.ndarray | None, Options]]:
    """Each is an image, its mask if it has one, and options. Floats run from 0 to 1."""
    y, x = np.mgrid[:45, :70]
    picture = (120 + 60 * np.sin(x / 7) * np.cos(y / 9) + 30 * (x > y)).astype(np.uint8)
    salted = add_noise(picture, 0.5, seed=1)
    colour = np.dstack([picture] * 3)[:32, :48]
    grainy = np.random.default_rng(0).normal(100, 3, picture.shape).astype(np.uint8)
    for image, mask, options in (
        (salted, None, Options()),  # a GPU that flushes to zero may lose a float's pepper
        (salted, (y > 20) & (x > 40), Options(detector="entropy", method="aim")),
        (add_noise(picture * (x > 30), 0.4, seed=4), None, Options(detector="outliers")),
        (add_noise(picture * (x > 30), 0.75, seed=4), None, Options(detector="outliers")),
        (add_noise(colour, 0.5, seed=2), None, Options(method="best")),
        (add_noise(colour, 0.5, seed=7), None, Options()),
        (add_noise(colour, 0.2, seed=6), None, Options()),
        (add_noise(colour, 0.03, seed=5), None, Options()),
        (add_noise(colour, 0.01, seed=8), None, Options()),
        (
            add_noise(grainy, 0.01, values=range(150, 250), seed=3),
            None,
            Options(detector="outliers"),
        ),
    ):
        yield (image / 255 if dtype.kind == "f" else image).astype(dtype), mask, options
