"""What a neuron measures: its length, branch points, tips, soma and Sholl profile."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.sparse import csr_array, diags_array

from neurolight.arrays import Floats, Indices, Mask, Points, Spacing
from neurolight.errors import InputError
from neurolight.morphology.graph import contracted, edge_lengths, is_soma, root_of_each
from neurolight.morphology.neurons import group_by, label_neurons, leave_image, rooted_at_somata
from neurolight.morphology.tree import SOMA, Tree

_MOST_SPHERES = 10_000

_PASSES = 12
_WIDEST_PIXEL = 2.0
_FILE_ROUNDING = 0.04


@dataclass(frozen=True)
class Measurements:
    """One tracing's figures.

    Attributes:
        unit: Of `length` and `sholl_step`.
        length: Of the neurites, without the staircase of voxel paths or a soma's outline.
        branch_points: The nodes with three or more neighbours, a soma aside.
        tips: The free ends, except a soma, and the root of a part that has none.
        roots: The number of connected parts.
        sholl: The crossings of spheres of radius 1, 2, ... times `sholl_step`, as far as the
            neuron reaches. They are centred on its soma, or else on its root. Of several neurons
            only one counts: the longest that has a soma, or else the longest.
    """

    unit: Literal["um", "voxel"]
    length: float
    branch_points: int
    tips: int
    roots: int
    sholl_step: float
    sholl: tuple[int, ...]


@dataclass(frozen=True)
class NeuronMeasurements:
    """One neuron's figures. Those that `Measurements` has too mean the same.

    Attributes:
        number: From 1, in the order of `split_neurons`.
        branch_order: The greatest. A neurite starts with 1, and each branch point adds 1.
        soma: Its centre, as (z, y, x) in `unit`. None if the neuron has none.
        soma_radius: None if there is no soma, or if the tracing does not give its size.
        leaves_image: Whether it reaches the edge of its image. None if that is not known.
    """

    number: int
    unit: Literal["um", "voxel"]
    length: float
    branch_points: int
    tips: int
    branch_order: int
    soma: tuple[float, ...] | None
    soma_radius: float | None
    leaves_image: bool | None
    sholl_step: float
    sholl: tuple[int, ...]


def measure_tree(
    tree: Tree, spacing: Spacing | None = None, *, sholl_step: float = 10.0, one_cell: bool = False
) -> Measurements:
    """Measure a tree in voxels; in micrometres, if `spacing` is given.

    Args:
        spacing: (z, y, x), or (y, x) to measure the projection along z. For a tree that is in
            micrometres already, give (1, 1, 1).
        sholl_step: The distance between the spheres, in the unit of the result.
        one_cell: All parts are pieces of one neuron, so the Sholl profile counts them all.
    """
    _check_step(sholl_step)
    neurites = _neurites(tree, spacing)
    parted, neurons = label_neurons(tree)
    sholl: tuple[int, ...] = ()
    if len(tree):
        soma = is_soma(tree)
        centres = np.flatnonzero(soma) if soma.any() else parted.roots
        lengths = np.bincount(neurons, edge_lengths(neurites, np.ones(3)))
        is_main = neurons == neurons[centres[lengths[neurons[centres]].argmax()]]
        edges = neurites.edges
        edges = edges if one_cell else edges[is_main[edges].all(axis=1)]
        centre = neurites.points[centres[is_main[centres]]].mean(axis=0)
        sholl = _sholl(neurites.points[edges.T] - centre, sholl_step)
    is_fork, is_tip = _forks_and_tips(contracted(tree))
    return Measurements(
        unit="voxel" if spacing is None else "um",
        length=neurites.length,
        branch_points=int(is_fork.sum()),
        tips=int(is_tip.sum()),
        roots=len(tree.roots),
        sholl_step=sholl_step,
        sholl=sholl,
    )


def measure_neurons(
    tree: Tree,
    spacing: Spacing | None = None,
    *,
    sholl_step: float = 10.0,
    shape: tuple[int, ...] | None = None,
) -> list[NeuronMeasurements]:
    """Measure each neuron of a tracing by itself. The arguments are those of `measure_tree`.

    Args:
        shape: That of the image whose voxels the tree counts, which `leaves_image` needs.
    """
    _check_step(sholl_step)
    tree, neurons = label_neurons(tree)
    neurites, soma, count = _neurites(tree, spacing), is_soma(tree), len(tree.roots)
    leaving = [None] * count if shape is None else leave_image(tree, shape, spacing)
    lengths, counts = edge_lengths(neurites, np.ones(3)), _branching(tree, neurons)
    rows = []
    for index, nodes in enumerate(group_by(neurons, count)):
        body, children = nodes[soma[nodes]], nodes[neurites.parents[nodes] >= 0]
        centre = neurites.points[body if len(body) else nodes[:1]].mean(axis=0)
        ends = neurites.points[np.stack([children, neurites.parents[children]])]
        branch_points, tips, branch_order = counts[index]
        rows.append(
            NeuronMeasurements(
                number=index + 1,
                unit="voxel" if spacing is None else "um",
                length=float(lengths[nodes].sum()),
                branch_points=branch_points,
                tips=tips,
                branch_order=branch_order,
                soma=tuple(centre.tolist()) if len(body) else None,
                soma_radius=soma_radius(neurites.points[body], neurites.radii[body]) or None,
                leaves_image=leaving[index],
                sholl_step=sholl_step,
                sholl=_sholl(ends - centre, sholl_step),
            )
        )
    return rows


def soma_radius(points: Points, radii: Floats) -> float:
    """Of a soma's nodes, which may be a ball, a row of discs or an outline. 0 if there are none."""
    if not len(points):
        return 0.0
    return float(max(radii.max(), np.linalg.norm(points - points.mean(axis=0), axis=1).mean()))


