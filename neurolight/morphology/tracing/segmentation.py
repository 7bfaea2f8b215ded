"""An image on the grid that suits its neurites' width, divided into neurites and somata."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from neurolight.arrays import Floats, Points, Spacing
from neurolight.filters.cavities import fill_cavities
from neurolight.filters.foreground import Foreground, made_round, without_dust
from neurolight.filters.padding import fill_padding, padding_to_fill
from neurolight.filters.scale import Binning, neurite_width
from neurolight.filters.signal import Signal
from neurolight.filters.stacks import as_stack, mask_threshold
from neurolight.morphology.tracing import parameters as p
from neurolight.morphology.tracing.somata import Somata, find_somata
from neurolight.volumes.blocks import AnyVolume


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What the later stages work on. All but `width` is on the working grid.

    Attributes:
        width: The thinner neurites' width, in the image's pixels.
        tip: For each voxel of the foreground, the least contrast at which a neurite may end.
    """

    width: float
    binning: Binning
    stack: AnyVolume
    foreground: Foreground
    tip: Floats
    somata: Somata

    @classmethod
    def of(
        cls,
        volume: AnyVolume,
        spacing: Spacing | None,
        threshold: float | None,
        dip: float,
        seeds: Points | None = None,
        width: float | None = None,
    ) -> Self:
        """The arguments are those of `ArborTracer` and its `trace`."""
        image, aspect = as_stack(volume, spacing)
        if threshold is None:
            image = np.asarray(image[...])
            threshold = mask_threshold(image)
        if (padding := padding_to_fill(image) if threshold is None else None) is not None:
            image = fill_padding(image, padding)
        width = width or neurite_width(image, aspect, threshold)
        is_smooth = threshold is None and _is_smooth(image)
        binning = Binning.of(width / p.WIDENING if is_smooth else width, aspect, image.shape)
        stack, aspect = binning.binned(image), binning.binned_aspect(aspect)
        is_averaged = threshold is None and stack is not image and not is_smooth
        if is_smooth and stack is not image:
            # It has no noise at the scale of a bin, so means would only dim the thin neurites.
            stack = binning.sampled(image[...])

        if threshold is None:
            signal = Signal.with_fibres(stack[...], aspect, dip)
        else:
            signal = Signal.find(stack, aspect, threshold, dip)
        found, tips = signal.foreground, signal.tips
        if is_averaged:
            # Binning has averaged noise away, but not speckle and haze, which pass for fibres then.
            tips[:] = signal.tip

        def tip(part: Foreground) -> Floats:
            """A voxel that fills a cavity takes the level of the next one in its row."""
            return tips.take(found.flat.searchsorted(part.flat), mode="clip")

        foreground = found
        if padding is not None:
            foreground = found.select(binning.binned(padding)[...].take(found.flat) == 0)
        seeds = None if seeds is None else binning.to_binned(seeds)
        somata = find_somata(stack, foreground, width / binning.factors[2], seeds)
        if len(foreground := without_dust(foreground, tip(foreground))):
            foreground = made_round(fill_cavities(foreground))
        return cls(width, binning, stack, foreground, tip(foreground), somata)


def _is_smooth(stack: AnyVolume) -> bool:
    """Whether it lacks detail at the scale of its pixels, as an image that was enlarged does."""
    rows = stack[:: len(stack) // 8 + 1, :: stack.shape[1] // 64 + 1].astype(np.float32)
    fine, coarse = (np.abs(np.diff(rows[..., ::step], 2)).sum() * step for step in (1, 2))
    return bool(fine < p.SMOOTH * coarse)
