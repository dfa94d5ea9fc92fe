"""Take a simulated frame through the judge's steps, and keep what each network should learn."""

import re
from dataclasses import replace

import numpy as np
from scipy import special

from training.common import Dice
from training.simulator import TRAITS, Simulation, simulate
from training.stakes import weigh
from unsalt import mosaic, selection
from unsalt.backends.arrays.features import BRIEF, FULL, MEDIUM
from unsalt.backends.arrays.judging import Evidence
from unsalt.detection import margins, pilot, upright
from unsalt.detection.inquiry import Inquiry
from unsalt.detection.judge import MOST_LOOKS
from unsalt.detection.model import Model
from unsalt.detection.reading import survey
from unsalt.detection.witnesses import GROUPS, SUMMARY, Poll, Witnesses
from unsalt.layout import kernel_dtype
from unsalt.tiles import Progress

GLANCED, JUDGED = 96, 208  # pixels kept of each frame
DENSITIES = 2  # the share of pixels to be repaired: on a logarithmic scale, and on a linear one
HELD = 0.3  # the share that is kept of the frames that are not to be learnt
COSTLY = 15_000  # with more spoilt pixels, a frame takes so long that it is kept less often
HUGE, FIRST = 0.15, 0.6  # of brief lessons, the share of huge frames, and of pilots among those

OVERLOOKED = 1.5  # the stakes at which a neighbour should have been looked at
FEW = 4  # with fewer plain impulses than this, it matters less that a picture is called noisy
CLEAN = 0.25  # a clean frame's weight for the judge, which is asked only when noise is presumed


def _pixels(count: int, features: int) -> list[tuple[str, type, tuple[int, ...]]]:
    return [
        ("features", np.int8, (count, features)),
        ("labels", bool, (count, 2)),
        ("weights", np.float32, (count, 2)),
    ]


LESSON = np.dtype(
    [
        ("glance", _pixels(GLANCED, BRIEF)),
        ("judge", _pixels(JUDGED, MEDIUM)),
        ("witnesses", np.int8, (sum(GROUPS), FULL)),
        ("shares", np.float32, (len(GROUPS), sum(GROUPS))),
        ("summary", np.float32, (SUMMARY,)),
        ("noisy", bool),
        ("weight", np.float32),  # of the verdict
        ("stakes", np.float32, (sum(GROUPS),)),  # of the witnesses. These three are for the quiz
        ("traits", bool, (len(TRAITS),)),
        ("densities", np.float32, (DENSITIES,)),
        ("held", bool),  # to the opinions of the first weights
    ]
)


def lessons(
    seed: tuple[int, ...], count: int, model: Model, only: str = "", briefly: bool = False
) -> np.ndarray:
    """`only` is a pattern for the kinds of frame that are to be learnt. The others are held.

    Lessons that end `briefly` serve the verdict alone, which leaves time for huge frames.
    """
    dice, out, done = Dice(np.random.PCG64(seed)), np.zeros(count, LESSON), 0
    while done < count:
        frame = simulate(dice, only, briefly and dice.chance(HUGE))
        out["held"][done] = held = not re.search(only, frame.kind)
        spoilt = int(np.count_nonzero(frame.image != frame.truth))
        if dice.chance((HELD if held else 1) * COSTLY / max(spoilt * (not briefly), COSTLY)):
            done += _learn(out[done], dice, frame, model, briefly)
    return out


def as_planes(frame: Simulation) -> list[np.ndarray]:
    """The image, the truth and the known pixels, laid out as the pipeline would."""
    dtype = kernel_dtype(frame.image.dtype)
    arrays = frame.image.astype(dtype), frame.truth.astype(dtype), frame.known
    stacks = [np.ascontiguousarray(np.moveaxis(array, 2, 0)) for array in arrays]
    if mosaic.is_one(selection.select("cpu"), stacks[0], stacks[2], "auto"):
        return [mosaic.split(stack[0], np) for stack in stacks]
    return stacks


