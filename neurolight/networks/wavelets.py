"""The 3D discrete wavelet transform and its inverse, as differentiable layers.

Along one axis the periodic transform is a square matrix, which PyWavelets gives when it
transforms the identity. So borders, and filters longer than the axis, need no code here.
Haar's filters stay within blocks of 2x2x2 voxels, which allows a shorter way.
Inside this module volumes are (N, z, y, x, C), the order in memory of `channels_last_3d`.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pywt
import torch
from scipy.linalg import hadamard
from torch import Tensor, nn

from neurolight.errors import InputError, suggest
from neurolight.networks.separable import BandedMatrix, along_each_axis

_Step = Literal["forward", "low", "inverse"]

_HAAR = (hadamard(8) * 8**-0.5).tolist()
_WORDS = {4: torch.int32, 8: torch.int64, 16: torch.complex128}


class _WaveletLayer(nn.Module):
    def __init__(self, wavelet: str = "haar") -> None:
        super().__init__()
        self.wavelet = _pywavelets_name(wavelet)
        self._is_haar = pywt.Wavelet(self.wavelet).dec_len == 2

    def extra_repr(self) -> str:
        return repr(self.wavelet)

    def _matrices(self, volume: Tensor, step: _Step) -> list[BandedMatrix]:
        # An export traces with tensors that hold no data; they must not enter the cache.
        make = _matrix.__wrapped__ if torch.compiler.is_exporting() else _matrix
        return [
            make(self.wavelet, int(n), step, volume.dtype, volume.device) for n in volume.shape[1:4]
        ]


class DWT3d(_WaveletLayer):
    """One level of `pywt.dwtn(mode="periodization")` on each channel, in the input's dtype.

    Args:
        wavelet: A PyWavelets name such as haar, db4 or bior2.2 (also spelt ch2.2).
    """

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Split (N, C, z, y, x) into a low band of half the size and seven high bands.

        The high bands are (7, N, C, z/2, y/2, x/2), in the order aad, ada, add, daa, dad, dda,
        ddd: a for low-pass and d for high-pass, along z, y and x.
        """
        volume = _even_volume(x)
        if self._is_haar:
            bands = _haar(_corners(volume))
        else:
            n, depth, height, width, c = volume.shape
            octants = along_each_axis(volume, self._matrices(volume, "forward"))
            octants = octants.view(n, 2, depth // 2, 2, height // 2, 2, width // 2, c)
            bands = octants.permute(1, 3, 5, 0, 2, 4, 6, 7).flatten(0, 2)
        low, high = bands.split_with_sizes([1, 7])
        return low.squeeze(0).movedim(-1, 1), high.movedim(-1, 2)

    def low_band(self, x: Tensor) -> Tensor:
        """The low band alone, for less work."""
        volume = _even_volume(x)
        if self._is_haar:
            return (_corners(volume).sum(0) * 8**-0.5).movedim(-1, 1)
        return along_each_axis(volume, self._matrices(volume, "low")).movedim(-1, 1)


class IDWT3d(_WaveletLayer):
    """The inverse of `DWT3d`, exact at the borders too.

    Args:
        wavelet: A PyWavelets name such as haar, db4 or bior2.2 (also spelt ch2.2).
    """

    def forward(self, low: Tensor, high: Tensor) -> Tensor:
        """Join a low band (N, C, z, y, x) and high bands (7, N, C, z, y, x) at twice the size."""
        if low.ndim != 5 or high.shape != (7, *low.shape):
            raise InputError(
                f"bands of shapes {tuple(low.shape)} and {tuple(high.shape)} do not belong "
                "together; give (N, C, z, y, x) and (7, N, C, z, y, x)"
            )
        n, c, depth, height, width = low.shape
        bands = torch.cat([low.movedim(1, -1).unsqueeze(0), high.movedim(2, -1)])
        shape, octants = (n, 2 * depth, 2 * height, 2 * width, c), (2, 2, 2, *bands.shape[1:])
        if self._is_haar:
            blocks = _permuted(_haar(bands).view(octants), (3, 4, 0, 5, 1, 6, 2, 7))
            return blocks.reshape(shape).movedim(-1, 1)
        volume = bands.view(octants).permute(3, 0, 4, 1, 5, 2, 6, 7).reshape(shape)
        return along_each_axis(volume, self._matrices(volume, "inverse")).movedim(-1, 1)


def _corners(volume: Tensor) -> Tensor:
    """The eight corners of each block of 2x2x2 voxels, as (8, N, z/2, y/2, x/2, C)."""
    n, depth, height, width, c = volume.shape
    blocks = volume.reshape(n, depth // 2, 2, height // 2, 2, width // 2, 2, c)
    return _permuted(blocks, (2, 4, 6, 0, 1, 3, 5, 7)).flatten(0, 2)


def _permuted(x: Tensor, order: Sequence[int]) -> Tensor:
    """Only a CPU's copy is slow. A compiler cannot trace ours, and MPS lacks its widest type."""
    is_plain = torch.compiler.is_compiling() or not x.is_cpu
    return x.permute(*order) if is_plain else _Permuted.apply(x, order)


class _Permuted(torch.autograd.Function):
    """A copy in another order of the axes, of which the channels stay last.

    A few channels are moved as one wide number, or the copy's innermost loop would be that short.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, order: Sequence[int]) -> Tensor:
        ctx.order = order
        wide = _WORDS.get(x.shape[-1] * x.element_size())
        is_aligned = x.stride(-1) == 1 and not any(
            n % x.shape[-1] for n in (*x.stride()[:-1], x.storage_offset())
        )
        if wide is None or not is_aligned:
            return x.permute(*order).contiguous()
        return x.view(wide).permute(*order).contiguous().view(x.dtype)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return _Permuted.apply(gradient, np.argsort(ctx.order).tolist()), None


def _haar(corners: Tensor) -> Tensor:
    """The eight corners of each block, (8, ...), to its eight bands. It is its own inverse."""
    is_traced = torch.compiler.is_compiling()
    matrix = corners.new_tensor(_HAAR) if is_traced else _haar_matrix(corners.dtype, corners.device)
    with torch.autocast(corners.device.type, enabled=False):
        return (matrix @ corners.flatten(1)).view(corners.shape)


@lru_cache
def _haar_matrix(dtype: torch.dtype, device: torch.device) -> Tensor:
    """It is kept, since a copy to a GPU makes the host wait."""
    with torch.inference_mode(False):
        return torch.tensor(_HAAR, dtype=dtype, device=device)


@lru_cache(maxsize=256)
def _matrix(
    wavelet: str, n: int, step: _Step, dtype: torch.dtype, device: torch.device
) -> BandedMatrix:
    """The transform of `n` samples into n/2 low and then n/2 high coefficients, or back."""
    identity = np.eye(n)
    if step == "inverse":
        matrix = pywt.idwt(*np.split(identity, 2), wavelet, "periodization", axis=0)
    else:
        low, high = pywt.dwt(identity, wavelet, "periodization", axis=0)
        matrix = low if step == "low" else np.vstack([low, high])
    return BandedMatrix.of(matrix, dtype, device)


def _even_volume(x: Tensor) -> Tensor:
    if x.ndim != 5 or not x.is_floating_point():
        raise InputError(
            f"the wavelet transform cannot take {x.dtype} of shape {tuple(x.shape)}; "
            "give floats of shape (N, C, z, y, x)"
        )
    if any(n % 2 for n in x.shape[2:]):
        raise InputError(
            f"the wavelet transform needs even sides, not {tuple(x.shape[2:])}; "
            f"pad to {tuple(n + n % 2 for n in x.shape[2:])}"
        )
    return x.movedim(1, -1)


def _pywavelets_name(wavelet: str) -> str:
    if wavelet == "dmey":
        raise InputError(
            "the wavelet 'dmey' only approximates Meyer's and does not invert exactly; "
            "use a long orthogonal one such as 'sym20'"
        )
    names = {name: name for name in pywt.wavelist(kind="discrete") if name != "dmey"}
    names |= {name.replace("bior", "ch"): name for name in pywt.wavelist("bior")}
    if wavelet not in names:
        raise InputError(f"{wavelet!r} is not a discrete wavelet; {suggest(wavelet, names)}")
    return names[wavelet]
