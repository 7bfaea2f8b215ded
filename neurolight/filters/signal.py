"""Which voxels are foreground, by a given threshold or by one found from the volume."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from neurolight.arrays import Floats, Mask, Volume
from neurolight.errors import InputError
from neurolight.filters.background import Background
from neurolight.filters.contrast import NOISE_SIGMAS, Contrast
from neurolight.filters.fibres import Fibres
from neurolight.filters.foreground import Foreground, highest_in_each
from neurolight.filters.noise import background_noise
from neurolight.filters.padding import fill_padding, padding_of, padding_to_fill
from neurolight.filters.stacks import mask_threshold
from neurolight.memory import free_bytes
from neurolight.volumes.blocks import AnyVolume, blocks

log = logging.getLogger(__name__)

_LEVELS, _FLAT_LEVELS = (0.15, 0.225), (0.1, 0.15)
"""The two levels in a clean image, as shares of a well-stained neurite's contrast. In a plane the
search for fibres finds only long ones, so lower levels go with it."""

_BEYOND_NOISE = 7.0
"""Standard deviations that shot noise reaches nowhere in a stack."""

_BLUR = (0.5, 1.5)

_MANY_VOXELS, _SPARSE_SHARE_2D, _SPARSE_SHARE_3D = 1_000_000, 0.3, 0.1
"""A foreground over this number and this share is dense."""

_FULLEST_2D, _FULLEST_3D, _LEAST_COHESION = 0.6, 0.45, 0.15
"""A dense foreground is background if it is fuller, and noise if it holds together less."""

_BYTES_EACH = 620
"""What the tracers need for each voxel of the foreground."""

_ALWAYS_FITS = 1 << 24

_CELLS = 64
_SPECK_VOXELS, _SPECK_SIDE = 4, 8

_TIP_SIGMAS = 2.5


@dataclass(frozen=True, eq=False)
class Signal:
    """The foreground, and two levels of contrast above the background.

    Attributes:
        foreground: What lies above `faint`.
        faint: A path may run through whatever is above this.
        tip: A branch must end above this, or noise and glow would sprout twigs.
        shares: For each voxel, the factor by which both levels are lower in its faint neurite.
    """

    foreground: Foreground
    faint: float
    tip: float
    shares: Floats | None = None

    @property
    def tips(self) -> Floats:
        """`tip` at each voxel of the foreground."""
        return self.tip * (np.ones(len(self.foreground)) if self.shares is None else self.shares)

    @classmethod
    def find(cls, stack: AnyVolume, aspect: Floats, threshold: float | None, dip: float) -> Self:
        """`tip` is at `threshold`, or is found from the stack. `faint` is at least `dip * tip`."""
        if threshold is None:
            stack = np.asarray(stack[...])
            if (threshold := mask_threshold(stack)) is None:
                return cls._in_raw(stack, aspect, dip)
        return cls._above(stack, aspect, threshold, dip)

    @classmethod
    def with_fibres(cls, stack: Volume, aspect: Floats, dip: float) -> Self:
        """A raw stack's, with the neurites that stand out only of the noise round them.

        Both levels are lower in those. The caller fills any padding first, and sorts out specks.
        """
        # What is too ragged to fill, such as a masked area, would lower the noise round fibres.
        background = Background.under(stack, padding_of(stack))
        levels = _FLAT_LEVELS if len(stack) == 1 else _LEVELS
        signal = cls._standing_out(stack, background, aspect, levels)[0]
        return signal._dipping(dip)._with_fibres(stack, background)

    @classmethod
    def _above(cls, stack: AnyVolume, aspect: Floats, threshold: float, dip: float) -> Self:
        if np.isnan(threshold):
            raise InputError("the threshold is not a number; give one, or none to have it found")
        median, noise = background_noise(stack)
        background = median if median < threshold else float(stack.min())
        tip = threshold - background
        # The contrasts will be float64, so a float32 stack is compared in float64 too.
        level = np.float64(min(threshold, background + max(dip * tip, NOISE_SIGMAS * noise)))
        count = _count_above(stack, level)
        # A dip that lets in this much has reached the background's own texture.
        flooded = min(sparse_limit(stack.shape) / 3, _sparse_share(stack.shape) * stack.size)
        if level < threshold and count > flooded:
            level = np.float64(threshold)
            count = _count_above(stack, level)

        found, values = [np.empty((0, 3), np.int64)], [np.empty(0)]
        masks = (block > level for _, block in blocks(stack))
        for region, block in blocks(stack) if _is_traceable(count, stack.shape, masks) else ():
            inside = np.unravel_index(np.flatnonzero(block > level), block.shape)
            found.append(np.add(np.column_stack(inside), [side.start for side in region]))
            values.append(block[inside])
        voxels, contrast = np.vstack(found), np.concatenate(values) - background
        raster = np.argsort(np.ravel_multi_index(tuple(voxels.T), stack.shape), kind="stable")
        foreground = Foreground(voxels[raster], contrast[raster], stack.shape, aspect)
        return cls(foreground, float(level) - background, tip)

    @classmethod
    def _in_raw(cls, stack: Volume, aspect: Floats, dip: float) -> Self:
        if (padding := padding_to_fill(stack)) is not None:
            stack = fill_padding(stack, padding)
        signal, contrast = cls._standing_out(stack, Background.under(stack), aspect, _LEVELS)
        if (speckle := _speckle(signal.foreground)) > _BEYOND_NOISE * contrast.noise:
            signal = replace(signal, tip=max(signal.tip, min(speckle, contrast.bright)))
        signal = signal._dipping(dip)
        if padding is None:
            return signal
        imaged = signal.foreground.select(~padding.take(signal.foreground.flat))
        return replace(signal, foreground=imaged)

    @classmethod
    def _standing_out(
        cls, stack: Volume, background: Background, aspect: Floats, levels: tuple[float, float]
    ) -> tuple[Self, Contrast]:
        """What clears the noise, and a share of a well-stained neurite's contrast."""
        faint_share, tip_share = levels
        contrast = Contrast.of(stack, background, np.zeros(3))
        if faint_share * contrast.bright < NOISE_SIGMAS * contrast.noise:
            # Noise hides the faint neurites: blur in proportion to how far it overtops them.
            excess = (
                NOISE_SIGMAS * contrast.noise / (faint_share * max(contrast.bright, contrast.noise))
            )
            blur = np.clip(excess / 3, *_BLUR) / np.sqrt(aspect) * np.greater(stack.shape, 1)
            contrast = Contrast.of(stack, background, blur, contrast.brightest)

        faint = max(NOISE_SIGMAS * contrast.noise, faint_share * contrast.bright)
        keep = contrast.values > faint
        only_noise = contrast.values.max(initial=0) < _BEYOND_NOISE * contrast.noise
        keep &= not only_noise and _is_traceable(int(keep.sum()), stack.shape)
        voxels = np.column_stack(np.unravel_index(contrast.flat[keep], stack.shape))
        values = contrast.values[keep].astype(np.float64)
        foreground = Foreground(voxels, values, stack.shape, aspect)
        return cls(foreground, faint, max(faint, tip_share * contrast.bright)), contrast

    def _dipping(self, dip: float) -> Self:
        faint, foreground = max(self.faint, dip * self.tip), self.foreground
        return replace(self, foreground=foreground.select(foreground.contrast > faint), faint=faint)

    def _with_fibres(self, stack: Volume, background: Background) -> Self:
        bright = self.foreground
        known = bright.flat[bright.contrast > self.tip]
        fibres = Fibres.find(stack, background, bright.aspect, known)
        require_memory(len(fibres.flat), "voxels of foreground", _BYTES_EACH)
        if not len(fibres.flat):
            return self
        flat = np.union1d(bright.flat, fibres.flat)
        in_fibres = np.searchsorted(flat, fibres.flat)
        contrast, tips = np.zeros(len(flat)), np.full(len(flat), self.tip)
        contrast[in_fibres] = fibres.contrast
        contrast[np.searchsorted(flat, bright.flat)] = bright.contrast
        # The two measure contrast differently, so a fibre's level is carried over as a share.
        needed = np.maximum(_TIP_SIGMAS * fibres.noise, fibres.flank) / fibres.contrast
        tips[in_fibres] = np.minimum(needed * contrast[in_fibres], self.tip or np.inf)
        tip, voxels = float(tips.max()), np.column_stack(np.unravel_index(flat, stack.shape))
        foreground = Foreground(voxels, contrast, stack.shape, bright.aspect)
        return type(self)(foreground, self.faint or tip, tip, tips / tip)


