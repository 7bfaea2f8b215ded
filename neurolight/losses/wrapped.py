"""A loss of MONAI, smp, torch or the user, made to take our logits and ignore masks."""

import warnings
from collections.abc import Callable, Sequence
from copy import deepcopy

import torch
from torch import Tensor, nn

from neurolight.errors import InputError, describe_failure
from neurolight.losses.loss import Loss

_SURE = 20.0
"""The size of a logit whose sigmoid is 0 or 1 to within float32's rounding."""

_NOT_OF_LOGITS = nn.BCELoss, nn.NLLLoss, nn.MSELoss, nn.L1Loss, nn.SmoothL1Loss, nn.HuberLoss


def _two_classes(logit: Tensor) -> Tensor:
    return torch.cat([torch.zeros_like(logit), logit], dim=1)


_Form = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]

_FORMS: tuple[_Form, ...] = (
    lambda logit, label: (logit, label),
    lambda logit, label: (_two_classes(logit), label),
    lambda logit, label: (_two_classes(logit), label[:, 0].long()),
    lambda logit, label: (_two_classes(logit), torch.cat([1 - label, label], dim=1)),
)
"""The ways in which losses take their input and target: as one class, or as two."""


class WrappedLoss(Loss):
    """Calls `module(logits, target)` in the form that it takes, whatever the network's channels.

    The module sees an ignored voxel as background that is predicted with certainty. Neither the
    label nor the prediction there can then change the loss, and no gradient flows there.
    """

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module
        self._form: int | None = None

    def compute(self, logit: Tensor, label: Tensor, counted: Tensor) -> Tensor:
        form = self.find_form(logit.shape[2:]) if self._form is None else self._form
        logit = logit.masked_fill(counted == 0, -_SURE).contiguous()
        return self.module(*_FORMS[form](logit, label.contiguous())).float()

    def find_form(self, cube: Sequence[int]) -> int:
        """Choose the first form in which the module rates a right prediction above a wrong one."""
        name = type(self.module).__name__
        if any(map(_lacks_activation, self.module.modules())):
            raise InputError(
                f"model.loss: {name} is set to take probabilities, but networks give logits; "
                "set its sigmoid or from_logits to true"
            )
        if isinstance(self.module, _NOT_OF_LOGITS):
            raise InputError(
                f"model.loss: {name} cannot be used, as it does not read its input as logits; "
                "choose BCEWithLogitsLoss or CrossEntropyLoss"
            )
        label = torch.zeros(2, 1, *(min(side, 32) for side in cube))
        label[..., 1:4] = 1
        faults, complaints = [], []
        for form in _FORMS:
            with warnings.catch_warnings(record=True, action="always") as caught:
                faults.append(self._fault_in(form, label))
            complaints.append(len(caught))
        if all(faults):
            raise InputError(
                f"model.loss: {name} cannot be used as loss(logits, label): {faults[0]}; "
                "change its settings, or subclass neurolight.losses.Loss"
            )
        # MONAI only warns when it is given one channel and is set up for two.
        self._form = min(
            (n for n, fault in enumerate(faults) if not fault), key=complaints.__getitem__
        )
        return self._form

    def _fault_in(self, form: _Form, label: Tensor) -> str | None:
        module = deepcopy(self.module).cpu()
        try:
            with torch.random.fork_rng([]), torch.no_grad():
                right, wrong = (module(*form(sign * (label - 0.5), label)) for sign in (4, -4))
        except Exception as error:
            return describe_failure(error)
        if not (isinstance(right, Tensor) and right.ndim == 0):
            return "it does not return one number, as it would with the reduction 'mean'"
        return None if right < wrong else "it is no lower for a right prediction than a wrong one"


def head_weights(loss: Loss, count: int) -> list[float]:
    """They halve from head to head as in MONAI, unless a `DeepSupervisionLoss` sets them."""
    if isinstance(loss, WrappedLoss) and callable(own := getattr(loss.module, "get_weights", None)):
        return list(own(count))
    return [max(0.5**level, 0.0625) for level in range(count)]


def _lacks_activation(module: nn.Module) -> bool:
    """By the switches of MONAI's losses and of smp's."""
    switches = [getattr(module, name, None) for name in ("sigmoid", "softmax", "other_act")]
    is_raw = switches[0] is False and not any(switches)
    return is_raw or getattr(module, "from_logits", None) is False
