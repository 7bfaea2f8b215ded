from dataclasses import replace

import numpy as np
import pytest

from neurolight.errors import InputError
from neurolight.morphology import Measurements, Tree, measure_tree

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
    assert measure_tree(Tree.from_nodes(points, parents)).sholl == (1, 2)
    assert measure_tree(Tree.from_nodes(points, parents, types=[1, 3, 3, 3])).sholl == (0, 0, 1, 1)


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
