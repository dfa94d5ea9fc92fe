"""Retrain the verdict alone: it decides which frames are repaired, and never which pixels."""

import copy
from concurrent.futures import Executor
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from training.course import TASK, TASKS, Plan
from training.descent import Descent, falling
from training.lessons import lessons
from training.networks import Networks
from training.panel import Panel
from training.symmetries import FORMS
from unsalt.detection.model import Model

BATCH, STEPS = 256, 200  # lessons in a step, and steps for each generation of lessons
RATE, TETHER = 2e-3, 0.2
STEADILY, NEAR = 0.15, (-3, 7)  # the weight of a held lesson's squared change, within these logits


def retrain(plan: Plan, pool: Executor) -> Networks:
    """Nothing before the verdict changes, so all lessons are drawn first, and heard only once."""
    networks = plan.networks()
    model = Model.of(networks.export())
    draw = partial(lessons, count=TASK, model=model, only=plan.only, briefly=True)
    seeds = [(plan.seed, *task) for task in np.ndindex(plan.generations, TASKS)]
    with torch.no_grad():
        parts = [_hear(networks, batch) for batch in pool.map(draw, seeds)]
    heard, noisy, weights, held = map(torch.cat, zip(*parts, strict=True))
    return learn(networks, heard, noisy, weights, held, STEPS * plan.generations)


def learn(
    networks: Networks, heard: Tensor, noisy: Tensor, weights: Tensor, held: Tensor, steps: int
) -> Networks:
    """Every lesson teaches by its label, and those that are held also pay for any change."""
    first, descent = copy.deepcopy(networks.verdict), Descent(networks.verdict, TETHER)
    for step in range(steps):
        drawn = torch.randint(len(heard), (BATCH,))
        state = heard[drawn, step % FORMS].float()
        with torch.no_grad():
            before = first(state)[:, 0]
        odds = networks.verdict(state)[:, 0]
        drift = (odds.clamp(*NEAR) - before.clamp(*NEAR)).square() * held[drawn]
        loss = cross_entropy(odds, noisy[drawn].float(), weights[drawn]) + STEADILY * drift.mean()
        descent.step(loss, RATE * falling(step / steps))
    return networks


def _hear(networks: Networks, batch: np.ndarray) -> tuple[Tensor, ...]:
    """The verdict's input in every form, and whether each lesson is noisy, matters and is held."""
    panel = Panel.of(batch)
    said = (networks.testify(panel, torch.float32, form) for form in range(FORMS))
    heard = torch.stack([panel.shaken().hear(testimony) for testimony in said], 1)
    return heard.half(), *(torch.tensor(batch[name].copy()) for name in ("noisy", "weight", "held"))
