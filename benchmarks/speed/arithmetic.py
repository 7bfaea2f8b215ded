"""Single layers, forward and backward."""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor, nn

from benchmarks.speed.timing import Bench, Row
from neurolight.networks import DWT3d, IDWT3d, fast_layout, has_bfloat16, to_fast_layout
from neurolight.networks.packing import packed_channels
from neurolight.runs.heap import reused_memory

CUBES = {(16, 64, 64): 32, (32, 128, 128): 4, (32, 256, 256): 1}
"""With batch sizes that give each as many voxels, so that the caches favour none."""


def convolutions(bench: Bench) -> Iterator[Row]:
    """The peer is as many useful operations at the rate of a large matrix product."""
    dtype = _fast_dtype()
    for channels, cube in (
        (4, (16, 64, 64)),
        (8, (8, 32, 32)),
        (16, (16, 64, 64)),
        (64, (4, 16, 16)),
    ):
        layer = to_fast_layout(nn.Conv3d(channels, channels, 3, padding=1)).to(dtype)
        x = _features(4, channels, cube).to(dtype, memory_format=fast_layout(5))
        step = partial(_there_and_back, layer, x.requires_grad_())
        step()
        (ours,) = bench.race(step)
        operations, rate = 3 * 2 * 27 * channels * x.numel(), matrix_rate(bench)
        note = f"{operations / ours.seconds / 1e9:.0f} of {rate / 1e9:.0f} GFLOP/s"
        yield Row(f"Convolution of {channels} channels", ours.seconds, operations / rate, note)


def matrix_rate(bench: Bench) -> float:
    """Operations a second in a large matrix product."""
    matrix = torch.randn(2048, 2048, dtype=_fast_dtype())
    (product,) = bench.race(partial(torch.mm, matrix, matrix))
    return 2 * len(matrix) ** 3 / product.seconds


def wavelets(bench: Bench) -> Iterator[Row]:
    """WaveUNet's first level in float32, each side in the layout that suits it."""
    for cube, batch in CUBES.items():
        x = _features(batch, 4, cube).requires_grad_()
        channels_last = x.detach().contiguous(memory_format=fast_layout(5)).requires_grad_()
        for name in "haar", "db4":
            step = partial(_our_transform, channels_last, name)
            with reused_memory():
                step()
                ours, peer = bench.race(step, partial(_ptwt_transform, x, name))
            error = _disagreement(x.detach(), name, ours.output, peer.output)
            each, theirs = (1e9 * side.seconds / x.numel() for side in (ours, peer))
            note = f"{each:.0f} ns a voxel, the peer {theirs:.0f}; results within {error:.0e}"
            case = f"DWT and IDWT, {name}, {' x '.join(map(str, cube))}"
            yield Row(case, ours.seconds, peer.seconds, note, error < 1e-4)


def _fast_dtype() -> torch.dtype:
    return torch.bfloat16 if has_bfloat16("cpu") else torch.float32


def _disagreement(x: Tensor, name: str, ours: list[Tensor], theirs: list[Tensor]) -> float:
    """ptwt pads the borders, and for db4 takes the other sample of each pair."""
    shift, margin = (0, 0) if name == "haar" else (-1, 2)
    low = DWT3d(name).low_band(x.roll((shift,) * 3, (2, 3, 4)))
    inner = theirs[0][(..., *(slice(margin, margin + n) for n in low.shape[2:]))]
    pairs = zip([low, *ours[1:]], [inner, *theirs[1:]], strict=True)
    return max(float(((a - b).abs().max() / b.abs().max()).detach()) for a, b in pairs)


def _features(batch: int, channels: int, cube: tuple[int, ...]) -> Tensor:
    return torch.randn(batch, channels, *cube, generator=torch.Generator().manual_seed(0))


def _there_and_back(layer: nn.Module, x: Tensor) -> None:
    with packed_channels():
        y = layer(x)
    torch.autograd.grad(y, [x, *layer.parameters()], x.detach())


def _our_transform(x: Tensor, name: str) -> list[Tensor]:
    low, high = DWT3d(name)(x)
    y = IDWT3d(name)(low, high)
    return [low, y, *torch.autograd.grad(y, x, x.detach())]


def _ptwt_transform(x: Tensor, name: str) -> list[Tensor]:
    import ptwt  # other cases import this module, and need no such peer

    bands = ptwt.wavedec3(x, name, level=1, mode="periodic")
    y = ptwt.waverec3(bands, name)
    return [bands[0], y, *torch.autograd.grad(y, x, x.detach())]
