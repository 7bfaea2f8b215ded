"""One volume's image, label, prediction and trees, side by side."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgb
from numpy.typing import NDArray

from neurolight.arrays import Mask, Spacing, Volume
from neurolight.errors import InputError
from neurolight.figures.canvas import (
    BLUE,
    IGNORED,
    ORANGE,
    add_key,
    panel_size,
    panels,
    show,
    tinted,
)
from neurolight.figures.projection import project, project_both_ways, project_mask, shrink
from neurolight.figures.trees import BACKDROP, plot_tree
from neurolight.filters.stacks import aspect_of
from neurolight.morphology import Tree

_PANEL, _SIDE_HEIGHTS = 512, (48, 256)
_HEADINGS = ("Image, on a log scale", "Label and prediction", "Trees")
_BOTH, _PREDICTED_IN_IGNORED = "#FFFFFF", "#857DA8"
_MASK_PANEL = 900
_ROUND_KEY = {"kept": "#FFFFFF", "dropped": ORANGE, "added": BLUE}


def draw_overlay(
    path: str | Path,
    volume: Volume,
    *,
    label: Mask,
    prediction: Mask,
    ignore: Mask | None = None,
    gold: Tree | None = None,
    traced: Tree | None = None,
    spacing: Spacing | None = None,
    title: str = "",
    overwrite: bool = False,
) -> None:
    """Draw projections of the image, of label against prediction, and of the trees.

    A stack is seen along z, and below that along y. The masks have the volume's shape, and the
    trees are in voxels.
    """
    for name, mask in ("label", label), ("prediction", prediction), ("ignore", ignore):
        if mask is not None and mask.shape != volume.shape:
            raise InputError(f"{path}: {name} has shape {mask.shape}, not {volume.shape}")
    images = project_both_ways(volume)
    ignore = np.zeros(volume.shape, dtype=np.bool_) if ignore is None else ignore.astype(np.bool_)
    masks = [ignore, *(np.logical_and(mask, ~ignore) for mask in (label, prediction))]
    masks.append(np.logical_and(prediction, ignore))
    trees = [("gold", gold, ORANGE), ("traced", traced, BLUE)]
    tree_key = {name: colour for name, tree, colour in trees if tree is not None}
    ignored_key = {"ignored": IGNORED} if ignore.any() else {}

    size, count = panel_size(volume.shape[-2], volume.shape[-1], _PANEL), 3 if tree_key else 2
    depth = len(volume) if volume.ndim == 3 else 1
    tall = depth * size[1] / volume.shape[-1] * aspect_of(spacing, volume.ndim)[0]
    side = round(np.clip(tall, *_SIDE_HEIGHTS)) if depth > 1 else 0
    with panels(path, count, size, title=title, side_height=side, overwrite=overwrite) as drawn:
        for axes, heading in zip(drawn[:count], _HEADINGS, strict=False):
            axes.set_title(heading)
        for axis, pixels in enumerate([size, (side, size[1])] if side else [size]):
            row, shape = drawn[axis * count :], images[axis].shape
            image = shrink(images[axis], pixels)
            seen = [project_mask(mask, pixels, axis) for mask in masks]
            show(row[0], image, shape)
            show(row[1], _compared(*seen), shape)
            if tree_key:
                show(row[2], tinted(BACKDROP * image, seen[0]), shape)
                row[2].set_autoscale_on(False)
                for name, tree, colour in trees:
                    if tree is not None:
                        turned = replace(tree, points=tree.points[:, [axis, 1 - axis, 2]])
                        plot_tree(row[2], turned, colour, wide=name == "gold")
        if side:
            row[0].set_xlabel("Above: along z. Below: along y.", fontsize=10)
        key = {"both": _BOTH, "label only": ORANGE, "prediction only": BLUE}
        add_key(row[1], key | ignored_key, columns=4)
        if tree_key:
            add_key(row[2], tree_key | ignored_key, columns=3)


def _compared(ignored: Mask, labelled: Mask, predicted: Mask, in_ignored: Mask) -> NDArray:
    comparison = np.zeros((*ignored.shape, 3))
    for pixels, colour in [
        (ignored, IGNORED),
        (in_ignored, _PREDICTED_IN_IGNORED),
        (labelled, ORANGE),
        (predicted, BLUE),
        (labelled & predicted, _BOTH),
    ]:
        comparison[pixels] = to_rgb(colour)
    return comparison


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
    size = panel_size(image.shape[0], image.shape[1], _PANEL)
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
