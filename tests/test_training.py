"""The simulator and the lessons still fit the engine. Training itself needs PyTorch."""

import numpy as np
import pytest

from training import lessons, noises, simulator
from training.common import Dice
from unsalt.detection import model

pytestmark = pytest.mark.usefixtures("data")


@pytest.mark.parametrize("draw", simulator.KINDS, ids=lambda draw: draw.__name__)
def test_every_scene_takes_every_noise_on_its_menu(draw):
    dice = Dice(np.random.PCG64(0))
    scene = draw(dice, (40, 56))
    assert sorted(scene.image.shape[:2]) == [40, 56]
    for noise in noises.MENUS[scene.family]:
        assert np.isfinite(noisy := noise(dice, scene, scene.image.astype(float))).all()
        assert noisy.shape == scene.image.shape


def test_lessons_come_from_their_seed():
    first, second = (lessons.lessons((7,), 12, model.shipped()) for _ in range(2))
    assert first.tobytes() == second.tobytes()
    assert 0 < first["noisy"].sum() < len(first)
    assert np.isfinite(first["judge"]["weights"]).all()
