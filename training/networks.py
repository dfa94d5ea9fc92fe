"""The judge's networks in PyTorch, their loss, and their export to exact arithmetic."""

# mypy: allow-subclassing-any

from collections.abc import Mapping
from dataclasses import fields
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from training.panel import Panel
from training.quiz import Quiz
from training.symmetries import orders
from unsalt.backends.arrays.features import BRIEF, FULL, MEDIUM
from unsalt.backends.arrays.judging import ACTIVE, SURE
from unsalt.detection.model import UNIT, Model
from unsalt.detection.witnesses import GROUPS, SUMMARY

GLANCE = (BRIEF, 48, 24, 2)  # the outputs: is this pixel noise, and is an overlooked neighbour?
JUDGE = (MEDIUM, 64, 32, 16, 2)
WITNESS = (FULL, 64, 48, 32)
PARTS = 5  # that the context adds to each of the judge's layers, in some measure
VERDICT = (len(GROUPS) * WITNESS[-1] + SUMMARY, 96, 64, 1)
CONTEXT = (*VERDICT[:-1], PARTS + sum(JUDGE[1:-1]))

SHIPPED = [field.name for field in fields(Model)]

KNEE, PLAINLY = 0.3, 0.15  # a frame's loss counts by its logarithm from here on, but for this share
FIRMLY = 3  # the weight of a lesson that is held
STEADILY, FAR = 6, 7  # and of its logits' squared change, up to this size
EIGHTHS = 8  # the engine's odds, to a logit
SHARES = torch.tensor([1] + [0.5] * PARTS)[:, None, None]  # of the judge's parts


class Perceptron(nn.ModuleList):
    def __init__(self, sizes: tuple[int, ...]) -> None:
        super().__init__(nn.Linear(*pair) for pair in pairwise(sizes))

    def forward(self, state: Tensor, order: Tensor | None = None) -> Tensor:
        return self[-1](self.hidden(state, order))

    def hidden(self, state: Tensor, order: Tensor | None = None) -> Tensor:
        """Shuffling the first weights is as good as shuffling the features, and cheaper."""
        first, *rest, _ = self
        weights = first.weight if order is None else first.weight[:, order[: first.in_features]]
        state = nn.functional.linear(state, weights, first.bias)
        for layer in rest:
            state = layer(_active(state))
        return _active(state)

    def tables(self) -> list[Tensor]:
        return [_table(layer) for layer in self]


class Judge(nn.Module):
    """A perceptron whose weights are mixed anew for each frame, as `Model.appoint` does."""

    def __init__(self) -> None:
        super().__init__()
        self.parts = nn.ModuleList(Perceptron(JUDGE) for _ in range(1 + PARTS))

    def forward(self, state: Tensor, order: Tensor, settings: Tensor) -> Tensor:
        measures = nn.functional.pad(settings[:, :PARTS].tanh(), (1, 0), value=1)
        biases = settings[:, None, PARTS:].split(JUDGE[1:-1], 2)
        first, *rest = self.tables()
        first = first[:, nn.functional.pad(order[:MEDIUM], (0, 1), value=MEDIUM)]
        for depth, parts in enumerate([first, *rest]):
            table = (measures @ parts.flatten(1)).unflatten(1, parts.shape[1:])
            weights, bias = table.split([len(table[0]) - 1, 1], 1)
            state = torch.baddbmm(bias, state, weights)
            state = _active(state + biases[depth]) if depth < len(biases) else state
        return state

    def tables(self) -> list[Tensor]:
        return [
            torch.stack(each) * SHARES
            for each in zip(*(p.tables() for p in self.parts), strict=True)
        ]


