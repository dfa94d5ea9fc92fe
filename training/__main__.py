"""Make the judge's weights: `python -m training`."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import torch

import unsalt.detection
from training import verdict
from training.course import Course, Plan
from unsalt import selection

SHIPPED = Path(unsalt.detection.__file__).with_name("weights.npz")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=92)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument(
        "--folder", type=Path, default=Path("build/training"), help="for a run that may be resumed"
    )
    parser.add_argument("--start", type=Path, help="weights to refine, in place of random ones")
    parser.add_argument(
        "--only",
        default="",
        metavar="PATTERN",
        help="with --start: learn these kinds of frame, and keep its opinions on the others",
    )
    part = parser.add_mutually_exclusive_group()
    part.add_argument(
        "--verdict", action="store_true", help="with --start: change nothing but the verdict"
    )
    part.add_argument(
        "--judge", action="store_true", help="with --start: change only how the judge is set up"
    )
    parser.add_argument("--output", type=Path, default=SHIPPED)
    given = parser.parse_args()
    if (given.only or given.verdict or given.judge) and not given.start:
        parser.error("--only, --verdict and --judge need --start")
    plan = Plan(given.generations, given.seed, given.start, given.only, given.judge)
    given.folder.mkdir(parents=True, exist_ok=True)

    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # or the momentum of dead units doubles the time of a step
    with ProcessPoolExecutor(given.workers, multiprocessing.get_context("fork"), _hire) as pool:
        if given.verdict:
            verdict.retrain(plan, pool).save(given.output)
        else:
            course = Course(plan, pool, given.folder)
            course.run().save(given.output)
            course.tidy()


def _hire() -> None:
    """A worker runs the engine with its usual arithmetic, and on one core.

    It gives way to the learner, which would else end each generation alone, beside an idle core.
    """
    os.nice(19)
    torch.set_flush_denormal(False)
    selection.select("cpu")._team.size = 1  # type: ignore[attr-defined]


if __name__ == "__main__":
    main()
