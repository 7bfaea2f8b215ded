"""Batch norms folded into the convolutions before them, for prediction."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from torch import nn
from torch.nn.utils import fuse_conv_bn_eval

_PAIRS = {(nn.Conv2d, nn.BatchNorm2d), (nn.Conv3d, nn.BatchNorm3d)}


@contextmanager
def folded_norms(network: nn.Module) -> Iterator[None]:
    """Spare a pass over each feature map. Afterwards the network is as it was.

    Only neighbours in a plain `nn.Sequential` are known to follow each other, and only in
    evaluation mode is a norm a fixed scale and offset.
    """
    pairs: list[tuple[nn.Sequential, int, Any, Any]] = [
        (chain, place, conv, norm)
        for chain in network.modules()
        if isinstance(chain, nn.Sequential) and type(chain).forward is nn.Sequential.forward
        for place, (conv, norm) in enumerate(pairwise(chain))
        if (type(conv), type(norm)) in _PAIRS and _is_fixed(conv, norm)
    ]
    try:
        for chain, place, conv, norm in pairs:
            chain[place], chain[place + 1] = fuse_conv_bn_eval(conv, norm), nn.Identity()
        yield
    finally:
        for chain, place, conv, norm in pairs:
            chain[place], chain[place + 1] = conv, norm


def _is_fixed(conv: nn.Module, norm: nn.Module) -> bool:
    """A hook may watch a layer or remake its weight, as that of `spectral_norm` does."""
    is_live = any(m.training or m._forward_hooks or m._forward_pre_hooks for m in (conv, norm))
    return not is_live and norm.running_mean is not None
