"""The paper's three noise models, for tests and demonstrations."""

import math
from collections.abc import Iterable

import numpy as np

from unsalt.errors import InputError
from unsalt.layout import Array, as_array, on_device
from unsalt.options import as_numbers


def add_noise(
    image: Array,
    density: float | tuple[float, float],
    *,
    values: Iterable[float] | None = None,
    probabilities: Iterable[float] | None = None,
    width: int = 1,
    seed: int | np.random.Generator | None = None,
) -> Array:
    """Return a copy of `image` with impulses in it. Each sample is hit independently.

    Parameters
    ----------
    density
        The chance that a sample is hit. A pair gives the low and the high impulses a rate each.
    values, probabilities
        Any set of impulse values, and their relative chances (equation 3). Without them the
        impulses are the ends of the dtype's range (equation 1), or 0 and 1 for floats.
    width
        How many integer levels at each end are impulses (equation 2).

    Examples
    --------
    >>> grey = np.full((64, 64), 100, np.uint8)
    >>> np.unique(add_noise(grey, (0.1, 0.4), width=2, seed=0)).tolist()
    [0, 1, 100, 254, 255]
    """
    image = as_array(image)
    rates = as_numbers(density)
    if len(rates) not in (1, 2) or min(rates) < 0 or sum(rates) > 1:
        raise InputError(f"density must be from 0 to 1, or two rates with such a sum: {density!r}")
    if values is None:
        impulses = _ends(image.dtype, width)
        weights = np.repeat(rates, len(impulses) // len(rates)).astype(float)
    elif len(rates) == 2 or width != 1:
        raise InputError("values cannot be combined with width or with a pair of rates")
    else:
        impulses = _held_by(image.dtype, as_numbers(values))
        weights = np.ones(len(impulses))
    if probabilities is not None:
        weights = np.array(as_numbers(probabilities), float)
        if len(weights) != len(impulses) or weights.min() < 0 or weights.sum() == 0:
            raise InputError(f"probabilities must be {len(impulses)} weights, not {weights}")

    noisy = image.copy()
    if sum(rates) > 0:
        generator = np.random.default_rng(seed)
        hit = generator.random(image.shape, np.float32) < sum(rates)
        drawn = generator.choice(impulses, np.count_nonzero(hit), p=weights / weights.sum())
        if on_device(image):
            import cupy

            hit, drawn = cupy.asarray(hit), cupy.asarray(drawn)
        noisy[hit] = drawn
    return noisy


def _ends(dtype: np.dtype, width: int) -> np.ndarray:
    integer = dtype.kind in "iu"
    low, high = (np.iinfo(dtype).min, np.iinfo(dtype).max) if integer else (0, 1)
    widest = min(math.ceil((high - low) / 2), 2**16)
    if width not in range(1, widest + 1):
        raise InputError(f"width must be from 1 to {widest} for {dtype}, not {width!r}")
    return np.array([*range(low, low + width), *range(high - width + 1, high + 1)], dtype)


def _held_by(dtype: np.dtype, values: tuple[float, ...]) -> np.ndarray:
    if not values:
        raise InputError("values is empty")
    check_values(dtype, values)
    return np.array(values, dtype)


def check_values(dtype: np.dtype, values: tuple[float, ...]) -> None:
    """Refuse an impulse value that no pixel of this dtype can have."""
    for value in values:
        if dtype.kind == "f":
            with np.errstate(over="ignore"):  # the type's greatest may be printed rounded up
                fits = bool(np.isfinite(dtype.type(value)))
        else:
            low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
            fits = value == int(value) and low <= value <= high
        if not fits:
            raise InputError(f"an image of {dtype.name} cannot hold the value {value!r}")
