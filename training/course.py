"""Train in generations: workers simulate with a recent model, while this process learns.

The result depends on the plan alone, and not on the workers or on where a run was resumed.
"""

import copy
import time
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from training.descent import Descent, falling
from training.lessons import LESSON, lessons
from training.networks import Networks
from training.symmetries import FORMS
from unsalt.detection.model import Model

TASKS, TASK = 10, 200  # a generation has this many tasks, of this many lessons
REMEMBERED, FILLING = 28, 6  # generations
BATCH, STEPS = 96, 210  # lessons in a step, and steps in a generation
RATE = 4e-3
GENTLY = 0.25  # of the rate, for weights that are trained already
TETHER = 1.0  # how fast they decay towards their start, if some kinds are held
PRECISION = torch.bfloat16 if torch.cpu.get_capabilities().get("avx512_bf16") else torch.float32


@dataclass(frozen=True)
class Plan:
    generations: int
    seed: int
    start: Path | None = None  # weights to refine
    only: str = ""  # the kinds of frame to learn; on the others, those weights' opinions are kept
    judge: bool = False  # whether only the context learns, so that every verdict stays as it is

    def networks(self) -> Networks:
        """As they are at the start. This seeds PyTorch."""
        torch.manual_seed(self.seed)
        networks = Networks()
        if self.start:
            networks.adopt(np.load(self.start, allow_pickle=False))
        networks.requires_grad_(not self.judge).context.requires_grad_()
        return networks

    def steps(self, generation: int) -> int:
        """Fewer while the lessons are few, or it learns them by heart."""
        return STEPS // (2 if self.only else 1) * min(generation + 1, FILLING) // FILLING

    def rate(self, generation: float) -> float:
        """It rises briefly before it falls."""
        pace = min(generation * 3 + 0.02, 1) * falling(generation / self.generations)
        return RATE * (GENTLY if self.start else 1) * pace


class Course:
    def __init__(self, plan: Plan, pool: Executor, folder: Path) -> None:
        """`folder` holds the checkpoint and the remembered lessons. A run resumes from them."""
        self.plan, self.pool, self.folder, self.networks = plan, pool, folder, plan.networks()
        self.anchor = copy.deepcopy(self.networks) if plan.only else None
        self.simulating = copy.deepcopy(self.networks)  # it lags by a generation
        self.descent = Descent(self.networks, TETHER if plan.only else 0)
        self.saved = [self.networks, self.simulating, *self.descent.optimisers]
        self.memory = np.zeros((REMEMBERED, TASKS * TASK), LESSON)

    def run(self) -> Networks:
        first, began = self._resume(), time.monotonic()
        ordered = self._order(first)
        for generation in range(first, self.plan.generations):
            fresh = np.concatenate([task.result() for task in ordered])
            self.simulating.load_state_dict(self.networks.state_dict())
            ordered = self._order(generation + 1)
            unseen, seen = (each.numpy().round(3) for each in self._learn(generation, fresh))
            self._save(generation)
            minutes = (time.monotonic() - began) / 60
            report = f"{minutes:.1f} min: losses {unseen} on new scenes, {seen} on old"
            print(f"{generation + 1}/{self.plan.generations}, {report}", flush=True)
        return self.networks

    def tidy(self) -> None:
        """Remove what was kept for resuming."""
        for path in [self.folder / "checkpoint.pt", *self.folder.glob("lessons-*.npy")]:
            path.unlink(missing_ok=True)

    def _order(self, generation: int) -> list[Future[np.ndarray]]:
        plan, model = self.plan, Model.of(self.simulating.export())
        tasks = range(TASKS if generation < plan.generations else 0)
        seeds = ((plan.seed, generation, task) for task in tasks)
        return [self.pool.submit(lessons, seed, TASK, model, plan.only) for seed in seeds]

    def _learn(self, generation: int, fresh: np.ndarray) -> tuple[Tensor, Tensor]:
        """Returns the losses on the fresh lessons before, and the mean of those in training."""
        networks, dice = self.networks, np.random.default_rng((self.plan.seed, generation))
        with torch.no_grad():
            unseen, seen = networks.eval()(fresh, PRECISION, 0, self.anchor), torch.zeros(4)
        self.memory[generation % REMEMBERED] = fresh
        recent = self.memory[: generation + 1].reshape(-1)
        steps = self.plan.steps(generation)
        for step in range(steps):
            batch = recent[dice.integers(len(recent), size=BATCH)]
            losses = networks.train()(batch, PRECISION, dice.integers(FORMS), self.anchor)
            seen += losses.detach() / steps
            self.descent.step(losses.sum(), self.plan.rate(generation + step / steps))
        return unseen, seen

    def _save(self, generation: int) -> None:
        slot, draft = generation % REMEMBERED, self.folder / "draft.pt"
        np.save(self.folder / f"lessons-{slot}.npy", self.memory[slot])
        states = [part.state_dict() for part in self.saved]
        torch.save([repr(self.plan), generation + 1, torch.get_rng_state(), states], draft)
        draft.replace(self.folder / "checkpoint.pt")
        self.networks.save(self.folder / "latest.npz")

    def _resume(self) -> int:
        """Returns how many generations are done."""
        if not (checkpoint := self.folder / "checkpoint.pt").exists():
            return 0
        plan, done, dice, states = torch.load(checkpoint)
        if plan != repr(self.plan):
            raise SystemExit(f"{checkpoint} is of another run, {plan}; remove it to start anew")
        torch.set_rng_state(dice)
        for part, state in zip(self.saved, states, strict=True):
            part.load_state_dict(state)
        for generation in range(max(done + 1 - REMEMBERED, 0), done):  # the oldest is next to go
            slot = generation % REMEMBERED
            self.memory[slot] = np.load(self.folder / f"lessons-{slot}.npy")
        return int(done)
