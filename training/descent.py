"""How a loss changes the weights."""

# mypy: allow-subclassing-any

import math

import torch
from torch import Tensor, nn

MOMENTUM, DECAY = 0.95, 0.03
QUINTIC, ROUNDS = (3.4445, -4.775, 2.0315), 5  # Keller Jordan's, for Newton-Schulz
LIKE_ADAM = 0.2  # the root mean square of a step, so that one rate serves both


def falling(done: float) -> float:
    """The share of the full rate: half a cosine, down to a hundredth."""
    return 0.01 + 0.99 * math.cos(done * math.pi / 2) ** 2


class Descent:
    """Muon for the hidden layers' weights, and Adam for the rest."""

    def __init__(self, network: nn.Module, tether: float) -> None:
        """With a `tether`, weights decay that fast towards what they are now, and not to zero."""
        free = [each for each in network.parameters() if each.requires_grad]
        matrices = [each for each in free if each.ndim == 2 and len(each) > 2]
        rest = [each for each in free if each.ndim < 2 or len(each) <= 2]
        self.network = network
        self.optimisers = [Muon(matrices, tether), torch.optim.Adam(rest, fused=True)]

    def step(self, loss: Tensor, rate: float) -> None:
        self.network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(self.network.parameters(), 2)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()


class Muon(torch.optim.Optimizer):
    """Nesterov momentum, with each matrix's step made nearly orthogonal.

    PyTorch's own works in bfloat16, which many CPUs only emulate, and slowly.
    """

    def __init__(self, matrices: list[Tensor], tether: float) -> None:
        super().__init__(matrices, {"lr": 0, "decay": tether or DECAY})
        self.homes = {matrix: matrix.data * bool(tether) for matrix in matrices}

    def step(self) -> None:
        (group,) = self.param_groups
        for shape in dict.fromkeys(matrix.shape for matrix in group["params"]):
            alike = [matrix for matrix in group["params"] if matrix.shape == shape]
            steps = _orthogonal(torch.stack([self._direction(matrix) for matrix in alike]))
            size = group["lr"] * LIKE_ADAM * max(shape) ** 0.5
            for matrix, step in zip(alike, steps, strict=True):
                matrix.data.lerp_(self.homes[matrix], group["lr"] * group["decay"])
                matrix.data.sub_(step, alpha=size)

    def _direction(self, matrix: Tensor) -> Tensor:
        mean = self.state[matrix].setdefault("mean", torch.zeros_like(matrix.data))
        return matrix.grad.lerp(mean.lerp_(matrix.grad, 1 - MOMENTUM), MOMENTUM)


def _orthogonal(stack: Tensor) -> Tensor:
    if stack.shape[1] > stack.shape[2]:
        return _orthogonal(stack.mT).mT
    (a, b, c), stack = QUINTIC, stack / (stack.norm(dim=(1, 2), keepdim=True) + 1e-7)
    for _ in range(ROUNDS):
        square = stack @ stack.mT
        stack = stack.baddbmm(square.baddbmm(square, square, beta=b, alpha=c), stack, beta=a)
    return stack
