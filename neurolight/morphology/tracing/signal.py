"""The foreground of `ArborTracer`: the bright neurites, and the faint ones beside them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Floats, Indices, Points
from neurolight.filters.background import Background
from neurolight.filters.fibres import Fibres
from neurolight.filters.padding import padding_of
from neurolight.morphology.tracing.foreground import Foreground
from neurolight.morphology.tracing.threshold import Signal, level_of_mask
from neurolight.volumes.blocks import AnyVolume

_TIP_SIGMAS = 2.5


def find_signal(stack: AnyVolume, aspect: Floats, threshold: float | None, dip: float) -> Signal:
    """As `Signal.find`, but in a raw image the levels follow the noise round each neurite."""
    if threshold is not None:
        return Signal.find(stack, aspect, threshold, dip)
    stack = np.asarray(stack[...])
    if (threshold := level_of_mask(stack)) is not None:
        return Signal.find(stack, aspect, threshold, dip)
    background = Background.under(stack, padding_of(stack))
    bright = Signal.standing_out(stack, background, aspect, dip)
    known = np.ravel_multi_index(tuple(bright.foreground.voxels.T), stack.shape)
    fibres = Fibres.find(stack, background, aspect, known[bright.foreground.contrast > bright.tip])
    return _LocalSignal.of(bright, fibres) if len(fibres.flat) else bright


@dataclass(frozen=True, eq=False)
class _LocalSignal(Signal):
    """Both levels are lower in a faint neurite, by the factor in `shares` for each voxel."""

    shares: Floats

    @classmethod
    def of(cls, bright: Signal, fibres: Fibres) -> Self:
        shape, aspect = bright.foreground.shape, bright.foreground.aspect
        own = np.ravel_multi_index(tuple(bright.foreground.voxels.T), shape)
        flat = np.union1d(own, fibres.flat)
        in_fibres = np.searchsorted(flat, fibres.flat)
        contrast, tips = np.zeros(len(flat)), np.full(len(flat), bright.tip)
        contrast[in_fibres] = fibres.contrast
        contrast[np.searchsorted(flat, own)] = bright.foreground.contrast
        # The two measure contrast differently, so a fibre's level is carried over as a share.
        needed = np.maximum(_TIP_SIGMAS * fibres.noise, fibres.flank) / fibres.contrast
        tips[in_fibres] = np.minimum(needed * contrast[in_fibres], bright.tip or np.inf)
        tip = float(tips.max())
        voxels = np.column_stack(np.unravel_index(flat, shape))
        faint = bright.faint or tip
        return cls(Foreground(voxels, contrast, shape, aspect), faint, tip, tips / tip)

    def tip_at(self, voxels: Indices | Points) -> Floats:
        return self.tip * self.shares[self._index.query(voxels)[1]]

    def faint_at(self, voxels: Indices | Points) -> Floats:
        return self.faint * self.shares[self._index.query(voxels)[1]]

    @cached_property
    def _index(self) -> KDTree:
        return KDTree(self.foreground.voxels, balanced_tree=False)
