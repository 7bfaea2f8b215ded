"""One image's neurons, each with its colour and its number."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from scipy.spatial import KDTree

from neurolight.arrays import Floats, Indices, Mask
from neurolight.figures.canvas import panel_size, panels, plain, show, tinted
from neurolight.figures.projection import project, project_mask, shrink
from neurolight.figures.trees import plot_edges
from neurolight.morphology import Tree, split_neurons
from neurolight.morphology.graph import is_soma
from neurolight.morphology.morphometry import soma_radius
from neurolight.morphology.tree import concatenate_trees
from neurolight.volumes.blocks import AnyVolume

# Bright on a dark image, and each far in hue from the one before.
_COLOURS = (
    *("#FFA320", "#4FC3FF", "#FF6FD8", "#3DE08A", "#FFF04D"),
    *("#A98BFF", "#FF5252", "#2EF2E6", "#B4E33D", "#FFC2B3"),
)
_BACKDROP = 0.55

_PANELS, _PIXELS_EACH = (900, 2400), 90
"""A panel's least and greatest side, and the side of the room that it gives a tree between them."""

_NEAR, _LEAST_SOMA = 30, 6
"""In the picture's pixels: trees so near differ in colour, and a soma's ring has this radius."""

_FONTS, _DIGIT, _LINE = (11, 8), 0.95, 1.5
"""Points with a soma and without, and a digit's width and height in pixels for each point."""

_SIDES = np.array([(-1, 1), (1, 1), (-1, -1), (1, -1)])


def draw_neurons(
    path: str | Path,
    tree: Tree,
    volume: AnyVolume,
    *,
    excluded: Mask | None = None,
    title: str = "",
    overwrite: bool = False,
) -> None:
    """Draw a tracing in voxels over its image, as seen along z, into a .png, .pdf or .svg file.

    The numbers are those of `measure_neurons`. A ring marks a soma, and a dot any other root.

    Args:
        excluded: A mask of the volume's shape, which is tinted.
    """
    neurons, image = split_neurons(tree), project(volume)
    stretch = max(image.shape) / min(image.shape)
    longest = round(np.clip(_PIXELS_EACH * math.sqrt(len(neurons) * stretch), *_PANELS))
    size = panel_size(volume.shape[-2], volume.shape[-1], longest)
    zoom = longest / max(image.shape)
    backdrop = _BACKDROP * shrink(image, size)
    if excluded is not None:
        backdrop = tinted(backdrop, project_mask(excluded, size))
    places = [(neuron.points[:, 1:] + 0.5) * zoom for neuron in neurons]
    colours = _colours(places)
    with panels(path, 1, size, overwrite=overwrite) as (axes,):
        show(axes, backdrop, volume.shape)
        axes.set_autoscale_on(False)
        for colour in np.unique(colours):
            alike = [neurons[index] for index in np.flatnonzero(colours == colour)]
            plot_edges(axes, concatenate_trees(alike), _COLOURS[colour], width=1.2)
        marks = _mark_roots(axes, neurons, colours, zoom)
        unnumbered = _number(axes, places, marks, colours, size, zoom)
        somata = np.count_nonzero(marks[:, 2])
        caption = f"Trees: {len(neurons)}. With a soma (ring): {somata}."
        caption += " Tinted: excluded." * (excluded is not None)
        axes.set_xlabel(caption + f" No room for a number: {unnumbered}." * (unnumbered > 0))
        axes.set_title(plain(title))


def _colours(places: list[Floats]) -> Indices:
    """For each tree in turn, the colour that lies least near it, and then the least used."""
    colours, used = np.zeros(len(places), np.int64), np.zeros(len(_COLOURS))
    cells = [np.unique(np.floor(own / _NEAR * 2), axis=0) for own in places]
    owners = np.repeat(np.arange(len(places)), list(map(len, cells)))
    index = KDTree(np.vstack([np.empty((0, 2)), *cells]))
    for number, own in enumerate(cells):
        near = owners[np.concatenate(index.query_ball_point(own, 2))]
        nearby = np.bincount(colours[near[near < number]], minlength=len(_COLOURS))
        colours[number] = np.lexsort((used, nearby))[0]
        used[colours[number]] += 1
    return colours


def _mark_roots(axes: Axes, neurons: list[Tree], colours: Indices, zoom: float) -> Floats:
    """Each mark's y, x and radius in the picture's pixels, (N, 3). A dot's radius is 0."""
    marks = np.zeros((len(neurons), 3))
    for mark, neuron in zip(marks, neurons, strict=True):
        mark[:2] = neuron.points[0, 1:]
        if (soma := is_soma(neuron)).any():
            mark[:2] = neuron.points[soma, 1:].mean(axis=0)
            mark[2] = max(soma_radius(neuron.points[soma], neuron.radii[soma]), _LEAST_SOMA / zoom)
    shades, has_soma = np.take(_COLOURS, colours), marks[:, 2] > 0
    y, x, radii = marks.T
    axes.scatter(x[~has_soma], y[~has_soma], 12, shades[~has_soma].tolist(), linewidths=0, zorder=3)
    sides = 2 * radii[has_soma]
    for edges, width in (["black"], 4), (shades[has_soma].tolist(), 2):
        rings = EllipseCollection(
            sides,
            sides,
            np.zeros(len(sides)),
            units="xy",
            offsets=marks[has_soma, 1::-1],
            offset_transform=axes.transData,
        )
        rings.set(facecolor="none", edgecolor=edges, linewidth=width, zorder=3)
        axes.add_collection(rings)
    return (marks + np.array([0.5, 0.5, 0])) * zoom


def _number(
    axes: Axes,
    places: list[Floats],
    marks: Floats,
    colours: Indices,
    size: tuple[int, int],
    zoom: float,
) -> int:
    """Write each number by its root, or else further along its tree. Count those with no room."""
    taken, unnumbered = np.zeros(size, bool), 0
    for *centre, radius in marks:
        low, high = np.rint(np.add.outer((-0.7 * radius, 0.7 * radius), centre)).astype(int).clip(0)
        taken[low[0] : high[0], low[1] : high[1]] = True
    for index, (own, (*root, radius)) in enumerate(zip(places, marks, strict=True)):
        font, text = _FONTS[int(radius == 0)], str(index + 1)
        half = np.array([_LINE * font, _DIGIT * font * len(text)]) / 2 + 1
        anchors = [(root, 0.7 * radius + 1), *((node, 1) for node in own[:: len(own) // 12 + 1])]
        for centre in (at + side * (half + gap) for at, gap in anchors for side in _SIDES):
            low, high = np.rint(centre - half).astype(int), np.rint(centre + half).astype(int)
            box = taken[low[0] : high[0], low[1] : high[1]]
            if low.min() >= 0 and (high <= size).all() and not box.any():
                box[...] = True
                y, x = centre / zoom - 0.5
                axes.text(
                    x,
                    y,
                    text,
                    color=_COLOURS[colours[index]],
                    fontsize=font,
                    weight="bold" if radius else "normal",
                    ha="center",
                    va="center_baseline",
                    bbox={"facecolor": "black", "alpha": 0.6, "pad": 0.5, "linewidth": 0},
                    zorder=4,
                )
                break
        else:
            unnumbered += 1
    return unnumbered
