"""Take a simulated frame through the judge's steps, and keep what each network should learn."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special

import unsalt
from training.common import Dice
from training.simulator import Simulation, simulate
from unsalt import backends, mosaic
from unsalt.backends.arrays.features import BRIEF, FULL
from unsalt.backends.arrays.judging import Evidence
from unsalt.detection.inquiry import GROUPS, SUMMARY, Inquiry
from unsalt.detection.judge import MOST_LOOKS
from unsalt.detection.model import Model
from unsalt.detection.survey import survey
from unsalt.layout import kernel_dtype
from unsalt.tiles import Progress

GLANCED, JUDGED = 96, 208  # pixels kept of each frame

CAUTION = 1.3  # in a picture, the cost of changing a good pixel over that of the error alone
TOLL = 0.15  # and what it costs even if the repair is perfect, in typical errors of a repair
TALL = 40  # above this many typical errors, the stakes grow only with their logarithm
FEW = 4  # with fewer plain impulses than this, it matters less that a picture is called noisy
CLEAN = 0.25  # a clean frame's weight for the judge, which is asked only when noise is presumed

NEIGHBOURS = np.array([[[1, 3, 1], [3, 0, 3], [1, 3, 1]]], np.float32) / 16


def _pixels(count: int, features: int) -> list[tuple[str, type, tuple[int, ...]]]:
    return [
        ("features", np.int8, (count, features)),
        ("labels", bool, (count, 2)),
        ("weights", np.float32, (count, 2)),
    ]


LESSON = np.dtype(
    [
        ("glance", _pixels(GLANCED, BRIEF)),
        ("judge", _pixels(JUDGED, FULL)),
        ("witnesses", np.int8, (sum(GROUPS), FULL)),
        ("shares", np.float32, (len(GROUPS), sum(GROUPS))),
        ("summary", np.float32, (SUMMARY,)),
        ("noisy", bool),
        ("weight", np.float32),  # of the verdict
    ]
)


def lessons(seed: tuple[int, ...], count: int, model: Model) -> np.ndarray:
    dice, out, done = Dice(np.random.PCG64(seed)), np.zeros(count, LESSON), 0
    while done < count:
        done += _learn(out[done], dice, simulate(dice), model)
    return out


def as_planes(frame: Simulation) -> list[np.ndarray]:
    """The image, the truth and the known pixels, laid out as the pipeline would."""
    dtype = kernel_dtype(frame.image.dtype)
    arrays = frame.image.astype(dtype), frame.truth.astype(dtype), frame.known
    stacks = [np.ascontiguousarray(np.moveaxis(array, 2, 0)) for array in arrays]
    if mosaic.is_one(backends.select("cpu"), stacks[0], stacks[2], "auto"):
        return [mosaic.split(stack[0], np) for stack in stacks]
    return stacks


def _learn(lesson: np.void, dice: Dice, frame: Simulation, model: Model) -> bool:
    backend, (planes, truth, known) = backends.select("cpu"), as_planes(frame)
    surveys = survey(backend, planes, known, frame.image.dtype.kind != "f")
    if dice.chance(0.05):  # the judge must manage where the histogram is unsure
        surveys = [replace(found, certain=found.certain & False) for found in surveys]
    for plane, hidden, found in zip(planes, known, surveys, strict=True):
        hidden |= backend.lookup(plane, found.levels.edges, found.certain)
    if known.all((1, 2)).any():
        return False
    inquiry = Inquiry(backend, planes, known, surveys, Progress())
    if not len(inquiry.candidates):
        return False

    accused = np.stack(
        [
            backend.lookup(p, s.levels.edges, s.doubtful)
            for p, s in zip(planes, surveys, strict=True)
        ]
    )
    stakes, plain = _stakes(planes, truth, known, accused, frame.measured)
    worth = np.minimum(stakes, 10).sum(where=stakes > 0) + 30 + 0.03 * len(inquiry.candidates)
    lesson["noisy"] = plain > 0
    lesson["weight"] = min(plain / (1 if frame.measured else FEW), 1) if (stakes > 0).any() else 1

    looks = []
    for look in range(MOST_LOOKS if plain else 2):
        evidence, places = inquiry.evidence, inquiry.pending
        before = replace(evidence, odds=evidence.odds.copy(), facts=evidence.facts.copy())
        if look == 0:
            network = model.glance
        elif look == 1:
            witnesses = inquiry.witnesses()
            count = len(witnesses.places)
            lesson["witnesses"][:count] = backend.describe(evidence, witnesses.places, FULL).T
            lesson["shares"][:, :count], lesson["summary"] = witnesses.shares, witnesses.summary
            _, settings = model.hear(witnesses, inquiry.ask(witnesses.places, model.witness))
            network = model.appoint(settings)
        if not len(places) and look:
            break
        overlooked = (stakes > 1.5) & (before.odds < 0)
        overlooked.ravel()[places] = False
        inquiry.look(network)
        looks.append((before, places, evidence.odds.take(places), overlooked))

    _sample(lesson["glance"], dice, looks[:1], stakes, worth)
    if looks[1:]:
        _sample(lesson["judge"], dice, looks[1:], stakes, worth / (1 if plain else CLEAN))
    return True


def _stakes(
    planes: np.ndarray, truth: np.ndarray, known: np.ndarray, accused: np.ndarray, measured: bool
) -> tuple[np.ndarray, int]:
    """By how much replacing each pixel would lower the error, and how many are plainly noise."""
    if np.array_equal(planes[~known], truth[~known]):
        return np.full(planes.shape, -4, np.float32), 0
    image, truth = planes.astype(np.float32), truth.astype(np.float32)
    harm = (image - truth) ** 2
    if ((planes == planes.min()) | (planes == planes.max())).all():  # a repair flips the pixel
        unit, detail = np.ptp(image) ** 2 / 8, np.zeros(1)
        miss = np.where(harm > 0, 0, 8 * unit)
    else:
        detail = ndimage.uniform_filter((_predict(truth) - truth) ** 2, (1, 5, 5))
        smear = 2 * np.median(harm[:, ::2, ::2]) * ((harm > 0).mean() > 0.7)
        core = known | (harm > 0.5 * detail + min(smear, 400))
        miss = _miss(image, truth, core)
        if (accused & (harm == 0)).any() and (accused & core).mean() > 0.03:
            # True black is cheap to flag one pixel at a time, but not if all of it goes.
            miss += (
                0.15
                * (_miss(image, truth, core | accused) - miss).clip(0)
                * (accused & (harm == 0))
            )
        hit = (core & ~known) | (harm == harm.max())
        usual = 20 * np.median(miss[hit]) + 20 * np.mean(detail[:, ::3, ::3])
        unit = np.minimum(miss[hit], usual).mean() + np.median(harm[hit]) * (
            1e-7 if measured else 1e-3
        )
    gain = (harm - miss) / (unit + 1e-20)
    gain = np.where(harm > 0, gain, (1 if measured else CAUTION) * gain - TOLL) * ~known
    size = np.minimum(abs(gain), TALL) + TALL / 2 * np.log(np.maximum(abs(gain) / TALL, 1))
    plain = np.count_nonzero(((gain > 0) & (harm > 16 * detail)).any(0))
    return np.copysign(size, gain).astype(np.float32), plain


def _miss(image: np.ndarray, truth: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The squared error of each pixel's repair, if it and the masked ones were replaced."""
    mask[:, 0, 0] &= ~mask.all((1, 2))
    repaired = unsalt.restore(
        image, mask, mosaic="none", frames="alone", channel_axis=None, backend="cpu"
    )
    return np.asarray((np.where(mask, repaired, _predict(repaired)) - truth) ** 2)


