"""An encoder's starting weights, from a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import torch
from torch import Tensor, nn

from neurolight.errors import InputError

wants_pretrained = ContextVar("wants_pretrained", default=True)


@contextmanager
def without_pretrained() -> Iterator[None]:
    """Build networks whose weights a checkpoint will replace, and so need no hub or file."""
    token = wants_pretrained.set(False)
    try:
        yield
    finally:
        wants_pretrained.reset(token)


def load_encoder(encoder: nn.Module, path: Path) -> None:
    """Fill every weight of `encoder` from a classifier's, as torchvision, timm or smp save them."""
    saved = {_plain_name(name): value for name, value in _read(path).items()}
    state = encoder.state_dict()
    for name, own in state.items():
        value = saved.get(_plain_name(name), own if name.endswith("batches_tracked") else None)
        if (
            value is not None
            and value.ndim == own.ndim == 4
            and value.shape[1] == 3 != own.shape[1]
        ):
            # Summing the first kernels over red, green and blue keeps their response to grey.
            value = value.sum(dim=1, keepdim=True).repeat(1, own.shape[1], 1, 1) / own.shape[1]
        if value is None or value.shape != own.shape:
            raise InputError(
                f"{path}: has no {name.removeprefix('model.')} of shape {tuple(own.shape)}; "
                "give the weights of the encoder that model.network.encoder names"
            )
        state[name] = value
    encoder.load_state_dict(state)


def _read(path: Path) -> dict[str, Tensor]:
    from safetensors.torch import load_file

    if not path.is_file():
        raise InputError(f"{path}: no such file; model.network.weights is imagenet, null or a file")
    try:
        if path.suffix == ".safetensors":
            return load_file(path)
        saved = torch.load(path, map_location="cpu", weights_only=True)
        return dict(saved.get("state_dict", saved))
    except Exception as error:  # the two readers share no error for bad bytes
        raise InputError(f"{path}: is damaged, or holds more than a state dict") from error


def _plain_name(name: str) -> str:
    """Without what wrappers put in front, and the same whether timm has flattened it or not."""
    return name.removeprefix("module.").removeprefix("model.").replace(".", "_")
