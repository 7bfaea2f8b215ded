"""One volume's image, probability, label, prediction and trees, side by side."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb
from numpy.typing import NDArray
from scipy.special import expit, logit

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
_HEAT = colormaps["magma"].resampled(16)
_LEAST_PROBABILITY = 1e-6
_SURE = 7.0
"""The logit of 0.999. A scale that went on would spend its colours on what is beyond doubt."""

_BOTH, _PREDICTED_IN_IGNORED = "#FFFFFF", "#857DA8"
_MASK_PANEL = 900
_ROUND_KEY = {"kept": "#FFFFFF", "dropped": ORANGE, "added": BLUE}


def draw_overlay(
    path: str | Path,
    volume: Volume,
    *,
    label: Mask,
    prediction: Mask,
    probability: Volume | None = None,
    ignore: Mask | None = None,
    gold: Tree | None = None,
    traced: Tree | None = None,
    spacing: Spacing | None = None,
    title: str = "",
    overwrite: bool = False,
) -> None:
    """Draw projections of the image, the probability, label against prediction, and the trees.

    A stack is seen along z, and below that along y. The masks and the probability have the volume's
    shape, and the trees are in voxels.
    """
    given = {"label": label, "prediction": prediction, "probability": probability, "ignore": ignore}
    for name, array in given.items():
        if array is not None and array.shape != volume.shape:
            raise InputError(f"{path}: {name} has shape {array.shape}, not {volume.shape}")
    images = project_both_ways(volume)
    ignore = np.zeros(volume.shape, dtype=np.bool_) if ignore is None else ignore.astype(np.bool_)
    masks = [ignore, *(np.logical_and(mask, ~ignore) for mask in (label, prediction))]
    masks.append(np.logical_and(prediction, ignore))
    trees = [("gold", gold, ORANGE), ("traced", traced, BLUE)]
    tree_key = {name: colour for name, tree, colour in trees if tree is not None}
    ignored_key = {"ignored": IGNORED} if ignore.any() else {}
    headings = [
        "Image, on a log scale",
        *["Probability, on a logit scale"] * (probability is not None),
    ]
    headings += ["Label and prediction", *["Trees"] * bool(tree_key)]
    heat, heat_key = ([], {}) if probability is None else _heat_maps(probability)

    size, count = panel_size(volume.shape[-2], volume.shape[-1], _PANEL), len(headings)
    depth = len(volume) if volume.ndim == 3 else 1
    tall = depth * size[1] / volume.shape[-1] * aspect_of(spacing, volume.ndim)[0]
    side = round(np.clip(tall, *_SIDE_HEIGHTS)) if depth > 1 else 0
    with panels(path, count, size, title=title, side_height=side, overwrite=overwrite) as drawn:
        for axes, heading in zip(drawn[:count], headings, strict=True):
            axes.set_title(heading)
        for axis, pixels in enumerate([size, (side, size[1])] if side else [size]):
            row, shape = drawn[axis * count :], images[axis].shape
            image = shrink(images[axis], pixels)
            seen = [project_mask(mask, pixels, axis) for mask in masks]
            show(row[0], image, shape)
            if heat:
                show(heated := row.pop(1), _HEAT(shrink(heat[axis], pixels)), shape)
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
        if heat:
            add_key(heated, heat_key, columns=4)
        key = {"both": _BOTH, "label only": ORANGE, "prediction only": BLUE}
        add_key(row[1], key | ignored_key, columns=4)
        if tree_key:
            add_key(row[2], tree_key | ignored_key, columns=3)


def _heat_maps(probability: Volume) -> tuple[list[NDArray], dict[str, str]]:
    """Its projections along z and y in 0..1, and the colours of some probabilities.

    The scale is of logits, from the background's to the highest. A fixed one would show nothing of
    a network whose probabilities all lie near 0, which is when the picture is needed most.
    """
    stack = probability.reshape(-1, *probability.shape[-2:])
    planes = (stack.max(axis).astype(float) for axis in (0, 1))
    logits = [logit(plane.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)) for plane in planes]
    low, high = np.percentile(logits[0], [25, 100])
    if low == high:
        low, high = logit([_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY])
    high = min(high, max(low, 0) + _SURE)
    places = np.linspace(0, 1, 4)
    names = _told_apart(expit(low + places * (high - low)))
    key = {name: to_hex(_HEAT(place)) for name, place in zip(names, places, strict=True)}
    return [((plane - low) / (high - low)).clip(0, 1) for plane in logits], key


def _told_apart(probabilities: NDArray) -> list[str]:
    """With the fewest digits that tell them from each other, and from 1."""
    for digits in range(2, 10):
        names = [
            np.format_float_positional(x, digits, fractional=False, trim="-") for x in probabilities
        ]
        if len({*names, "1"}) > len(names):
            break
    return names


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