def _speckle(foreground: Foreground) -> float:
    """The contrast that specks reach in half the cells of a coarse grid.

    Debris and a network's false alarms have a long tail that no standard deviation foretells.
    They are told from the beads of a broken neurite by lying everywhere.
    """
    shape = np.array(foreground.shape)
    axes = max(int((shape > 1).sum()), 1)
    sizes = np.bincount(foreground.components)
    peaks = highest_in_each(foreground.components, foreground.contrast)
    specks = peaks[(sizes >= _SPECK_VOXELS) & (sizes < _SPECK_SIDE**axes)]
    cells = np.zeros(np.minimum(shape, round(_CELLS ** (1 / axes))))
    places = foreground.voxels[specks] * cells.shape // shape
    np.maximum.at(cells, tuple(places.T), foreground.contrast[specks])
    return float(np.median(cells))


def _count_above(stack: AnyVolume, level: np.float64) -> int:
    return sum(int(np.count_nonzero(block > level)) for _, block in blocks(stack))


def sparse_limit(shape: tuple[int, ...]) -> float:
    """The number of voxels beyond which a foreground is dense, and slow to trace."""
    return max(_MANY_VOXELS, _sparse_share(shape) * math.prod(shape))


def _sparse_share(shape: tuple[int, ...]) -> float:
    return _SPARSE_SHARE_2D if math.prod(shape[:-2]) == 1 else _SPARSE_SHARE_3D


