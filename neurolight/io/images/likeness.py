"""Whether planes show one specimen at successive depths, or unrelated fields.

A microscope blurs along z, so a slice repeats some of its neighbour's detail, and more of it
than of a distant slice's. Unrelated fields share only what all of them have, such as lighting.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from neurolight.arrays import Volume
from neurolight.io.images.views import View

_PAIRS = 7
_LEAST_SIDE, _MOST_SIDE = 32, 512
_FINE, _COARSE = 1.5, 8.0
"""Detail is what lies between these two blurs, in pixels: above noise, and below lighting."""

_LEAST_SIGNAL = 0.3
_PLAINLY_ALIKE = 0.5
_SIGNIFICANT = 4.0


class _Detail(NamedTuple):
    """A plane's detail as a spectrum of norm 1, and the share of it that is not noise."""

    spectrum: Volume
    signal: float


def are_unrelated(planes: View) -> bool:
    """True only on evidence. Planes of noise, blank ones and tiny ones give none."""
    count, *sides = planes.shape
    if len(sides) < 2 or min(sides) < _LEAST_SIDE:
        return False

    @cache
    def detail(z: int) -> _Detail:
        margin = sides[0] // 8  # where scale bars and captions are burnt in
        rows = slice(margin, sides[0] - margin)
        return _detail(planes[slice(z, z + 1), rows, slice(0, sides[1])][0])

    starts = np.unique(np.linspace(0, count - 2, _PAIRS).round().astype(int)).tolist()
    unlike, nears, fars = 0, [], []
    for number, z in enumerate(sorted(starts, key=lambda z: abs(z - count / 2))):
        own, neighbour = detail(z), detail(z + 1)
        if (signal := min(own.signal, neighbour.signal)) > _LEAST_SIGNAL:
            near, chance = _correlation(own, neighbour)
            distant = max((*starts, count - 1), key=lambda other: abs(other - z - 0.5))
            far = _correlation(own, detail(distant))[0] if count > 2 else 0
            unlike += near < _PLAINLY_ALIKE * signal
            nears.append(near / chance)
            fars.append(far / chance)
        # A large stack's planes are slow to read, so stop once most pairs have spoken for it.
        if number + 1 - unlike > len(starts) / 2:
            return False
    excess = np.median(nears) - max(np.median(fars), 0)
    return bool(excess * np.sqrt(len(nears)) < _SIGNIFICANT)


def _detail(plane: Volume) -> _Detail:
    bins = [-(-side // _MOST_SIDE) for side in plane.shape]
    rows, columns = (side // by for side, by in zip(plane.shape, bins, strict=True))
    blocks = plane[: rows * bins[0], : columns * bins[1]].reshape(rows, bins[0], columns, bins[1])
    pixels = np.nan_to_num(blocks.mean(axis=(1, 3), dtype=float), posinf=0, neginf=0)
    pixels = np.sqrt(pixels - pixels.min())  # so that one soma does not outweigh the neurites
    pixels -= gaussian_filter(pixels, _COARSE)
    # Two grids with no row or column in common share the specimen, but no noise and no stripes.
    grids = np.zeros((2, rows, columns))
    grids[0, ::2, ::2], grids[1, 1::2, 1::2] = pixels[::2, ::2], pixels[1::2, 1::2]
    whole, even, odd = (_unit(gaussian_filter(one, _FINE)) for one in (pixels, *grids))
    return _Detail(fft.fft2(whole, norm="ortho"), float((even * odd).sum()))


def _unit(pixels: Volume) -> Volume:
    centred = pixels - pixels.mean()
    return centred / (np.linalg.norm(centred) or 1)


def _correlation(one: _Detail, other: _Detail) -> tuple[float, float]:
    """As they lie, and its spread over all shifts, which is what chance gives."""
    product = one.spectrum * other.spectrum.conj()
    return float(product.sum().real), float(np.linalg.norm(product)) or 1
