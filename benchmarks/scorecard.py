"""Results on cases, by kind, with astroscrappy beside them where it applies."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from benchmarks import peers
from benchmarks.cases import Case, mean_ratio
from benchmarks.common import table

SKIES = "stars", "hot-stars", "tracks"


class Result(NamedTuple):
    case: Case
    passed: bool
    figure: float  # the share changed of a good image, or the error over the best median's


def run(cases: Iterable[Case], denoise: Callable[[np.ndarray], np.ndarray]) -> list[Result]:
    return [Result(case, *case.score(denoise(case.image))) for case in cases]


def tables(results: list[Result]) -> str:
    good = [each for each in results if each.case.truth is None]
    noisy = [each for each in results if each.case.truth is not None]
    left = _rows(good, lambda shares: f"{max(shares):.3%}")
    cleaned = _rows(noisy, mean_ratio)
    return "\n\n".join(
        [
            table(("Good images", "Untouched", "Most changed", "By astroscrappy"), left),
            table(
                ("Noisy images", "Cleaned", "Error over the median's", "astroscrappy's"), cleaned
            ),
        ]
    )


def _rows(results: list[Result], sum_up: Callable[[list[float]], object]) -> list[tuple]:
    def row(label: str, own: list[Result], beside: bool) -> tuple:
        passed = f"{sum(each.passed for each in own)} of {len(own)}"
        groups = own, run((each.case for each in own if beside), peers.lacosmic)
        return (
            label,
            passed,
            *(sum_up([x.figure for x in group]) if group else "" for group in groups),
        )

    rows = [
        row(f"`{kind}`", [each for each in results if each.case.kind == kind], kind in SKIES)
        for kind in sorted({each.case.kind for each in results})
    ]
    return [*rows, row("**All**", results, False)]
