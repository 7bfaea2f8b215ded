"""Whether a mask lies on its image's signal, and which flip or swap would put it there."""

from collections.abc import Callable

import numpy as np

from neurolight.arrays import Indices, Mask
from neurolight.data.labels.alignment import brightness_at
from neurolight.io.tracings.placing import SURELY_ON, clearly_better
from neurolight.volumes.blocks import AnyVolume, LazyVolume

_SAMPLES, _FEWEST = 600, 50
_ASIDE = np.array(
    [(10, 10), (10, -10), (-10, 10), (-10, -10), (0, 24), (0, -24), (24, 0), (-24, 0)]
)
_AROUND = np.array([(0, 0), (0, 2), (0, -2), (2, 0), (-2, 0)])
_ON_STRUCTURE = 0.75
_SURELY_OFF = 0.56
"""A fit runs from 0.5, which is chance, to 1."""


def find_mask_misplacement(sites: Indices, mask: LazyVolume, image: LazyVolume) -> str | None:
    """Say what is wrong, if a mask with these voxels lies off the signal."""
    if (probes := _probes(sites, mask)) is None:
        return None
    (points, is_free), last = probes, np.subtract(image.shape, 1)
    if (fit := _fit(points, is_free, image)) >= SURELY_ON:
        return None
    if fit < 1 - SURELY_ON:
        return (
            "lies on what is darker than its surroundings, in an image of bright lines; check that "
            "label_values names the neurites, or if they are dark set the column invert to true"
        )
    fits = {way: _fit(turn(points), is_free, image) for way, turn in _turns(last).items()}
    if best := clearly_better(fits, fit, off=_SURELY_OFF):
        return f"lies off the signal; it fits if you {best} and save it again"
    if fit < _SURELY_OFF:
        return (
            "lies off the signal, and no flip or swap of axes puts it there; check that it belongs "
            "to this image, and that label_values names the neurites"
        )
    return None


def mask_fit(mask: Mask, image: AnyVolume) -> float:
    """How often the mask is brighter than what lies beside it. 0.5 if it cannot tell."""
    flat = np.flatnonzero(mask)
    sites = np.column_stack(np.unravel_index(flat[:: len(flat) // _SAMPLES + 1], mask.shape))
    probes = _probes(sites, mask) if len(flat) < mask.size / 2 else None
    return 0.5 if probes is None else _fit(*probes, image)


def lies_on_structure(
    sites: Indices, mask: LazyVolume, image: LazyVolume, *, or_dark: bool
) -> bool:
    """Whether the image varies more under a label than beside it, as under DIC's shadows.

    Args:
        or_dark: Whether that counts where the label is plainly darker than its surroundings.
    """
    if (probes := _probes(sites, mask)) is None:
        return False
    points, is_free = probes
    if not or_dark and _fit(points, is_free, image) < 1 - SURELY_ON:
        return False
    around = points + np.pad(_AROUND, ((0, 0), (image.ndim - 2, 0)))[:, None, None]
    relief = np.ptp(brightness_at(around.clip(0, np.subtract(image.shape, 1)), image), axis=0)
    return bool((relief[0] > relief[1:])[is_free].mean() > _ON_STRUCTURE)


def _probes(sites: Indices, mask: AnyVolume) -> tuple[Indices, Mask] | None:
    """Labelled points and then those beside them, and which of the latter are not labelled."""
    if len(sites) < _FEWEST:
        return None
    on = sites[np.linspace(0, len(sites) - 1, min(len(sites), _SAMPLES)).astype(int)]
    aside = on + np.pad(_ASIDE, ((0, 0), (mask.ndim - 2, 0)))[:, None]
    aside = aside.clip(0, np.subtract(mask.shape, 1))
    # A point beside a soma or in a bundle may be labelled too.
    is_free = ~mask[tuple(np.moveaxis(aside, -1, 0))]
    return (np.concatenate([on[None], aside]), is_free) if is_free.sum() >= _FEWEST else None


def _fit(points: Indices, is_free: Mask, image: AnyVolume) -> float:
    """How often a labelled point, in `points[0]`, is brighter than a free one beside it."""
    values = brightness_at(points, image)
    if values.min() == values.max():
        return 0.5
    signs = np.sign(values[0] - values[1:])
    # Two saturated points tell nothing, whereas two dark ones show a miss.
    telling = is_free & ((signs != 0) | (values[0] < values.max()))
    return 0.5 + float(signs[telling].mean()) / 2 if telling.any() else 1.0


def _turns(last: Indices) -> dict[str, Callable[[Indices], Indices]]:
    axes = "zyx"[-len(last) :]

    def flip(names: str) -> Callable[[Indices], Indices]:
        return lambda points: np.where([axis in names for axis in axes], last - points, points)

    def swap(names: str) -> Callable[[Indices], Indices]:
        return lambda points: points[
            ..., [*map(axes.index, axes.translate(str.maketrans(names, names[::-1])))]
        ]

    flips = [names for names in ("y", "x", "z", "xy") if set(names) <= set(axes)]
    turns = {f"flip it in {' and '.join(names)}": flip(names) for names in flips}
    for a, b in "xy", "xz":
        if b in axes and last[axes.index(a)] == last[axes.index(b)]:
            turns[f"swap its {a} and {b} axes"] = swap(a + b)
    return turns
