"""A loss on a network's encoder output, beside the one on its logits."""

from abc import ABC, abstractmethod

from torch import Tensor, nn


class AuxiliaryLoss(nn.Module, ABC):
    """Shapes the encoder in training, and has no part in prediction.

    Attributes:
        figures: What the last call measured, by name, for the logs.
    """

    def __init__(self) -> None:
        super().__init__()
        self.figures: dict[str, Tensor] = {}

    def attach(self, code_channels: int) -> None:
        """Make the layers that depend on the network. It is called once, before training."""

    @abstractmethod
    def forward(
        self,
        code: Tensor,
        logits: Tensor,
        label: Tensor,
        ignore: Tensor | None = None,
        *,
        progress: float = 0.0,
    ) -> Tensor:
        """The loss of a batch, a float32 scalar.

        Args:
            code: The bottleneck's features, which are the encoder's output, (N, C, *coarser space).
            logits: (N, 1 or 2, *space). `label` and `ignore` are as for `Loss`.
            progress: The share of the run's steps that is done.
        """