def _predict(planes: np.ndarray) -> np.ndarray:
    return np.asarray(ndimage.convolve(planes, NEIGHBOURS, mode="mirror"))


def _sample(
    out: np.void,
    dice: Dice,
    looks: list[tuple[Evidence, np.ndarray, np.ndarray, np.ndarray]],
    stakes: np.ndarray,
    worth: float,
) -> None:
    """Draw pixels by their stakes and by how wrong they were, and weigh them to make up for it."""
    backend, (count, features) = backends.select("cpu"), out["features"].shape
    at_stake = np.concatenate([stakes.take(places) for _, places, _, _ in looks])
    belief = special.expit(np.concatenate([odds for _, _, odds, _ in looks]) / 8)
    urge = (abs(at_stake) + 0.5) * (abs(belief - (at_stake > 0)) + 0.04) ** 0.75
    marks = (np.arange(count) + dice.random()) / count * urge.sum()
    drawn = np.minimum(urge.cumsum().searchsorted(marks), len(urge) - 1)
    stands_for = urge.sum() / count / urge[drawn]
    out["labels"][:, 0] = at_stake[drawn] > 0
    weights = (
        np.column_stack([abs(at_stake[drawn]), np.full(count, 0.5)]) * stands_for[:, None] / worth
    )
    out["weights"] = weights / max(weights[:, 0].sum() / 20, 1)
    start = 0
    for evidence, places, _, overlooked in looks:
        own = (drawn >= start) & (drawn < start + len(places))
        chosen, start = places[drawn[own] - start], start + len(places)
        out["features"][own] = backend.describe(evidence, chosen, features).T
        channel, y, x = np.unravel_index(chosen, stakes.shape)
        rows, columns = (
            np.clip(at + np.c_[-1:2], 0, side - 1)
            for at, side in zip((y, x), stakes.shape[1:], strict=True)
        )
        out["labels"][own, 1] = overlooked[channel, rows[:, None], columns].any((0, 1))
