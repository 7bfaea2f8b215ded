"""DDeep3M+'s adaptive Hessian filter."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from skimage.filters import threshold_otsu

from neurolight.arrays import Float32Array, Floats, Indices, Mask, Spacing, Volume
from neurolight.errors import InputError
from neurolight.filters.background import Background, flatten
from neurolight.filters.curvature import eigenvalues, noise_gain, reach, smooth, tubeness
from neurolight.filters.fibres import Fibres
from neurolight.filters.noise import background_noise, masked_noise, tile_noise
from neurolight.filters.padding import padding_of
from neurolight.filters.regions import depths, label_voxels, mask_of, spans_of, thick_parts
from neurolight.filters.stacks import as_stack

_FINE_SCALES = (1.0, 1.4, 2.0)

# A level must clear so many standard deviations of noise, and such a share of a bright neurite.
_FAINT_SIGMAS, _FAINT_SHARE = 3.5, 0.15
_SURE_SIGMAS, _SURE_SHARE = 6.0, 0.2
_SHARP_SIGMAS = 4.5

_LOCAL_SLACK = 0.9
"""One tile's estimate of the noise is rough."""


_OCTAVES = 2
_WINDOW = 2.0
"""A window's radius in sigmas. A voxel takes the widest window that fits in the foreground."""

_SOMA_RADIUS = 4.0
"""The paper's T, in voxels along x."""

_LEAST_RESPONSE = 0.05
"""Low, so that a mask ends about where a neurite's profile turns concave, however bright it is."""

_HALF_STRONG = 3.0
"""Frangi's c for a faint neurite, in standard deviations of the noise round it."""

_DEEPEST_VOXEL = 3.1
"""A coarse z step goes with a long blur along z, which at the true spacing makes a tube a plate."""

_LONG = 3.0
"""Noise does not chain into a piece this many times the least length."""


class FixedLevels(NamedTuple):
    """The numbers of `Levels`, to filter one part of a volume by those of another."""

    scale: float
    noise: float
    bright: float
    curvature: float


@dataclass(frozen=True, eq=False)
class Levels:
    """A stack minus its background, and what stands out of it at one scale.

    Attributes:
        smoothed: `contrast` at this scale. The levels below refer to it.
        noise: The background's standard deviation.
        bright: The height of a well-stained neurite; infinite if nothing rises above the noise.
        curvature: The Hessian's norm in such a neurite.
    """

    contrast: Float32Array
    scale: float
    smoothed: Float32Array
    noise: float
    bright: float
    curvature: float

    @property
    def fixed(self) -> FixedLevels:
        return FixedLevels(*map(float, (self.scale, self.noise, self.bright, self.curvature)))

    @property
    def faint(self) -> float:
        """Foreground lies above this: the paper's I1."""
        return max(_FAINT_SIGMAS * self.noise, _FAINT_SHARE * self.bright)

    @property
    def high(self) -> float:
        """A soma lies above this: the paper's I2."""
        return max(_SURE_SIGMAS * self.noise, self.bright / 2)

    @property
    def is_mostly_noise(self) -> bool:
        """Whether even the brighter part of the foreground could be noise."""
        return self.bright < _SURE_SIGMAS * self.noise

    def are_sure(self, flat: Indices, aspect: Floats) -> Mask:
        """Which of some voxels are too high to be noise, and too sharp to be haze."""
        shape, heights = self.smoothed.shape, self.smoothed.take(flat)
        bends = -eigenvalues(self.smoothed, flat, self.scale, aspect).sum(axis=1)
        # In smoothed white noise, the Hessian's trace varies more than the height by this factor.
        ndim = 2 if shape[0] == 1 else 3
        bends /= np.sqrt(ndim * (ndim + 2) / 4)
        max_noise = np.minimum(heights / _SURE_SIGMAS, bends / _SHARP_SIGMAS)
        sure = (max_noise > self.noise) & (heights > _SURE_SHARE * self.bright)
        # Shot noise grows with the background, so each voxel must also clear the local noise.
        local = tile_noise(self.contrast, flat[sure]) * noise_gain(shape, self.scale, aspect)
        sure[sure] = max_noise[sure] > _LOCAL_SLACK * local
        return sure

    @classmethod
    def of(cls, stack: Volume, background: Background, aspect: Floats, scale: float | None) -> Self:
        """Without a `scale`, smooth just enough to lift faint neurites out of the noise."""
        contrast = flatten(stack, background, aspect)
        white = masked_noise(stack) if background.padding is None else 0.0
        for tried in _FINE_SCALES if scale is None else [scale]:
            smoothed = smooth(contrast, tried, aspect)
            offset, noise = background_noise(smoothed, background.imaged)
            smoothed -= offset
            noise = max(noise, white * noise_gain(stack.shape, tried, aspect))
            bright, curvature = _bright_neurite(smoothed, noise, tried, aspect)
            if _FAINT_SIGMAS * noise <= _FAINT_SHARE * bright < np.inf:
                break
        return cls(contrast, tried, smoothed, noise, bright, curvature)

    @classmethod
    def fixed_at(
        cls, known: FixedLevels, stack: Volume, background: Background, aspect: Floats
    ) -> Self:
        """With only the background taken from the stack itself."""
        scale, *levels = known
        contrast = flatten(stack, background, aspect)
        smoothed = smooth(contrast, scale, aspect)
        smoothed -= background_noise(smoothed, background.imaged)[0]
        return cls(contrast, scale, smoothed, *levels)


