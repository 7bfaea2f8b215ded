"""Tracings drawn over their image, each in one colour."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from neurolight.arrays import Volume
from neurolight.figures.canvas import PALETTE, add_key, panel_size, panels, show
from neurolight.figures.projection import project, shrink
from neurolight.morphology import Tree

BACKDROP = 0.7
"""How bright an image is drawn under trees."""

_PANEL = 900
_NODES_AT_ONCE = 10_000


def draw_trees(
    path: str | Path,
    trees: Mapping[str, Tree],
    volume: Volume | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Draw named trees as seen along z, into a .png, .pdf or .svg file.

    Args:
        trees: In voxels. The first is drawn widest and lowest, so put gold first.
        volume: The image to draw them over, (z, y, x) or (y, x).
    """
    points = np.concatenate([np.empty((0, 3)), *(tree.points for tree in trees.values())])[:, 1:]
    if volume is not None:
        image = project(volume)
        # Trees that miss their image stay in view, as that is what the picture must reveal.
        points = np.concatenate([points, [(-0.5, -0.5), np.subtract(image.shape, 0.5)]])
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
    margin = 0.03 * max(*(high - low), 1) if volume is None else 0
    (top, left), (bottom, right) = low - margin, high + margin
    size = panel_size(bottom - top, right - left, _PANEL)
    with panels(path, 1, size, key_rows=len(trees), overwrite=overwrite) as (axes,):
        if volume is not None:
            show(axes, BACKDROP * shrink(image, size), volume.shape)
        colours = dict(zip(trees, cycle(PALETTE)))
        for place, (name, tree) in enumerate(trees.items()):
            plot_tree(axes, tree, colours[name], wide=place == 0 and len(trees) > 1)
        axes.set(xlim=(left, right), ylim=(bottom, top))
        add_key(axes, colours, columns=1)


def plot_tree(axes: Axes, tree: Tree, colour: str, *, wide: bool) -> None:
    """Draw the edges, and a dot at each root, which shows where a tracing is in pieces."""
    plot_edges(axes, tree, colour, width=2.8 if wide else 1.2)
    _, y, x = tree.points[tree.roots].T
    axes.plot(x, y, "o", color=colour, markersize=7 if wide else 4, markeredgewidth=0)


def plot_edges(axes: Axes, tree: Tree, colour: str, *, width: float) -> None:
    edges = tree.edges
    for start in range(0, len(edges), _NODES_AT_ONCE):
        children, parents = edges[start : start + _NODES_AT_ONCE].T
        # A line runs on from node to node, and lifts where the next edge starts elsewhere.
        lifts = np.flatnonzero(parents != np.append(-1, children[:-1]))
        restarts = np.stack([np.full((len(lifts), 3), np.nan), tree.points[parents[lifts]]], axis=1)
        line = np.insert(tree.points[children], lifts.repeat(2), restarts.reshape(-1, 3), axis=0)
        axes.plot(line[:, 2], line[:, 1], color=colour, linewidth=width, solid_capstyle="round")
