from dataclasses import replace

import numpy as np
import pytest
from skimage.draw import circle_perimeter, line_nd

from neurolight.errors import InputError
from neurolight.morphology import Measurements, Tree, measure_neurons, measure_tree

FORK = Tree.from_nodes([(0, 0, 0), (0, 0, 15), (0, 12, 31), (8, 0, 21)], [-1, 0, 1, 1])


def test_a_fork_in_voxels():
    assert measure_tree(FORK) == Measurements("voxel", 45, 1, 2, 1, 10, (1, 2, 1))


def test_spacing_gives_micrometres_on_each_axis():
    measured = measure_tree(FORK, (0.5, 0.5, 0.5), sholl_step=5)
    assert (measured.unit, measured.length, measured.sholl) == ("um", 22.5, (1, 2, 1))
    assert measure_tree(FORK, (2, 1, 2)).length == pytest.approx(30 + np.hypot(12, 32) + 20)


def test_a_2d_spacing_measures_the_projection():
    assert measure_tree(FORK, (1, 1)).length == 15 + 20 + 6


def test_a_soma_adds_no_length_branch_point_or_tip():
    points = [(0, 0), (-12, 0), (12, 0), (0, 25), (0, -25), (35, 0)]
    neuron = Tree.from_nodes(points, [-1, 0, 0, 0, 0, 2], types=[1, 1, 1, 3, 3, 3])
    assert measure_tree(neuron) == Measurements("voxel", 73, 0, 3, 1, 10, (2, 3, 1))


def test_a_file_that_calls_every_node_soma_is_measured_as_neurites():
    assert measure_tree(replace(FORK, types=np.ones(4, dtype=int))) == measure_tree(FORK)


def test_a_repeated_node_is_no_branch():
    line = Tree.from_nodes([(0, 0), (0, 5), (0, 5), (0, 9)], [-1, 0, 1, 1])
    assert (measure_tree(line).branch_points, measure_tree(line).tips) == (0, 1)


def test_an_edge_that_dips_into_a_sphere_crosses_it_twice():
    hook = Tree.from_nodes([(0, 0), (5, -25), (5, 25)], [-1, 0, 1])
    assert measure_tree(hook).sholl == (3, 3)


def test_a_node_on_a_sphere_is_one_crossing():
    ray = Tree.from_nodes(np.outer(np.arange(4), (0.06, 0.08)), [-1, 0, 1, 2])
    assert measure_tree(ray, sholl_step=0.1).sholl == (1, 1, 1)


def test_spheres_are_centred_on_the_soma_or_else_the_longest_part():
    points, parents = [(0, 0), (0, 5), (0, 21), (0, 46)], [-1, 0, -1, 2]
    assert measure_tree(Tree.from_nodes(points, parents)).sholl == (1, 1)
    assert measure_tree(Tree.from_nodes(points, parents), one_cell=True).sholl == (1, 2)
    with_soma = Tree.from_nodes(points, parents, types=[1, 3, 3, 3])
    assert measure_tree(with_soma).sholl == ()
    assert measure_tree(with_soma, one_cell=True).sholl == (0, 0, 1, 1)


def test_an_empty_tree_measures_nothing():
    assert measure_tree(Tree.empty()) == Measurements("voxel", 0, 0, 0, 0, 10, ())


