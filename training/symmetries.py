"""A frame that is turned, mirrored or in BGR order has the same features in another order.

So each lesson serves in sixteen forms, at no cost in simulation.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from unsalt import selection
from unsalt.backends.arrays.counting import LEVELS
from unsalt.backends.arrays.features import FULL, PLAIN, TABULATED
from unsalt.backends.arrays.judging import Evidence

FORMS = 16
SHAPE = (3, 16, 16)


@cache
def orders() -> np.ndarray:
    """For each form, which of the original's features stands in each position. The first is plain.

    They are found by describing a random frame in every form.
    """
    dice = np.random.default_rng(0)
    planes = dice.integers(LEVELS, size=SHAPE, dtype=np.uint8)
    odds = dice.integers(-40, 40, SHAPE, np.int8)
    facts = dice.uniform(1, 100, (LEVELS, TABULATED)).astype(np.float32)
    facts[:, :PLAIN] = 1, 4, 200, 0, 255, 128, 1
    edges = np.tile(np.arange(LEVELS, dtype=np.float32), (3, 1))

    def describe(form: np.ndarray) -> np.ndarray:
        evidence = Evidence(planes.take(form), 1, 0, edges, np.stack([facts] * 3), odds.take(form))
        return np.asarray(selection.select("numpy").describe(evidence, form.argsort(None), FULL))

    places = np.arange(planes.size).reshape(SHAPE)
    forms = [
        describe(turned[::c, ::y, ::x])
        for turned in (places, places.swapaxes(1, 2))
        for c, y, x in product((1, -1), repeat=3)
    ]
    return np.array([linear_sum_assignment(cdist(form, forms[0]))[1] for form in forms])