def _check_step(sholl_step: float) -> None:
    if not 0 < sholl_step < math.inf:
        raise InputError(f"the Sholl step must be a positive number, not {sholl_step}")


def _neurites(tree: Tree, spacing: Spacing | None) -> Tree:
    """The same nodes in the result's unit, without the staircase or the edges within a soma."""
    sizes = (1.0, 1.0, 1.0) if spacing is None else tuple(spacing)
    if len(sizes) not in (2, 3) or not all(0 < size < math.inf for size in sizes):
        raise InputError(f"spacing {sizes} must be positive numbers for (z, y, x) or (y, x)")
    soma = is_soma(tree)
    neurites = replace(tree, parents=np.where(soma & soma[tree.parents], -1, tree.parents))
    neurites = neurites.flattened() if len(sizes) == 2 else neurites
    return without_staircase(neurites, sizes).scaled(sizes)


def _forks_and_tips(skeleton: Tree) -> tuple[Mask, Mask]:
    """Of a `contracted` tree."""
    degrees = skeleton.degrees * (skeleton.types != SOMA)
    parts = root_of_each(skeleton)
    is_start = (skeleton.parents < 0) & ~np.isin(parts, parts[skeleton.types == SOMA])
    return degrees > 2, (degrees == 1) & ~is_start


def _branching(tree: Tree, neurons: Indices) -> list[list[int]]:
    """Each neuron's branch points, tips and greatest branch order."""
    # The radii carry each node's neuron through the change of nodes.
    skeleton = rooted_at_somata(contracted(replace(tree, radii=neurons.astype(np.float64))))
    neurons = skeleton.radii.astype(np.int64)
    is_fork, is_tip = _forks_and_tips(skeleton)
    rises = (is_fork | (skeleton.parents < 0)).tolist()
    orders = [0] * len(skeleton)
    for child, parent in skeleton.edges.tolist():
        orders[child] = orders[parent] + rises[parent]
    counts = np.zeros((len(tree.roots), 3), np.int64)
    np.add.at(counts[:, :2], neurons, np.column_stack([is_fork, is_tip]))
    np.maximum.at(counts[:, 2], neurons, np.array(orders, np.int64))
    return counts.tolist()


