"""A volume times one banded matrix along each axis, in time linear in the number of voxels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor

_DENSE_SIDE = 64
_CPU_ROWS, _GPU_ROWS = 16, 128
"""The height of a block. On a GPU, a call costs more than many multiplications by zero."""


class _Block(NamedTuple):
    rows: slice
    columns: slice
    values: Tensor


@dataclass(frozen=True)
class BandedMatrix:
    """The blocks of a matrix that are not all zero, and those of its transpose."""

    blocks: list[_Block]
    transposed: list[_Block]

    @classmethod
    def of(cls, matrix: NDArray[np.float64], dtype: torch.dtype, device: torch.device) -> Self:
        return cls(_blocks(matrix, dtype, device), _blocks(matrix.T, dtype, device))


def along_each_axis(volume: Tensor, matrices: Sequence[BandedMatrix]) -> Tensor:
    """Multiply (N, z, y, x, C) by one matrix along each of z, y and x."""
    return _Separable.apply(volume, matrices)


class _Separable(torch.autograd.Function):
    """Autograd would hand back the gradient channels first, which slows every layer before."""

    @staticmethod
    def forward(ctx: Any, volume: Tensor, matrices: Sequence[BandedMatrix]) -> Tensor:
        ctx.matrices = matrices
        x = volume.movedim(-1, 1).contiguous()
        with torch.autocast(x.device.type, enabled=False):
            # Each product reads the last axis and writes it first, so three restore the order.
            for matrix in reversed(matrices):
                x = torch.unflatten(_product(matrix.blocks, x.flatten(1, 3).mT), 2, x.shape[1:4])
        return x

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        transposes = [BandedMatrix(matrix.transposed, matrix.blocks) for matrix in ctx.matrices]
        return _Separable.apply(gradient, transposes), None


def _product(blocks: Sequence[_Block], x: Tensor) -> Tensor:
    """The matrix times each of a batch of matrices."""
    if len(blocks) == 1:
        return torch.bmm(blocks[0].values.expand(len(x), -1, -1), x)
    product, written = x.new_empty(len(x), blocks[-1].rows.stop, x.shape[2]), None
    for rows, columns, values in blocks:
        beta, written = int(rows == written), rows
        if x.is_cpu:  # its batched product takes twice as long on slices
            for result, matrix in zip(product[:, rows], x[:, columns], strict=True):
                result.addmm_(values, matrix, beta=beta)
        else:
            product[:, rows].baddbmm_(values.expand(len(x), -1, -1), x[:, columns], beta=beta)
    return product


def _blocks(matrix: NDArray[np.float64], dtype: torch.dtype, device: torch.device) -> list[_Block]:
    """From the top down. A small matrix is one block, and so is one that is being exported."""
    height, (count, width) = _CPU_ROWS if device.type == "cpu" else _GPU_ROWS, matrix.shape
    places = [(slice(0, count), slice(0, width))]
    if width > max(2 * height, _DENSE_SIDE) and not torch.compiler.is_exporting():
        strips = [slice(top, min(top + height, count)) for top in range(0, count, height)]
        places = [
            (rows, columns)
            for rows in strips
            for (columns,) in ndimage.find_objects(ndimage.label(matrix[rows].any(axis=0))[0])
            or [(slice(0, 1),)]
        ]
    # A matrix first needed in a prediction must still serve in training.
    with torch.inference_mode(False):
        return [
            _Block(*place, torch.tensor(matrix[place].copy(), dtype=dtype, device=device))
            for place in places
        ]
