"""Retrain the verdict alone: it decides which frames are repaired, and never which pixels."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from training.course import TASK, TASKS, Plan
from training.descent import Descent, falling
from training.lessons import lessons
from training.networks import FIRMLY, Networks
from training.panel import Panel
from training.symmetries import FORMS
from unsalt.detection.model import Model

BATCH, STEPS = 256, 500  # lessons in a step, and steps for each generation of lessons
RATE = 2e-3


def retrain(plan: Plan, pool: Executor) -> Networks:
    """Nothing before the verdict changes, so all lessons are drawn first, and heard only once."""
    networks = plan.networks()
    model = Model.of(networks.export())
    draw = partial(lessons, count=TASK, model=model, only=plan.only, briefly=True)
    seeds = [(plan.seed, *task) for task in np.ndindex(plan.generations, TASKS)]
    with torch.no_grad():
        parts = [_hear(networks, batch) for batch in pool.map(draw, seeds)]
    heard, labels, weights = map(torch.cat, zip(*parts, strict=True))

    descent, steps = Descent(networks.verdict, tethered=True), STEPS * plan.generations
    for step in range(steps):
        drawn, form = torch.randint(len(heard), (BATCH,)), step % FORMS
        odds = networks.verdict(heard[drawn, form])[:, 0]
        loss = cross_entropy(odds, labels[drawn, form], weights[drawn])
        descent.step(loss, RATE * falling(step / steps))
    return networks


def _hear(networks: Networks, batch: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
    """For each lesson, the verdict's input and its label in every form, and their weight."""
    panel = Panel.of(batch)
    said = (networks.testify(panel, torch.float32, form) for form in range(FORMS))
    forms = [panel.shaken().hear(testimony) for testimony in said]
    held, noisy, weight = (torch.tensor(batch[name].copy()) for name in ("held", "noisy", "weight"))
    opinions = networks.verdict(heard := torch.stack(forms, 1))[..., 0].sigmoid()
    return heard, opinions.where(held[:, None], noisy[:, None]), weight.where(~held, FIRMLY)
