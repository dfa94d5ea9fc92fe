"""Curves one pixel wide, sparse samples and sharp points are what was drawn or measured."""

import numpy as np
import pytest
from scipy import ndimage

import unsalt

SHAPE = 256, 256


def relief(dice):
    field = ndimage.gaussian_filter(dice.normal(size=SHAPE), dice.uniform(6, 25))
    return (field - field.min()) / np.ptp(field)


def numbered_contours(dice):
    bands = (relief(dice) * dice.uniform(8, 40)).astype(np.uint16) + 1
    return bands * 20 * ((bands != np.roll(bands, 1, 0)) | (bands != np.roll(bands, 1, 1)))


def coloured_contours(dice):
    heights = numbered_contours(dice)[..., None]
    inks = np.array([20, 40, 220]) + heights / heights.max() * np.array([220, 120, -200])
    return np.where(heights > 0, inks, 255).astype(np.uint8)


def lidar_sweeps(dice):
    rows = (np.c_[: SHAPE[0]] + 12 * relief(dice)).astype(int)
    returned = (rows % dice.integers(3, 8) == 0) & (dice.random(SHAPE) < dice.uniform(0.4, 0.9))
    return (returned * (2000 + 20000 * relief(dice))).astype(np.uint16)


def stars_on_whole_pixels(dice):
    fluxes = np.zeros(SHAPE)
    fluxes[tuple(dice.integers(0, SHAPE[0], (2, 60)))] = 300 * 200 ** dice.random(60)
    return dice.poisson(ndimage.gaussian_filter(fluxes, 0.6) + 200).astype(np.uint16)


KINDS = numbered_contours, coloured_contours, lidar_sweeps, stars_on_whole_pixels


@pytest.mark.parametrize("draw", KINDS)
def test_it_is_seldom_taken_for_noisy(draw):
    assert sum(unsalt.detect(draw(np.random.default_rng(n))).count > 0 for n in range(16)) <= 1


def test_hot_pixels_are_still_found_among_such_stars():
    dice = np.random.default_rng(0)
    frame, hot = stars_on_whole_pixels(dice), dice.random(SHAPE) < 0.001
    assert unsalt.detect(frame + hot * np.uint16(3000)).mask[hot].mean() > 0.9
