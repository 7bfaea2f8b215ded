"""Examples of faint neurites, made from the bright ones that the pseudo-labels hold.

Labels that miss the faint neurites teach a network that faint means background, and the next
labels then miss them too. Two changes to a batch undo that lesson.
"""

import torch
from torch import Tensor
from torch.nn import functional as F

from neurolight.data import Cube

_VISIBLE = 2.5
"""What stands out by this many standard deviations of the smoothed noise might be a neurite."""

_FAINTEST, _BRIGHTEST = 3.0, 8.0
"""The range of a faded neurite's typical height, in the same unit."""

_WIDEST = 3
"""A faint thing of a greater radius is another cell or haze."""


def with_faint_examples(cubes: Cube, share: float) -> Cube:
    """Fade a share of the cubes, and ignore what barely stands out of the noise without a label.

    A cube is faded by mixing it with a mirror image of the next one, whose noise and texture
    are real. The draws come from torch's global generator, which is seeded for each step.
    """
    image, label, ignore = cubes["image"], cubes["label"], cubes["ignore"]
    height = smoothed_height(image)
    doubtful = _dilated(height > _VISIBLE) & ~_dilated(label, 2)
    # The labels have seen what is bright or wide, and left it out.
    doubtful &= ~(_dilated(height > _BRIGHTEST, _WIDEST + 1) | too_wide(height))

    def each(values: Tensor) -> Tensor:
        return values.view(-1, *[1] * (image.ndim - 1)).to(image.device)

    def under(values: Tensor) -> Tensor:
        return values.roll(1, 0).flip(-1, -2)

    draws = torch.rand(2, len(image))
    peaks = _dilated(height) * label
    typical = each(peaks.flatten(1).sum(1) / label.flatten(1).sum(1).clamp(min=1))
    wanted = each(_FAINTEST * (_BRIGHTEST / _FAINTEST) ** draws[0])
    is_faded = each(draws[1] < share) & (typical > 1.5 * wanted)
    weight = torch.where(is_faded, wanted / typical.clamp(min=1), 1)
    vanished = label & is_faded & (_dilated(height, 2) * weight < _VISIBLE)

    level = each(image.flatten(1).median(dim=1).values)
    mixed = weight * (image - level) + (1 - weight**2).sqrt() * under(image - level) + level
    label = label | is_faded & under(label)
    doubtful = torch.where(is_faded, under(doubtful), doubtful) & ~label
    ignore = ignore | is_faded & under(ignore) | doubtful | vanished
    return Cube(image=torch.where(is_faded, mixed, image), label=label, ignore=ignore)


def too_wide(height: Tensor) -> Tensor:
    """What stands out of the noise and is too wide for a neurite, with its rim."""
    return _dilated(~_dilated(height <= _VISIBLE, _WIDEST), _WIDEST + 1)


def smoothed_height(image: Tensor) -> Tensor:
    """The first channel, smoothed, in robust standard deviations above each cube's median."""
    pool = F.avg_pool3d if image.ndim == 5 else F.avg_pool2d
    reach = [int(side > 2) for side in image.shape[2:]]
    window = [2 * each + 1 for each in reach]
    smoothed = pool(image[:, :1].float(), window, 1, reach, count_include_pad=False)
    sample = smoothed.flatten(1)[:, :: max(7, smoothed[0].numel() >> 20 | 1)]
    # Not `filters.noise`, which would copy every batch off its device.
    low, middle = sample.quantile(sample.new_tensor([0.16, 0.5]), dim=1)
    shape = -1, *[1] * (image.ndim - 1)
    return (smoothed - middle.view(shape)) / (middle - low).clamp(min=1e-3).view(shape)


def _dilated(values: Tensor, steps: int = 1) -> Tensor:
    """The maximum within `steps` voxels. Shifts are several times as fast as pooling."""
    for axis in [*range(2, values.ndim)] * steps:
        grown, length = values.clone(), values.shape[axis] - 1
        for to, start in (0, 1), (1, 0):
            part = grown.narrow(axis, to, length)
            torch.maximum(part, values.narrow(axis, start, length), out=part)
        values = grown
    return values
