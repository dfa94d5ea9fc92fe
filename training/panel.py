"""The witnesses of a batch of lessons, as the verdict and the context hear them."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from unsalt.detection.model import UNIT

SEATS = 64  # witnesses that stand for all in training


@dataclass(frozen=True)
class Panel:
    features: Tensor  # (frame, witness, feature)
    stakes: Tensor  # (frame, witness)
    shares: Tensor  # (frame, group, witness)
    summary: Tensor  # (frame, count)

    @classmethod
    def of(cls, batch: np.ndarray) -> "Panel":
        names = "witnesses", "stakes", "shares", "summary"
        return cls(*(torch.from_numpy(np.ascontiguousarray(batch[name])) for name in names))

    def __getitem__(self, frames: Tensor) -> "Panel":
        return Panel(*(each[frames] for each in vars(self).values()))

    def shaken(self) -> "Panel":
        """With the shares changed at random, so that they are not learnt by heart."""
        jolts = torch.rand(self.shares.shape).add_(0.2).square_()
        return replace(self, shares=_whole(self.shares * jolts))

    def thinned(self) -> "Panel":
        """A priority sample: large shares keep their seats, and small ones stand for each other."""
        sizes = self.shares.sum(1) + 1e-9
        priorities, order = (sizes / (1 - torch.rand(sizes.shape))).topk(SEATS + 1)
        shares = self.shares * (priorities[:, SEATS:] / sizes).clamp(min=1)[:, None]
        seats = torch.arange(len(order))[:, None], order[:, :SEATS]
        return Panel(
            self.features[seats], self.stakes[seats], _whole(shares.mT[seats].mT), self.summary
        )

    def hear(self, testimony: Tensor) -> Tensor:
        """What the verdict and the context are told of each frame."""
        return torch.cat([(self.shares @ testimony).flatten(1), self.summary / UNIT], 1)


def _whole(shares: Tensor) -> Tensor:
    return shares / (shares.sum(2, keepdim=True) + 1e-9)