def _bright_neurite(
    smoothed: Float32Array, noise: float, scale: float, aspect: Floats
) -> tuple[float, float]:
    """The mean height and Hessian norm of the brighter of Otsu's two classes of neurite voxels."""
    flat = np.flatnonzero(smoothed > max(_FAINT_SIGMAS * noise, smoothed.max() / 100))
    if not flat.size:
        return np.inf, np.inf
    heights, values = smoothed.take(flat), eigenvalues(smoothed, flat, scale, aspect)
    # A soma would outweigh the neurites. It is flat for its height, or bends in every direction.
    along, across = (values[:, 1], values[:, 2]) if len(smoothed) == 1 else values[:, :2].T
    thin = (values[:, 2] < -heights / 10) & (abs(along) < -across / 4)
    if thin.any():
        heights, values = heights[thin], values[thin]
    upper = heights >= threshold_otsu(heights.astype(np.float64))
    return float(heights[upper].mean()), float(np.linalg.norm(values[upper], axis=1).mean())


class Filtered(NamedTuple):
    """An image's response and its mask, both of its shape."""

    response: Float32Array
    mask: Mask


@dataclass(frozen=True, kw_only=True)
class HessianFilter:
    """Frangi's response at a scale that follows each neurite's thickness, with somata filled.

    Every level of intensity is found from the image, so gain, offset and bit depth do not matter.

    Args:
        scale: One Gaussian sigma for the whole image, in voxels along x. By default the noise sets
            the finest scale, and the distance transform chooses coarser ones in thick neurites.
        alpha: Frangi's tolerance of plates. A lower value lets flatter neurites through.
        beta: Frangi's tolerance of blobs. A higher value lets rounder ones through.
        min_length: `segment` drops pieces that span less than this, in voxels along x.
        faint: Also find the neurites that stand out only of the noise round them. Without it,
            whatever is under 15% of the image's bright neurites is left out.
    """

    scale: float | None = None
    alpha: float = 0.3
    beta: float = 0.5
    min_length: float = 12.0
    faint: bool = True

    def __post_init__(self) -> None:
        if self.scale is not None and not 0.5 <= self.scale <= 64:
            raise InputError(f"the Hessian filter's scale is {self.scale}; give 0.5 to 64 voxels")
        for name in ("alpha", "beta"):
            if not 0 < (value := getattr(self, name)) < math.inf:
                raise InputError(f"the Hessian filter's {name} is {value}; give a positive number")
        if not self.min_length >= 0:
            raise InputError(
                f"the Hessian filter's min_length is {self.min_length}; give 0 or more"
            )

    def enhance(self, volume: Volume, spacing: Spacing | None = None) -> Float32Array:
        """The response, from 0 to 1, of a (z, y, x) or (y, x) image that is bright on dark."""
        return self.apply(volume, spacing).response

    def segment(self, volume: Volume, spacing: Spacing | None = None) -> Mask:
        """The pieces of the response that are too long, or too bright and sharp, to be noise."""
        return self.apply(volume, spacing).mask

    def apply(
        self, volume: Volume, spacing: Spacing | None = None, *, fixed: FixedLevels | None = None
    ) -> Filtered:
        """The results of both `enhance` and `segment`, from one pass.

        Args:
            fixed: The levels of another part of the same volume, in place of this part's own.
        """
        stack, background, aspect = self._prepared(volume, spacing)
        if fixed is None:
            levels = Levels.of(stack, background, aspect, self.scale)
        else:
            levels = Levels.fixed_at(fixed, stack, background, aspect)
        response = self._respond(levels, aspect)
        mask = _keep_neurites(response > _LEAST_RESPONSE, levels, aspect, self.min_length)
        if self.faint:
            fibres = Fibres.find(stack, background, aspect, np.flatnonzero(mask)).cores()
            values = eigenvalues(levels.smoothed, fibres.flat, levels.scale, aspect)
            faint = self._frangi(values, fibres.contrast / fibres.noise / _HALF_STRONG, len(stack))
            response.put(fibres.flat, np.maximum(response.take(fibres.flat), faint))
            mask.put(fibres.flat, True)
        return Filtered(response.reshape(volume.shape), mask.reshape(volume.shape))

    def measure(self, volume: Volume, spacing: Spacing | None = None) -> Levels:
        """The levels of an image, whose `fixed` numbers can serve other parts of its volume."""
        return Levels.of(*self._prepared(volume, spacing), self.scale)

    def _prepared(
        self, volume: Volume, spacing: Spacing | None
    ) -> tuple[Volume, Background, Floats]:
        stack, aspect = as_stack(volume, spacing)
        if not self.faint:
            return stack, Background.under(stack), aspect
        aspect[0] = min(aspect[0], _DEEPEST_VOXEL)
        return stack, Background.under(stack, padding_of(stack)), aspect

    def _respond(self, levels: Levels, aspect: Floats) -> Float32Array:
        shape = levels.smoothed.shape
        response = np.zeros(shape, np.float32)
        flat = np.flatnonzero(levels.smoothed > levels.faint)
        if not flat.size:
            return response
        values = eigenvalues(levels.smoothed, flat, levels.scale, aspect)
        if self.scale is None:
            scales = levels.scale * 2.0 ** np.arange(1, _OCTAVES + 1)
            radii = depths(flat, shape, aspect, _WINDOW * scales[-1] + 1)
            for scale in scales:
                if (deep := radii >= _WINDOW * scale).any():
                    box, inside = _crop(flat[deep], shape, reach(scale, aspect))
                    coarse = smooth(levels.contrast[box], scale, aspect)
                    values[deep] = eigenvalues(coarse, inside, scale, aspect)
        # Frangi's c is half the largest norm. A hot pixel could set that, so we use half the
        # norm in a bright neurite.
        strength = np.linalg.norm(values, axis=1) / levels.curvature * 2
        response.put(flat, self._frangi(values, strength, shape[0]))
        high = flat[levels.smoothed.take(flat) > levels.high]
        response.put(thick_parts(high, shape, aspect, _SOMA_RADIUS), 1)
        return response

    def _frangi(self, values: Float32Array, strength: Float32Array, planes: int) -> Float32Array:
        """The response to eigenvalues, (N, 3), whose `strength` is in units of Frangi's c."""
        form = tubeness(values, planar=planes == 1, alpha=self.alpha, beta=self.beta)
        return form * -np.expm1(-(strength**2) / 2)


