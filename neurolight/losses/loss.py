"""The bases of all losses: on the logits, and on the encoder's output."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from neurolight.errors import InputError


def foreground_logit(logits: Tensor) -> Tensor:
    """The log-odds of foreground in float32, (N, 1, *space), from logits (N, 1 or 2, *space).

    Its sigmoid is the foreground probability: for two channels, the softmax's second.
    """
    if logits.ndim < 3 or logits.shape[1] not in (1, 2):
        raise InputError(
            f"logits of shape {tuple(logits.shape)} are not (N, 1 or 2, *space); "
            "give the network 1 or 2 output channels"
        )
    if logits.shape[1] == 1:
        return logits.float()
    background, foreground = logits.float().unbind(1)
    return (foreground - background).unsqueeze(1)


class Loss(nn.Module, ABC):
    """A loss for foreground against background. A subclass writes `compute`."""

    def forward(self, logits: Tensor, label: Tensor, ignore: Tensor | None = None) -> Tensor:
        """The loss of a batch, a float32 scalar.

        Args:
            logits: (N, 1 or 2, *space), in 2D or 3D.
            label: 1 on foreground and 0 elsewhere, (N, 1, *space).
            ignore: True on the voxels that do not count, (N, 1, *space).
        """
        logit = foreground_logit(logits)
        for name, mask in (("label", label), ("ignore mask", ignore)):
            if mask is not None and mask.shape != logit.shape:
                raise InputError(
                    f"the {name} has shape {tuple(mask.shape)} and the logits "
                    f"{tuple(logits.shape)}; give it the shape {tuple(logit.shape)}"
                )
        counted = torch.ones_like(logit) if ignore is None else ignore.logical_not().float()
        with torch.autocast(logits.device.type, enabled=False):
            return self.compute(logit, label.float() * counted, counted)

    @abstractmethod
    def compute(self, logit: Tensor, label: Tensor, counted: Tensor) -> Tensor:
        """The loss from three float32 tensors of shape (N, 1, *space).

        Args:
            logit: The log-odds of foreground.
            label: 1 on the foreground that counts, else 0.
            counted: 0 on ignored voxels, else 1.
        """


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
