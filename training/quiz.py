"""Side questions that are asked in training alone.

A verdict is one bit, which is little to learn a frame's likeness from. So each witness must also
tell whether it is noise, and the verdict and the context must tell how their frame was made.
"""

# mypy: allow-subclassing-any

from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.nn.functional import smooth_l1_loss

from training.lessons import DENSITIES
from training.simulator import TRAITS

RARE = -4.0  # the log odds of a trait, at first
OF_TRAITS, OF_DENSITY = 0.1, 0.2  # the weights of these questions, against a witness's


class Quiz(nn.Module):
    def __init__(self, testimony: int, thoughts: int) -> None:
        """The widths of what a witness says, and of the verdict's and the context's last layer."""
        super().__init__()
        self.witness = nn.Linear(testimony, 1)
        self.frame = nn.ModuleList(nn.Linear(thoughts, len(TRAITS) + DENSITIES) for _ in range(2))
        for head in self.frame:
            head.bias.data[: len(TRAITS)] = RARE

    def of_witnesses(self, testimony: Tensor, stakes: Tensor) -> Tensor:
        """Stakes of zero mark the seats that were left empty."""
        odds = 2 * self.witness(testimony.float())[..., 0]
        return cross_entropy(odds, (stakes > 0).float(), (stakes != 0).float())

    def of_frames(self, thoughts: list[Tensor], traits: Tensor, densities: Tensor) -> Tensor:
        loss = traits.new_zeros(())
        for head, own in zip(self.frame, thoughts, strict=True):
            odds, guesses = head(own.float()).split([len(TRAITS), DENSITIES], 1)
            loss = loss + OF_TRAITS * cross_entropy(odds, traits, reduction="sum")
            loss = loss + OF_DENSITY * smooth_l1_loss(guesses, densities, reduction="sum")
        return loss / len(traits)