def _is_traceable(count: int, shape: tuple[int, ...], masks: Iterable[Mask] | None = None) -> bool:
    """Whether `count` voxels can be neurites. If they are too many, a warning says it.

    Args:
        masks: The foreground in blocks, if its level may lie in the noise.
    """
    share, fault = count / math.prod(shape), None
    if share == 1 or count > sparse_limit(shape):
        if share > (_FULLEST_3D if shape[0] > 1 else _FULLEST_2D):
            fault = "too much to be neurites"
        elif masks and _cohesion(masks) < share + _LEAST_COHESION:
            fault = "scattered like noise"
    if fault:
        log.warning(
            "%.0f%% of the volume is foreground, %s, so nothing is traced", 100 * share, fault
        )
        return False
    require_memory(count, "voxels of foreground", _BYTES_EACH)
    return count > 0


def _cohesion(masks: Iterable[Mask]) -> float:
    """How often a voxel of the foreground has another after it, along the best axis for that."""
    pairs, count = np.zeros(3), 0
    for mask in masks:
        count += int(np.count_nonzero(mask))
        pairs += [np.count_nonzero(m[1:] & m[:-1]) for m in map(mask.swapaxes, (0, 0, 0), range(3))]
    return float(pairs.max() / count)


def require_memory(count: int, things: str, bytes_each: int) -> None:
    needed = count * bytes_each
    if needed > _ALWAYS_FITS and needed > (free := free_bytes()):
        raise InputError(
            f"tracing {count:,} {things} needs {needed / 1e9:,.1f} GB of memory, and this machine "
            f"has {free / 1e9:.1f} GB for it; crop the image, or raise the threshold"
        )
