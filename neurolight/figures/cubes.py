"""Some training cubes, as the network is given them."""

from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgb

from neurolight.arrays import Mask, Volume
from neurolight.figures.canvas import IGNORED, ORANGE, add_key, panel_size, panels, show, tinted
from neurolight.figures.projection import shrink

_CUBE, _GAP = 160, 6


def draw_cubes(path: Path, images: Volume, labels: Mask, ignored: Mask) -> None:
    """Draw the cubes' projections along z in a row, and below them the same with their labels.

    Args:
        images: (N, *space), as are the masks. They share one scale of grey.
    """
    if images.ndim == 4:
        images, labels, ignored = images.max(1), labels.max(1), ignored.max(1)
    size = panel_size(images.shape[1], images.shape[2], _CUBE)
    black, white = np.percentile(images, [5, 99.9])
    greys = np.clip((images - black) / (white - black or 1), 0, 1) ** 0.5

    def fitted(plane: np.ndarray) -> np.ndarray:
        plane = shrink(plane, size)
        rows, columns = (np.arange(n) * m // n for n, m in zip(size, plane.shape, strict=True))
        return plane[np.ix_(rows, columns)]

    sheet = np.ones((2 * size[0] + _GAP, len(images) * (size[1] + _GAP) - _GAP, 3))
    for at, cube in enumerate(zip(greys, labels, ignored, strict=True)):
        grey, label, hidden = map(fitted, cube)
        marked = tinted(grey, hidden)
        marked[label] = (0.4 + 0.6 * grey[label, None]) * to_rgb(ORANGE)
        left = at * (size[1] + _GAP)
        sheet[: size[0], left : left + size[1]] = grey[..., None]
        sheet[-size[0] :, left : left + size[1]] = marked
    with panels(path, 1, (len(sheet), sheet.shape[1]), overwrite=True) as (axes,):
        axes.set_title(f"The first training cubes. Black is {black:.3g}, and white {white:.3g}.")
        axes.set_frame_on(False)
        show(axes, sheet, sheet.shape[:2])
        add_key(
            axes, {"label": ORANGE} | ({"ignored": IGNORED} if ignored.any() else {}), columns=2
        )
