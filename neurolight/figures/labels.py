"""A label over its image, and how a pseudo-label changed in a round."""

from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgb

from neurolight.arrays import Mask, Volume
from neurolight.figures.canvas import BLUE, ORANGE, add_key, panel_size, panels, show
from neurolight.figures.projection import project, project_mask, shrink

_MASK_PANEL = 900

_ROUND_PANEL = 512
_ROUND_KEY = {"kept": "#FFFFFF", "dropped": ORANGE, "added": BLUE}


def draw_mask(path: Path, volume: Volume, mask: Mask, *, name: str) -> None:
    """Draw a mask over its image, along z. The mask only tints, so the signal shows through."""
    size = panel_size(volume.shape[-2], volume.shape[-1], _MASK_PANEL)
    grey = shrink(project(volume), size)[..., None]
    covered = project_mask(mask, size)[..., None]
    picture = np.where(covered, (0.4 + 0.6 * grey) * to_rgb(ORANGE), grey)
    with panels(path, 1, size, overwrite=True) as (axes,):
        show(axes, picture, volume.shape)
        add_key(axes, {name: ORANGE}, columns=1)


def draw_round(path: Path, volume: Volume, before: Mask, after: Mask, *, title: str) -> None:
    """Draw projections along z of the image and of the two labels. An earlier file is replaced."""
    image = project(volume)
    size = panel_size(image.shape[0], image.shape[1], _ROUND_PANEL)
    old, new = project_mask(before, size), project_mask(after, size)
    change = np.zeros((*old.shape, 3))
    for pixels, name in ((old, "dropped"), (new, "added"), (old & new, "kept")):
        change[pixels] = to_rgb(_ROUND_KEY[name])
    with panels(path, 2, size, title=title, overwrite=True) as (left, right):
        left.set_title("Image, on a log scale")
        right.set_title("Against the labels before")
        show(left, shrink(image, size), volume.shape)
        show(right, change, volume.shape)
        add_key(right, _ROUND_KEY, columns=3)