class Networks(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.glance, self.witness = Perceptron(GLANCE), Perceptron(WITNESS)
        self.verdict, self.context, self.judge = Perceptron(VERDICT), Perceptron(CONTEXT), Judge()
        self.quiz: Quiz | None = Quiz(WITNESS[-1], VERDICT[-2])

    def forward(
        self,
        batch: np.ndarray,
        precision: torch.dtype,
        form: int = 0,
        anchor: "Networks | None" = None,
    ) -> Tensor:
        """The losses of the glance, the judge, the verdict and the quiz, on one form of lessons.

        The lessons that are held take their labels from `anchor`. In training, every second pixel
        and half the witnesses stand for all, which leaves time for more frames.
        """
        pixels = slice(int(torch.randint(2, ())), None, 2) if self.training else slice(0, None, 1)
        parts = [batch[name] for name in ("glance", "judge")]
        labels = [*(_take(part["labels"][:, pixels]) for part in parts), _take(batch["noisy"])]
        weights = [pixels.step * _take(part["weights"][:, pixels]) for part in parts]
        weights.append(_take(batch["weight"]).clone())
        panel = Panel.of(batch).shaken().thinned() if self.training else Panel.of(batch)
        (*own, quiz), drift = self.odds(batch, pixels, panel, precision, form), torch.zeros(3)
        if anchor is not None and (held := _take(batch["held"], torch.bool)).any():
            with torch.no_grad():
                *theirs, _ = anchor.odds(batch[batch["held"]], pixels, panel[held], precision, form)
            for label, weight, odds in zip(labels, weights, theirs, strict=True):
                label[held], weight[held] = odds.sigmoid(), FIRMLY * weight[held]
            drift = torch.stack([_drift(a[held], b) for a, b in zip(own, theirs, strict=True)])
        glance, judge, verdict = (
            cross_entropy(odds, label, weight, reduction="none").reshape(len(batch), -1).sum(1)
            for odds, label, weight in zip(own, labels, weights, strict=True)
        )
        losses = torch.stack([glance, _tempered(judge), verdict]).mean(1) + drift
        return torch.cat([losses, quiz[None]])

    def odds(
        self, batch: np.ndarray, pixels: slice, panel: Panel, precision: torch.dtype, form: int
    ) -> list[Tensor]:
        """Of the glance, the judge and the verdict. The quiz's loss comes last."""
        order, quiz = torch.from_numpy(orders()[form]), torch.zeros(())
        glanced, judged = (
            _take(batch[name]["features"][:, pixels], precision).div_(UNIT)
            for name in ("glance", "judge")
        )
        with torch.autocast("cpu", precision, enabled=precision != torch.float32):
            heard = panel.hear(testimony := self.testify(panel, precision, form))
            thoughts = [self.verdict.hidden(heard), self.context.hidden(heard)]
            final = self.judge(judged, order, self.context[-1](thoughts[1]))
            odds = self.glance(glanced, order), final, self.verdict[-1](thoughts[0])[:, 0]
        if self.quiz is not None:
            quiz = self.quiz.of_witnesses(testimony, panel.stakes)
            quiz += self.quiz.of_frames(thoughts, _take(batch["traits"]), _take(batch["densities"]))
        return [each.float() for each in (*odds, quiz)]

    def testify(self, panel: Panel, precision: torch.dtype, form: int) -> Tensor:
        witnesses = panel.features.to(precision).div_(UNIT)
        testimony = self.witness(witnesses, torch.from_numpy(orders()[form]))
        return nn.functional.hardtanh(testimony, 0, SURE / UNIT)

    def export(self) -> dict[str, np.ndarray]:
        """The arrays that `Model.of` takes."""
        arrays = {}
        for name in SHIPPED:
            for depth, tensor in enumerate(self.get_submodule(name).tables()):
                table = tensor.detach().numpy()
                arrays[f"{name}.{depth}"] = (table * _units(name, table)).astype(np.float16)
        return arrays

    def save(self, path: Path) -> None:
        np.savez_compressed(path, allow_pickle=False, **self.export())

    def adopt(self, arrays: Mapping[str, np.ndarray]) -> None:
        """The inverse of `export`. The quiz is dropped: a new one would unsettle these weights."""
        self.quiz = None
        for name, network in self.named_children():
            for depth in range(len(network.tables())):
                stored = arrays[f"{name}.{depth}"]
                table = torch.tensor(stored / _units(name, stored))
                parts = (
                    zip(network.parts, table / SHARES, strict=True)
                    if name == "judge"
                    else [(network, table)]
                )
                for part, own in parts:
                    part[depth].load_state_dict({"weight": own[:-1].T, "bias": own[-1]})


def _tempered(losses: Tensor) -> Tensor:
    """One frame in twenty is so ambiguous that it holds half the loss, and drowns out the rest."""
    return torch.lerp((1 + KNEE) * torch.log1p(losses / KNEE), losses, PLAINLY)


def _drift(own: Tensor, theirs: Tensor) -> Tensor:
    """Cross-entropy lets sure odds move far, yet each look reads the last one's."""
    return STEADILY * (own.clamp(-FAR, FAR) - theirs.clamp(-FAR, FAR)).square().mean()


def _take(array: np.ndarray, dtype: torch.dtype = torch.float32) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(array)).to(dtype)


def _units(name: str, table: np.ndarray) -> np.ndarray:
    """What takes each row of a layer from training's units to the engine's."""
    units = np.ones((table.shape[-2], 1), np.float32)
    units[-1] = 1 if name in ("verdict", "context") else UNIT
    return units * (EIGHTHS / UNIT if table.shape[-1] == 2 else 1)


def _active(state: Tensor) -> Tensor:
    return nn.functional.hardtanh(state, 0, ACTIVE / UNIT)


def _table(layer: nn.Module) -> Tensor:
    return torch.vstack([layer.weight.T, layer.bias])
