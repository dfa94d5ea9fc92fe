"""The simulator and the lessons still fit the engine. Training itself needs PyTorch."""

from dataclasses import replace

import numpy as np
import pytest

import unsalt
from training import (
    handling,
    instruments,
    lessons,
    noises,
    photographs,
    sensors,
    simulator,
    skies,
    symmetries,
)
from training.common import Dice, Scene
from unsalt import selection
from unsalt.backends.arrays.features import BRIEF, FULL, MEDIUM
from unsalt.detection import model
from unsalt.detection.inquiry import Inquiry
from unsalt.detection.reading import survey
from unsalt.tiles import Progress

pytestmark = pytest.mark.usefixtures("data")


@pytest.mark.parametrize("draw", simulator.KINDS, ids=lambda draw: draw.__name__)
def test_every_scene_takes_every_noise_on_its_menu(draw):
    dice = Dice(np.random.PCG64(0))
    scene = draw(dice, (40, 56))
    assert sorted(scene.image.shape[:2]) == [40, 56]
    for noise in noises.MENUS[scene.family]:
        assert np.isfinite(noisy := noise(dice, scene, scene.image.astype(float))).all()
        assert noisy.shape == scene.image.shape


@pytest.mark.parametrize("draw", [instruments.counts, instruments.radiograph])
@pytest.mark.parametrize("handle", {**handling.SPARSE, **handling.OTHERS})
def test_handling_leaves_a_clean_frame_clean_unless_it_subtracts_spots(draw, handle):
    for seed in range(8):
        scene = draw(dice := Dice(np.random.PCG64(seed)), (40, 56))
        image, truth = handle(dice, scene, np.stack([scene.image] * 2))
        assert np.isfinite(image).all()
        assert np.array_equal(image, truth) == (handle is not handling.subtracted)


def test_favoured_scenes_are_drawn_more_often(monkeypatch):
    monkeypatch.setattr(simulator, "FAVOUR", 1e9)
    dice = Dice(np.random.PCG64(0))
    assert {simulator.simulate(dice, "^code").kind[:4] for _ in range(5)} == {"code"}


@pytest.mark.parametrize(
    "draw",
    [skies.turbulent, skies.false_colour, photographs.glittering],
    ids=lambda draw: draw.__name__,
)
def test_the_shipped_verdict_knows_scenes_of_small_bright_detail(draw):
    scenes = (draw(Dice(np.random.PCG64(seed)), (128, 128)) for seed in range(40))
    assert sum(unsalt.detect(each.image, channel_axis=2).count > 0 for each in scenes) <= 4


def test_strays_keep_to_the_range_of_a_negative_frame():
    dice, image = Dice(np.random.PCG64(0)), np.linspace(-9, -5, 400).reshape(20, 20, 1)
    noisy = noises.strays(dice, Scene(image, "sensor"), image)
    assert (noisy != image).any()
    assert -9 <= noisy.min() <= noisy.max() <= -5


@pytest.mark.parametrize("width", [0.4, 1.2, (0.5, 2.5)], ids=str)
def test_a_point_of_light_is_a_gaussian_up_to_the_border(width):
    for seed in range(20):
        light = sensors.points(Dice(np.random.PCG64(seed)), (3, 4), 0, 0.9, 1, width)
        for lines, sigma in zip((light.T, light), np.broadcast_to(width, 2), strict=True):
            line = lines[lines.max(1).argmax()]
            near = line[np.clip(line.argmax(), 1, len(line) - 2) + np.r_[-1:2]]
            assert near.min() < 1e-4 or np.diff(np.log(near), 2) == pytest.approx(
                -1 / sigma**2, 1e-3
            )


def test_costly_frames_are_kept_less_often(monkeypatch):
    usual = lessons.lessons((7,), 30, model.shipped())["noisy"].sum()
    monkeypatch.setattr(lessons, "COSTLY", 1)
    assert lessons.lessons((7,), 30, model.shipped())["noisy"].sum() < usual / 3


def test_lessons_come_from_their_seed():
    first, second = (lessons.lessons((7,), 12, model.shipped()) for _ in range(2))
    assert first.tobytes() == second.tobytes()
    assert 0 < first["noisy"].sum() < len(first)
    assert np.isfinite(first["judge"]["weights"]).all()


def test_the_traits_hold_every_word_of_a_kind():
    dice = Dice(np.random.PCG64(0))
    words = {word for _ in range(600) for word in simulator.simulate(dice).kind.split("/")}
    assert {"jpeg", "resized", "corrected", "two-tone"} < words <= set(simulator.TRAITS)


def test_the_quiz_has_its_answers_in_the_lessons():
    batch = lessons.lessons((7,), 40, model.shipped())
    scenes = np.isin(simulator.TRAITS, [draw.__name__ for draw in simulator.KINDS])
    assert (batch["traits"][:, scenes].sum(1) == 1).all()
    assert np.array_equal(batch["stakes"] != 0, batch["witnesses"].any(2))
    spoilt = (batch["stakes"] > 0).any(1)
    assert 0 < spoilt.sum() < len(batch)
    assert (batch["densities"][spoilt] > batch["densities"].min(0)).all()


@pytest.mark.parametrize(
    ("only", "held"), [("", [False]), ("^photo", [False, True]), ("!", [True])]
)
def test_lessons_of_other_kinds_are_held(only, held):
    assert np.unique(lessons.lessons((7,), 12, model.shipped(), only)["held"]).tolist() == held


@pytest.mark.parametrize("count", [BRIEF, MEDIUM, FULL])
def test_the_forms_shuffle_each_networks_features_among_themselves(count):
    orders = symmetries.orders()[:, :count]
    assert len(np.unique(orders, axis=0)) == symmetries.FORMS
    assert (np.sort(orders) == np.arange(count)).all()


def test_a_form_gives_the_features_of_a_turned_frame():
    backend, dice = selection.select("numpy"), np.random.default_rng(1)
    planes = dice.normal(120, 20, (3, 24, 24)).astype(np.uint8)
    known, places = np.zeros(planes.shape, bool), np.arange(planes.size).reshape(planes.shape)
    surveys = survey(backend, planes[:1], known[:1], True) * 3
    evidence = Inquiry(backend, planes, known, surveys, Progress()).evidence
    evidence.facts[1:], evidence.odds[...] = evidence.facts[0], dice.integers(-60, 60, planes.shape)
    turn = np.rot90(places, axes=(1, 2))[::-1]
    turned = replace(evidence, planes=planes.take(turn), odds=evidence.odds.take(turn))

    plain = backend.describe(evidence, places.ravel(), FULL).astype(int)
    wanted = backend.describe(turned, turn.argsort(None), FULL)
    misses = [abs(plain[order] - wanted).max() for order in symmetries.orders()]
    assert min(misses) <= 1 < misses[0]  # sums in another order may round the other way


def test_brief_lessons_serve_the_verdict_alone(monkeypatch):
    monkeypatch.setattr(lessons, "HUGE", 0)
    batch = lessons.lessons((7,), 12, model.shipped(), briefly=True)
    assert 0 < batch["noisy"].sum() < len(batch)
    assert batch["witnesses"].any((1, 2)).all()
    assert not any(batch[name]["weights"].any() for name in ("glance", "judge"))


def test_huge_frames_are_heard_from_a_pilot_as_the_engine_hears_them(monkeypatch):
    monkeypatch.setattr(lessons, "HUGE", 1)
    monkeypatch.setattr(simulator, "HUGE", (500, 600))
    piloted = lessons.lessons((7,), 12, model.shipped(), briefly=True)["summary"][:, -2] > 12
    assert 0 < piloted.sum() < len(piloted)
