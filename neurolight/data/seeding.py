"""The global generators, and first weights that the arms of one seed share."""

import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from zlib import crc32

import numpy as np
import torch
from lightning.pytorch.utilities.seed import isolate_rng
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

_DRAWS = (
    Tensor.uniform_,
    Tensor.normal_,
    nn.init.uniform_,
    nn.init.normal_,
    nn.init.kaiming_uniform_,
)
"""torch's other uniform and normal initialisers reach a `TorchFunctionMode` as the first two."""


def seed_generators(seed: int) -> None:
    """Seed those of Python, NumPy and torch's CPU. `seed_everything` would set variables too."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.default_generator.manual_seed(seed)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed them for a while, and leave them as they were."""
    with isolate_rng(include_cuda=False):
        seed_generators(seed)
        yield


@dataclass(frozen=True, eq=False)
class _Draw:
    """The random values that a tensor was filled with, and the call that drew them."""

    values: Tensor
    func: Callable[..., Any]
    args: Sequence[Any]
    kwargs: dict[str, Any]

    def again(self, seed: int) -> Tensor:
        values, generator = torch.empty_like(self.values), torch.Generator().manual_seed(seed)
        self.func(values, *self.args, **self.kwargs | {"generator": generator})
        return values

    def is_in(self, weights: Tensor) -> bool:
        """Whether they are still these values, but for some that are set to one constant."""
        is_alike = (weights.shape, weights.dtype) == (self.values.shape, self.values.dtype)
        return is_alike and len(weights[weights != self.values].unique()) <= 1


class RecordedDraws(TorchFunctionMode):
    """A context that notes which weights a constructor draws at random, and in what way.

    Constructors draw from one stream, so a further layer changes the weights of all later ones.
    `redraw` undoes that without knowing any network's own way of initialising.
    """

    def __init__(self) -> None:
        super().__init__()
        # By address. Each tensor is held, so that no other is given its memory.
        self._draws: dict[int, tuple[Tensor, _Draw]] = {}

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: Any,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        kwargs = kwargs or {}
        output = func(*args, **kwargs)
        if func in _DRAWS and kwargs.get("generator") is None:
            values = output.detach().clone(memory_format=torch.contiguous_format)
            settings = {name: x for name, x in kwargs.items() if name != "tensor"}
            self._note(output, _Draw(values, func, args[1:], settings))
        elif func in (Tensor.to, Tensor.clone, Tensor.copy_):
            source = [*args, *kwargs.values()][1 if func is Tensor.copy_ else 0]
            self._note(output, self._draw_of(source))
        return output

    def redraw(self, module: nn.Module, seed: int) -> None:
        """Draw each random parameter again as it was drawn, from the seed and its name alone.

        Parameters that were loaded or computed stay as they are, and copies stay copies.
        """
        names: dict[_Draw, str] = {}
        for name, parameter in module.named_parameters():
            if (draw := self._draw_of(parameter)) and draw.is_in(weights := parameter.detach()):
                key = [seed, crc32(names.setdefault(draw, name).encode())]
                values = draw.again(int(np.random.SeedSequence(key).generate_state(1)[0]))
                weights.copy_(torch.where(weights == draw.values, values, weights))

    def _note(self, tensor: Tensor, draw: _Draw | None) -> None:
        if (address := _address(tensor)) and draw:
            self._draws[address] = tensor.detach(), draw
        else:
            self._draws.pop(address, None)

    def _draw_of(self, tensor: Any) -> _Draw | None:
        noted = self._draws.get(_address(tensor))
        return noted[1] if noted else None


def _address(tensor: Any) -> int:
    """0 for all but a dense tensor in the CPU's memory."""
    is_plain = type(tensor) in (Tensor, nn.Parameter) and tensor.layout == torch.strided
    return tensor.data_ptr() if is_plain and tensor.is_cpu else 0