def test_a_chain_of_a_million_nodes_is_measured():
    index = np.arange(1_000_001)
    stairs = Tree.from_nodes(np.column_stack([index // 2, index]), index - 1)
    measured = measure_tree(stairs, sholl_step=1e5)
    assert measured.length == pytest.approx(np.hypot(5e5, 1e6))
    assert (measured.tips, measured.sholl) == (1, (1,) * 11)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spacing": (1,)}, "spacing"),
        ({"spacing": (1, -1, 1)}, "spacing"),
        ({"sholl_step": 0}, "positive"),
        ({"sholl_step": 1e-9}, "larger step"),
    ],
)
def test_a_bad_setting_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        measure_tree(FORK, **options)


def chain(points):
    return Tree.from_nodes(points, np.arange(len(points)) - 1)


def voxel_line(end):
    return chain(np.transpose(line_nd(np.zeros(len(end)), end, endpoint=True)))


def ends_at_many_angles(spacing):
    directions = np.random.default_rng(0).normal(size=(60, len(spacing)))
    return np.round(100 * directions / np.linalg.norm(directions, axis=1, keepdims=True) / spacing)


@pytest.mark.parametrize(
    ("spacing", "error"), [((1, 1), 0.005), ((1, 1, 1), 0.006), ((1.5, 0.5, 0.5), 0.01)]
)
def test_a_voxel_line_is_as_long_as_the_line_at_every_angle(spacing, error):
    ends = ends_at_many_angles(spacing)
    lines, true = [voxel_line(end) for end in ends], np.linalg.norm(ends * spacing, axis=1)
    assert np.mean([line.scaled(spacing).length for line in lines] / true) > 1.04
    assert [measure_tree(line, spacing).length for line in lines] == pytest.approx(true, rel=error)


def test_a_path_that_steps_only_across_faces_is_straightened_too():
    steps = np.tile([(0, 1), (1, 0)], (50, 1))
    path = chain(np.cumsum([(0, 0), *steps], axis=0))
    assert measure_tree(path).length == pytest.approx(50 * 2**0.5, rel=0.005)


@pytest.mark.parametrize(("radius", "error"), [(10, 0.01), (30, 0.001), (100, 0.001)])
def test_a_pixel_circle_keeps_its_circumference(radius, error):
    pixels = np.unique(np.transpose(circle_perimeter(0, 0, radius)), axis=0)
    ring = pixels[np.argsort(np.arctan2(*pixels.T))]
    length = measure_tree(chain([*ring, ring[0]])).length
    assert length == pytest.approx(2 * np.pi * radius, rel=error)


def test_a_voxel_path_saved_in_micrometres_is_recognised():
    line = voxel_line((20, 40, 100)).scaled((0.9988, 0.3296, 0.3296))
    saved = replace(line, points=(line.points + 7.123).round(3))
    true = np.linalg.norm(line.points[-1])
    assert measure_tree(saved).length == pytest.approx(true, rel=0.005)


def test_a_long_edge_within_a_voxel_path_keeps_its_ends():
    stairs = voxel_line((40, 80)).points[:, 1:]
    path = chain([*stairs, *(stairs + np.array((70, 40)))])
    assert measure_tree(path).length == pytest.approx(2 * np.hypot(40, 80) + 50, rel=0.002)


@pytest.mark.parametrize("step", [0.1, 0.5, 1, 3, 10])
def test_a_smooth_tracing_keeps_its_length_however_dense(step):
    turn = np.arange(0, 300, step) / 5
    helix = chain(np.column_stack([3 * turn, 4 * np.sin(turn), 4 * np.cos(turn)]))
    assert measure_tree(helix).length == pytest.approx(helix.length, rel=1e-4)


def test_a_sparse_tracing_keeps_its_corners():
    corners = chain([(0, 0), (0, 10), (10, 10), (10, 20), (20, 20), (20, 30)])
    assert measure_tree(corners).length == 50


@pytest.mark.parametrize(
    ("types", "tips"), [([1, 3, 3], 1), ([3, 1, 3], 2), ([3, 3, 1], 1), ([3, 3, 3], 1)]
)
def test_a_root_is_a_tip_where_its_tree_has_a_soma_elsewhere(types, tips):
    points = [(0, 0), (0, 20), (0, 40), (50, 0), (50, 20)]
    with_a_loose_piece = Tree.from_nodes(points, [-1, 0, 1, -1, 3], types=[*types, 3, 3])
    assert measure_tree(with_a_loose_piece).tips == tips + 1


def test_each_neuron_has_its_own_soma_order_and_profile():
    fibre = [(90, 0), (90, 35)]
    cell = [(0, 0), (-4, 0), (4, 0), (0, 15), (8, 21), (-8, 21), (8, 33), (20, 21)]
    parents, types = [-1, 0, -1, 2, 2, 2, 5, 5, 6, 6], [3, 3, 1, 1, 1, 3, 3, 3, 3, 3]
    field = Tree.from_nodes(fibre + cell, parents, np.equal(types, 1) * 4, types)
    first, second = measure_neurons(field, (0.5, 0.5), sholl_step=5)
    assert (first.number, first.soma, first.soma_radius) == (1, (0, 0, 0), 2)
    assert (first.length, first.branch_points, first.tips, first.branch_order) == (29.5, 2, 3, 3)
    assert (first.sholl, first.leaves_image) == ((1, 2, 1), None)
    assert (second.number, second.soma, second.soma_radius) == (2, None, None)
    assert (second.length, second.branch_order, second.sholl) == (17.5, 1, (1, 1, 1))


def test_branch_order_counts_from_the_soma_wherever_the_root_is():
    points = [(0, 40), (0, 30), (9, 30), (0, 20), (9, 20), (0, 10), (0, 0), (9, 0)]
    tree = Tree.from_nodes(points, [-1, 0, 1, 1, 3, 3, 5, 6], types=[3, 3, 3, 1, 3, 3, 3, 3])
    (neuron,) = measure_neurons(tree)
    assert (neuron.branch_order, neuron.branch_points, neuron.tips) == (2, 1, 4)


def test_an_outline_gives_a_soma_its_radius():
    ring = [(10, 16), (16, 10), (10, 4), (4, 10), (10, 40)]
    (neuron,) = measure_neurons(Tree.from_nodes(ring, [-1, 0, 1, 2, 0], 0, [1, 1, 1, 1, 3]))
    assert (neuron.soma, neuron.soma_radius) == ((0, 10, 10), 6)


def test_a_soma_without_neurites_is_a_neuron_and_an_empty_tree_is_none():
    (neuron,) = measure_neurons(Tree.from_nodes([(5, 7)], [-1], 3, 1))
    assert (neuron.soma, neuron.length, neuron.branch_order, neuron.sholl) == ((0, 5, 7), 0, 0, ())
    assert measure_neurons(Tree.empty(), shape=(9, 9)) == []


@pytest.mark.parametrize(
    ("end", "shape", "leaves"),
    [
        ((0, 20, 58), (40, 60), True),
        ((0, 20, 50), (40, 60), False),
        ((0, 20, 50), (1, 40, 60), False),
        ((0, 90, 30), (40, 60), True),
        ((8, 20, 50), (9, 40, 60), True),
        ((6, 20, 50), (9, 40, 60), False),
    ],
)
def test_a_neuron_leaves_the_image_where_it_reaches_an_edge(end, shape, leaves):
    line = Tree.from_nodes([(4 * bool(end[0]), 20, 30), end], [-1, 0], 1.5)
    (neuron,) = measure_neurons(line, (3, 1, 1)[-len(shape) :], shape=shape)
    assert neuron.leaves_image is leaves
