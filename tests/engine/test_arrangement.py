"""The verdict is told how a frame's suspects lie."""

import numpy as np
import pytest

from unsalt.detection import arrangement

SHAPE = (3, 300, 400)


def places(seed, rows=(0, 300), count=arrangement.SAMPLED):
    y, x = np.random.default_rng(seed).integers((rows[0], 0), (rows[1], 400), (count, 2)).T
    return y * 400 + x


@pytest.mark.parametrize("count", [0, 1, 2, arrangement.SAMPLED])
def test_places_at_random_do_not_crowd_on_average(count):
    draws = [arrangement.crowding(places(n, count=count), places(n + 99), SHAPE) for n in range(99)]
    assert abs(np.mean(draws, 0)).max() < 5


def test_crowding_tells_which_places_keep_to_one_part():
    top, bottom, anywhere = places(0, (0, 100)), places(1, (200, 300)), places(2)
    believed, candidates, both = arrangement.crowding(top, anywhere, SHAPE).reshape(-1, 3).T
    assert believed.min() > 60
    assert max(abs(candidates).max(), abs(both).max()) < 12
    assert arrangement.crowding(top, bottom, SHAPE)[2::3].max() < -60


def test_a_pixel_that_is_hit_in_every_channel_counts_once():
    one = places(0, count=40)
    every = np.concatenate([one + channel * 300 * 400 for channel in range(3)])
    assert np.array_equal(*(arrangement.crowding(each, one, SHAPE) for each in (one, every)))
    assert arrangement.spacing(one, SHAPE, 120_000) == arrangement.spacing(every, SHAPE, 120_000)
