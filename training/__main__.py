"""Make the judge's weights: `python -m training`.

Training goes in generations. Worker processes simulate new lessons with a recent model, while this
one trains on the last few generations. The result depends on the seed, but not on the workers.
"""

import argparse
import copy
import math
import multiprocessing
import os
import time
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path

import numpy as np
import torch

import unsalt.detection
from training.lessons import LESSON, lessons
from training.muon import Muon
from training.networks import Networks
from training.symmetries import FORMS
from unsalt import selection
from unsalt.detection.model import Model

SHIPPED = Path(unsalt.detection.__file__).with_name("weights.npz")

TASKS, TASK = 10, 200  # a generation has this many tasks, of this many lessons
REMEMBERED, FILLING = 28, 6  # generations
BATCH, STEPS = 48, 600  # lessons in a step, and steps in a generation
RATE, DECAY = 4e-3, 0.03
GENTLY = 0.25  # of the rate, for weights that are trained already
SHARES = (1.0, 1.0, 1.0)  # of the losses of the glance, the judge and the verdict


def train(
    generations: int, seed: int, workers: int, checkpoint: Path, start: Path | None, only: str
) -> Networks:
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    networks, peak = Networks(), RATE * GENTLY if start else RATE
    if start:
        networks.adopt(np.load(start, allow_pickle=False))
    anchor, most_steps = (copy.deepcopy(networks), STEPS // 2) if only else (None, STEPS)
    matrices = [each for each in networks.parameters() if each.ndim == 2 and len(each) > 2]
    rest = [each for each in networks.parameters() if each.ndim < 2 or len(each) <= 2]
    optimisers = [Muon(matrices, RATE, DECAY), torch.optim.AdamW(rest, RATE, weight_decay=0)]
    parts, first = [networks, *optimisers], 0
    if checkpoint.exists():
        first, *states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    precision = torch.bfloat16 if torch.cpu.get_capabilities().get("avx512_bf16") else torch.float32
    memory, began = np.zeros((REMEMBERED, TASKS * TASK), LESSON), time.monotonic()

    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _one_core_each) as pool:

        def order(generation: int) -> list[Future[np.ndarray]]:
            model = Model.of(networks.export())
            wanted = range(TASKS if generation < generations else 0)
            seeds = ((seed, generation, task) for task in wanted)
            return [pool.submit(lessons, each, TASK, model, only) for each in seeds]

        ordered = order(first)
        for done, generation in enumerate(range(first, generations)):
            arrived, ordered = ordered, order(generation + 1)
            fresh = memory[done % REMEMBERED] = np.concatenate([task.result() for task in arrived])
            with torch.no_grad():
                unseen = networks.eval()(fresh, precision, 0, anchor).numpy()
            recent, dice = memory[: done + 1].reshape(-1), np.random.default_rng((seed, generation))
            seen = torch.zeros(len(SHARES))
            steps = most_steps * min(done + 1, FILLING) // FILLING  # or it learns a few by heart
            for step in range(steps):
                batch = recent[dice.integers(len(recent), size=BATCH)]
                losses = networks.train()(batch, precision, dice.integers(FORMS), anchor)
                seen += losses.detach() / steps
                networks.zero_grad()
                (losses @ torch.tensor(SHARES)).backward()
                torch.nn.utils.clip_grad_norm_(networks.parameters(), 2)
                for optimiser in optimisers:
                    optimiser.param_groups[0]["lr"] = peak * _pace(
                        generation + step / steps, generations
                    )
                    optimiser.step()
            torch.save([generation + 1, *(part.state_dict() for part in parts)], checkpoint)
            np.savez_compressed(
                checkpoint.with_suffix(".npz"), allow_pickle=False, **networks.export()
            )
            minutes = (time.monotonic() - began) / 60
            report = f"losses {unseen.round(3)} on new scenes, {seen.numpy().round(3)} on old"
            print(f"{generation + 1}/{generations}, {minutes:.1f} min: {report}", flush=True)
    return networks


def _pace(generation: float, generations: int) -> float:
    """A short rise, then half a cosine down to a hundredth."""
    fall = math.cos(generation / generations * math.pi / 2) ** 2
    return min(generation * 3 + 0.02, 1) * (0.01 + 0.99 * fall)


def _one_core_each() -> None:
    """The engine would otherwise start a thread for every core, in every worker."""
    selection.select("cpu")._team.size = 1  # type: ignore[attr-defined]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=75)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument(
        "--checkpoint", type=Path, default=Path("build/training.pt"), help="resumed if it exists"
    )
    parser.add_argument("--start", type=Path, help="weights to refine, in place of random ones")
    parser.add_argument(
        "--only",
        default="",
        metavar="PATTERN",
        help="with --start: learn these kinds of frame, and keep its opinions on the others",
    )
    parser.add_argument("--output", type=Path, default=SHIPPED)
    given = parser.parse_args()
    if given.only and not given.start:
        parser.error("--only needs --start")
    given.checkpoint.parent.mkdir(parents=True, exist_ok=True)
    networks = train(
        given.generations, given.seed, given.workers, given.checkpoint, given.start, given.only
    )
    np.savez_compressed(given.output, allow_pickle=False, **networks.export())
    given.checkpoint.unlink()


if __name__ == "__main__":
    main()
