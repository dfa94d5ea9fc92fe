"""The Muon optimiser. PyTorch's own works in bfloat16, which many CPUs only emulate, and slowly."""

# mypy: allow-subclassing-any

import torch
from torch import Tensor

MOMENTUM = 0.95
QUINTIC, ROUNDS = (3.4445, -4.775, 2.0315), 5  # Keller Jordan's, for Newton-Schulz
LIKE_ADAM = 0.2  # the root mean square of a step, so that one rate serves both


class Muon(torch.optim.Optimizer):
    """Nesterov momentum, with each matrix's step made nearly orthogonal."""

    def __init__(self, matrices: list[Tensor], rate: float, decay: float) -> None:
        super().__init__(matrices, {"lr": rate, "decay": decay})

    def step(self) -> None:
        (group,) = self.param_groups
        for matrix in group["params"]:
            mean = self.state[matrix].setdefault("mean", torch.zeros_like(matrix.data))
            direction = matrix.grad.lerp(mean.lerp_(matrix.grad, 1 - MOMENTUM), MOMENTUM)
            size = group["lr"] * LIKE_ADAM * max(matrix.shape) ** 0.5
            matrix.data.mul_(1 - group["lr"] * group["decay"]).sub_(size * _orthogonal(direction))


def _orthogonal(matrix: Tensor) -> Tensor:
    if len(matrix) > len(matrix.T):
        return _orthogonal(matrix.T).T
    (a, b, c), matrix = QUINTIC, matrix / (matrix.norm() + 1e-7)
    for _ in range(ROUNDS):
        square = matrix @ matrix.T
        matrix = a * matrix + (b * square + c * square @ square) @ matrix
    return matrix
