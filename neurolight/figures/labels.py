"""A mask over its image."""

from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgb

from neurolight.arrays import Mask, Volume
from neurolight.figures.canvas import ORANGE, add_key, panels
from neurolight.figures.projection import panel_size, project, show, shrink

_PANEL = 900


def draw_mask(path: Path, volume: Volume, mask: Mask, *, name: str) -> None:
    """Both as seen along z. The mask only tints, so the signal shows through it."""
    size = panel_size(volume.shape[-2], volume.shape[-1], _PANEL)
    grey = shrink(project(volume), size)[..., None]
    covered = shrink(mask.max(axis=0) if mask.ndim == 3 else mask, size)[..., None]
    picture = np.where(covered, (0.4 + 0.6 * grey) * to_rgb(ORANGE), grey)
    with panels(path, 1, size, overwrite=True) as (axes,):
        show(axes, picture, volume.shape)
        add_key(axes, {name: ORANGE}, columns=1)