def _keep_neurites(candidates: Mask, levels: Levels, aspect: Floats, min_length: float) -> Mask:
    """The candidates in pieces that are long, or hold a sure voxel and span `min_length`.

    The pieces are the foreground's, since the response breaks up between a neurite's beads.
    """
    flat, pieces = label_voxels(levels.smoothed > levels.faint)
    spans = spans_of(np.column_stack(np.unravel_index(flat, candidates.shape)) * aspect, pieces)
    responds = candidates.take(flat)
    sure = np.isin(pieces, pieces[responds][levels.are_sure(flat[responds], aspect)])
    # Where most of what stands out is specks, such as single photons, some chain by chance.
    if levels.is_mostly_noise or np.count_nonzero(spans[sure] < min_length) > sure.sum() / 2:
        keep = sure & (spans >= _LONG * min_length)
    else:
        keep = spans >= np.where(sure, min_length, _LONG * min_length)
    return mask_of(flat[keep & responds], candidates.shape)


def _crop(
    flat: Indices, shape: tuple[int, ...], margin: ArrayLike
) -> tuple[tuple[slice, ...], Indices]:
    """The box round some voxels, and their flat indices in it."""
    points = np.column_stack(np.unravel_index(flat, shape))
    low = np.maximum(points.min(axis=0) - margin, 0)
    high = np.minimum(points.max(axis=0) + margin + 1, shape)
    return tuple(map(slice, low, high)), np.ravel_multi_index(tuple((points - low).T), high - low)