def _sholl(ends: Floats, step: float) -> tuple[int, ...]:
    """Count exactly: from its nearest point, an edge crosses each sphere on the way to an end.

    Args:
        ends: Of the edges, (2, E, 3), as seen from the centre.
    """
    along = ends[1] - ends[0]
    t = -np.sum(ends[0] * along, axis=1) / np.maximum(np.sum(along**2, axis=1), 1e-300)
    farthest = np.linalg.norm(ends, axis=2)
    nearest = np.linalg.norm(ends[0] + t.clip(0, 1)[:, None] * along, axis=1)
    if not farthest.max(initial=0) / step <= _MOST_SPHERES:
        raise InputError(
            f"the tracing reaches {farthest.max():.3g} from its centre, which is over "
            f"{_MOST_SPHERES} Sholl steps of {step:g}; give a larger step"
        )
    # The slack keeps a node that lies on a sphere from falling short of it by rounding.
    inside, reached = (np.floor(d / step + 1e-9).astype(np.int64) for d in (nearest, farthest))
    size = reached.max(initial=0) + 1
    changes = 2 * np.bincount(inside, minlength=size) - np.bincount(reached.ravel(), minlength=size)
    return tuple(np.cumsum(changes)[:-1].tolist())


def without_staircase(tree: Tree, spacing: Spacing) -> Tree:
    """Smooth the stretches made of voxel steps. Their ends and the branch points stay put.

    Such a path is up to 8% longer than the line that it follows, and more in 3D. Tracings whose
    nodes are sparse, or lie between voxels, have no such excess and are left as they are.
    """
    children, parents = tree.edges.T
    steps = np.abs(tree.points[children] - tree.points[parents])
    voxel = _voxel_size(steps)
    is_step = _is_step(steps, voxel)
    ends, others = np.append(children, parents), np.append(parents, children)
    steps_at = np.bincount(ends, weights=np.tile(is_step, 2), minlength=len(tree))
    free = (tree.degrees == 2) & (steps_at == 2)
    if not free.any():
        return tree
    pull = csr_array((0.25 * free[ends], (ends, others)), shape=(len(tree), len(tree)))
    one_pass = pull + diags_array(np.where(free, 0.5, 1.0))
    # The steps between planes are the highest, and need the longest ramps.
    heights = voxel * (1.0, *spacing)[-3:]
    passes = np.round(_PASSES * np.clip(heights / heights[1:].min(), 1, 8)).astype(int)
    shift = np.column_stack([_shift(tree.points[:, a], one_pass, passes[a]) for a in range(3)])
    return replace(tree, points=tree.points + np.clip(shift, -voxel / 2, voxel / 2))


def _shift(positions: Floats, one_pass: csr_array, passes: int) -> Floats:
    def smoothed(values: Floats) -> Floats:
        for _ in range(passes):
            values = one_pass @ values
        return values

    # Smoothing shrinks a bend. What it took, smoothed again, is that shrinkage without the steps.
    taken = positions - smoothed(positions)
    return smoothed(taken) - taken


def _voxel_size(steps: Points) -> Floats:
    """1 on each axis, unless nearly all steps show another size, as they do in micrometres."""
    usual = np.array([np.median(axis[axis > 0]) if axis.any() else 1.0 for axis in steps.T])
    on_its_grid = _is_step(steps, usual).sum() > 0.8 * len(steps)
    return usual if on_its_grid and usual[1:].max() <= _WIDEST_PIXEL else np.ones(3)


def _is_step(steps: Points, voxel: Floats) -> Mask:
    """Which edges go nowhere or exactly one voxel along each axis."""
    return np.all(np.minimum(steps, np.abs(steps - voxel)) <= _FILE_ROUNDING * voxel, axis=1)