def _learn(lesson: np.void, dice: Dice, frame: Simulation, model: Model, briefly: bool) -> bool:
    planes, truth, known = as_planes(frame)
    if (inquiry := _inquire(dice, planes, known, frame.image.dtype.kind != "f")) is None:
        return False
    if not len(candidates := inquiry.candidates()):
        return False
    upright.turn(inquiry, (poll := Poll.of(inquiry)).counts)
    if briefly:
        candidates = _as_heard(dice, inquiry, poll, model)

    clean, before = np.array_equal(planes[~known], truth[~known]), _snapshot(inquiry)
    inquiry.glance(candidates, model.glance)
    looks = [(before, candidates, inquiry.evidence.odds.take(candidates))]

    inquiry.take_stock()
    witnesses = Witnesses.call(inquiry, poll)
    count = len(witnesses.places)
    described = inquiry.backend.describe(inquiry.evidence, witnesses.places, FULL)
    lesson["witnesses"][:count] = described.T
    lesson["shares"][:, :count], lesson["summary"] = witnesses.shares, witnesses.summary
    _, settings = model.hear(witnesses, inquiry.ask(witnesses.places, model.witness))
    judge = model.appoint(settings)
    most = 1 if briefly else 3 if clean else MOST_LOOKS
    while inquiry.looks < most and len(places := inquiry.pending()):
        before = _snapshot(inquiry)
        inquiry.look(places, judge)
        looks.append((before, places, inquiry.evidence.odds.take(places)))

    stakes, plain = np.full(planes.shape, -4, np.float32), 0
    if not clean:
        stakes, plain = weigh(planes, truth, known, inquiry.evidence.odds > 0, frame.measured)
    worth = np.minimum(stakes, 10).sum(where=stakes > 0) + 30 + 0.01 * len(candidates)
    lesson["noisy"] = plain > 0
    lesson["weight"] = (
        min(plain / (1 if frame.measured or "blank" in frame.kind else FEW), 1)
        if (stakes > 0).any()
        else 1
    )
    lesson["stakes"][:count], density = stakes.take(witnesses.places), np.mean(stakes > 0)
    lesson["traits"] = np.isin(TRAITS, frame.kind.split("/"))
    lesson["densities"] = np.log(density + 1e-4) / 3 + 2, 5 * density
    if not briefly:
        _sample(lesson["glance"], dice, looks[:1], stakes, worth)
    if looks[1:]:
        _sample(lesson["judge"], dice, looks[1:], stakes, worth / (1 if plain else CLEAN))
    return True


def _inquire(dice: Dice, planes: np.ndarray, known: np.ndarray, whole: bool) -> Inquiry | None:
    """Margins and certain noise are added to `known`. That may leave nothing to judge."""
    surveys = survey(backend := selection.select("cpu"), planes, known, whole)
    if padding := margins.find(backend, planes, known, surveys):
        known |= padding[1]
        surveys = survey(backend, planes, known, whole)
    if dice.chance(0.05):  # the judge must manage where the histogram is unsure
        surveys = [replace(found, certain=found.certain & False) for found in surveys]
    if known.all((1, 2)).any():
        return None
    for plane, hidden, found in zip(planes, known, surveys, strict=True):
        hidden |= found.flag(backend, plane, found.certain)
    return None if known.all((1, 2)).any() else Inquiry(backend, planes, known, surveys, Progress())


def _as_heard(dice: Dice, inquiry: Inquiry, poll: Poll, model: Model) -> np.ndarray:
    """The candidates of the engine's first hearing, or of its second."""
    places, whole = pilot.choose(inquiry, poll)
    if whole or dice.chance(FIRST):
        return np.asarray(places)
    inquiry.glance(places, model.glance)
    inquiry.take_stock()
    return np.asarray(pilot.remaining(inquiry, places))


def _snapshot(inquiry: Inquiry) -> Evidence:
    evidence = inquiry.evidence
    return replace(evidence, odds=evidence.odds.copy(), facts=evidence.facts.copy())


def _sample(
    out: np.void,
    dice: Dice,
    looks: list[tuple[Evidence, np.ndarray, np.ndarray]],
    stakes: np.ndarray,
    worth: float,
) -> None:
    """Draw pixels by their stakes and by how wrong they were, and weigh them to make up for it."""
    backend, (count, features) = selection.select("cpu"), out["features"].shape
    at_stake = np.concatenate([stakes.take(places) for _, places, _ in looks])
    belief = special.expit(np.concatenate([odds for _, _, odds in looks]) / np.float32(8))
    urge = (abs(at_stake) + 0.5) * (abs(belief - (at_stake > 0)) + 0.008) ** 0.75
    urge = urge.astype(np.float64)  # or its running sum would lose the small ones
    marks = (np.arange(count) + dice.random()) / count * urge.sum()
    drawn = np.minimum(urge.cumsum().searchsorted(marks), len(urge) - 1)
    stands_for = urge.sum() / count / urge[drawn]
    out["labels"][:, 0] = at_stake[drawn] > 0
    weights = (
        np.column_stack([abs(at_stake[drawn]), np.full(count, 0.5)]) * stands_for[:, None] / worth
    )
    out["weights"] = weights / max(weights[:, 0].sum() / 20, 1)
    start = 0
    for evidence, places, _ in looks:
        overlooked = (stakes > OVERLOOKED) & (evidence.odds < 0)
        overlooked.ravel()[places] = False
        own = (drawn >= start) & (drawn < start + len(places))
        chosen, start = places[drawn[own] - start], start + len(places)
        out["features"][own] = backend.describe(evidence, chosen, features).T
        channel, y, x = np.unravel_index(chosen, stakes.shape)
        rows, columns = (
            np.clip(at + np.c_[-1:2], 0, side - 1)
            for at, side in zip((y, x), stakes.shape[1:], strict=True)
        )
        out["labels"][own, 1] = overlooked[channel, rows[:, None], columns].any((0, 1))
