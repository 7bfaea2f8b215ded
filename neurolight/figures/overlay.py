"""One volume's image, label, prediction and trees, side by side."""

from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgb
from numpy.typing import NDArray

from neurolight.arrays import Mask, Volume
from neurolight.errors import InputError
from neurolight.figures.canvas import BLUE, ORANGE, add_key, panels
from neurolight.figures.projection import panel_size, project, show, shrink
from neurolight.figures.trees import BACKDROP, plot_tree
from neurolight.morphology import Tree

_PANEL = 512
_HEADINGS = ("Image, less its background", "Label and prediction", "Trees")
_BOTH, _IGNORED, _PREDICTED_IN_IGNORED = "#FFFFFF", "#3B3552", "#857DA8"


def draw_overlay(
    path: str | Path,
    volume: Volume,
    *,
    label: Mask,
    prediction: Mask,
    ignore: Mask | None = None,
    gold: Tree | None = None,
    traced: Tree | None = None,
    title: str = "",
    overwrite: bool = False,
) -> None:
    """Draw projections along z of the image, of label against prediction, and of the trees.

    The masks have the volume's shape and the trees are in voxels.
    """
    for name, mask in ("label", label), ("prediction", prediction), ("ignore", ignore):
        if mask is not None and mask.shape != volume.shape:
            raise InputError(f"{path}: {name} has shape {mask.shape}, not {volume.shape}")
    image = project(volume)
    size = panel_size(image.shape[0], image.shape[1], _PANEL)
    image = shrink(image, size)
    ignore = np.zeros(volume.shape, dtype=np.bool_) if ignore is None else ignore.astype(np.bool_)
    ignored = _seen(ignore, size)
    labelled, predicted = (
        _seen(np.logical_and(mask, ~ignore), size) for mask in (label, prediction)
    )
    ignored_key = {"ignored": _IGNORED} if ignored.any() else {}

    comparison = np.zeros((*image.shape, 3))
    for pixels, colour in [
        (ignored, _IGNORED),
        (_seen(np.logical_and(prediction, ignore), size), _PREDICTED_IN_IGNORED),
        (labelled, ORANGE),
        (predicted, BLUE),
        (labelled & predicted, _BOTH),
    ]:
        comparison[pixels] = to_rgb(colour)
    trees = [("gold", gold, ORANGE), ("traced", traced, BLUE)]
    tree_key = {name: colour for name, tree, colour in trees if tree is not None}

    with panels(path, 3 if tree_key else 2, size, title=title, overwrite=overwrite) as row:
        for axes, heading in zip(row, _HEADINGS, strict=False):
            axes.set_title(heading)
        show(row[0], image, volume.shape)
        show(row[1], comparison, volume.shape)
        key = {"both": _BOTH, "label only": ORANGE, "prediction only": BLUE}
        add_key(row[1], key | ignored_key, columns=4)
        if tree_key:
            show(row[2], _tinted(BACKDROP * image, ignored), volume.shape)
            row[2].set_autoscale_on(False)
            for name, tree, colour in trees:
                if tree is not None:
                    plot_tree(row[2], tree, colour, wide=name == "gold")
            add_key(row[2], tree_key | ignored_key, columns=3)


def _seen(mask: Mask, size: tuple[int, int]) -> Mask:
    return shrink(mask.max(axis=0) if mask.ndim == 3 else mask, size)


def _tinted(image: NDArray, ignored: Mask) -> NDArray:
    grey = np.repeat(image[..., None], 3, axis=2)
    grey[ignored] = 0.6 * grey[ignored] + to_rgb(_IGNORED)
    return grey
