"""The 3D discrete wavelet transform and its inverse, as differentiable layers."""

from functools import lru_cache

import numpy as np
import pywt
import torch
from torch import Tensor, nn

from neurolight.errors import InputError, suggest


def wavelet_name(name: str) -> str:
    """PyWavelets' name of a wavelet that inverts exactly; Cohen's `chX.Y` is its `biorX.Y`."""
    known = {name: name for name in pywt.wavelist(kind="discrete")}
    known |= {name.replace("bior", "ch"): name for name in pywt.wavelist("bior")}
    if name not in known:
        raise InputError(f"{name!r} is not a discrete wavelet; {suggest(name, known)}")
    return known[name]


@lru_cache(maxsize=256)
def _matrix(
    wavelet: str, n: int, inverse: bool, dtype: torch.dtype, device: torch.device
) -> Tensor:
    identity = np.eye(n)
    if inverse:
        matrix = pywt.idwt(*np.split(identity, 2), wavelet, "periodization", axis=0)
    else:
        matrix = np.vstack(pywt.dwt(identity, wavelet, "periodization", axis=0))
    with torch.inference_mode(False):
        return torch.tensor(matrix, dtype=dtype, device=device)


def _along(matrix: Tensor, x: Tensor, axis: int) -> Tensor:
    return (x.movedim(axis, -1) @ matrix.T).movedim(-1, axis)


class DWT3d(nn.Module):
    def __init__(self, wavelet: str = "haar") -> None:
        super().__init__()
        self.wavelet = wavelet_name(wavelet)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        for axis in (2, 3, 4):
            x = _along(_matrix(self.wavelet, x.shape[axis], False, x.dtype, x.device), x, axis)
        n, c, d, h, w = x.shape
        x = x.reshape(n, c, 2, d // 2, 2, h // 2, 2, w // 2).permute(2, 4, 6, 0, 3, 5, 7, 1)
        bands = x.flatten(0, 2).movedim(-1, 2)
        return bands[0], bands[1:]

    def low_band(self, x: Tensor) -> Tensor:
        for axis in (2, 3, 4):
            n = x.shape[axis]
            x = _along(_matrix(self.wavelet, n, False, x.dtype, x.device)[: n // 2], x, axis)
        return x.contiguous(memory_format=torch.channels_last_3d)


class IDWT3d(nn.Module):
    def __init__(self, wavelet: str = "haar") -> None:
        super().__init__()
        self.wavelet = wavelet_name(wavelet)

    def forward(self, low: Tensor, high: Tensor) -> Tensor:
        n, c, d, h, w = low.shape
        x = torch.cat([low[None], high]).reshape(2, 2, 2, n, c, d, h, w)
        x = x.permute(3, 4, 0, 5, 1, 6, 2, 7).reshape(n, c, 2 * d, 2 * h, 2 * w)
        for axis in (2, 3, 4):
            x = _along(_matrix(self.wavelet, x.shape[axis], True, x.dtype, x.device), x, axis)
        return x.contiguous(memory_format=torch.channels_last_3d)
