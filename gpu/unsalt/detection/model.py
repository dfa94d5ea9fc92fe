"""The trained networks, and how a frame's witnesses steer the judge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from importlib.resources import files
from itertools import count, takewhile

import numpy as np

from unsalt.backends.arrays.judging import ACTIVE, Layer, Network
from unsalt.detection.witnesses import Witnesses

UNIT = 32  # a feature or an activation of this size was 1 in training


@dataclass(frozen=True)
class Model:
    glance: Network  # a cheap first opinion on every candidate
    witness: Network  # what a candidate says about its frame
    verdict: list[np.ndarray]  # from the witnesses to the odds that their frame is noisy
    context: list[np.ndarray]  # and to the judge's settings
    judge: list[np.ndarray]  # each layer is a common part, and a few that are added in some measure

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "Model":
        """A layer is stored as `name.depth`, with its bias as a last row of weights."""

        def layers(name: str) -> list[np.ndarray]:
            keys = takewhile(arrays.__contains__, (f"{name}.{depth}" for depth in count()))
            return [arrays[key].astype(np.float32) for key in keys]

        glance, witness, *rest = (layers(field.name) for field in fields(cls))
        return cls(_exact(glance), _exact(witness), *rest)

    def hear(self, witnesses: Witnesses, testimony: np.ndarray) -> tuple[float, np.ndarray]:
        """The log odds that the frame is noisy, and the settings of a judge for such a frame."""
        means = np.einsum("gp,ep->ge", witnesses.shares, testimony.clip(0).astype(np.float32))
        state = np.concatenate([means.ravel(), witnesses.summary]) / UNIT
        return float(_run(self.verdict, state)[0]), _run(self.context, state)

    def appoint(self, settings: np.ndarray) -> Network:
        """The settings are the measure of each added part, then the hidden layers' biases."""
        start = len(self.judge[0]) - 1
        measures = np.concatenate([np.ones(1, np.float32), np.tanh(settings[:start])])
        tables = [np.einsum("p,pio->io", measures, parts) for parts in self.judge]
        for table in tables[:-1]:
            table[-1] += settings[start : start + table.shape[1]] * UNIT
            start += table.shape[1]
        return _exact(tables)


def _run(tables: list[np.ndarray], state: np.ndarray) -> np.ndarray:
    for depth, table in enumerate(tables):
        active = state.clip(0, ACTIVE / UNIT) if depth else state
        state = np.einsum("i,io", active, table[:-1]) + table[-1]
    return state


def _exact(tables: list[np.ndarray]) -> Network:
    """Round each layer to the finest step that `Layer` allows."""
    network = []
    for depth, table in enumerate(tables):
        greatest = (abs(table[:-1]).sum(0) * (ACTIVE if depth else 127) + abs(table[-1])).max()
        step = math.ldexp(1, math.frexp(max(greatest, 2**9 * abs(table[:-1]).max()) * 1.05)[1] - 24)
        rounded = np.rint(table / step)
        network.append(Layer(rounded[:-1], rounded[-1], step))
    return tuple(network)


@cache
def shipped() -> Model:
    with (files(__package__) / "weights.npz").open("rb") as file:
        return Model.of(np.load(file, allow_pickle=False))
