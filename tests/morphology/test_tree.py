import numpy as np
import pytest

from neurolight.morphology import Tree

FORK = Tree.from_nodes([(0, 0, 0), (0, 3, 4), (2, 3, 4), (0, 3, 5)], [-1, 0, 1, 1], radii=2)


def test_length_and_degrees_of_a_fork():
    assert FORK.length == 8
    assert FORK.degrees.tolist() == [1, 3, 1, 1]


def test_plane_points_get_a_z_of_zero():
    assert Tree.from_nodes([(1, 2)], [-1]).points.tolist() == [[0, 1, 2]]


def test_radii_scale_with_x():
    scaled = FORK.scaled((3, 1, 0.5))
    assert scaled.points[2].tolist() == [6, 3, 2]
    assert scaled.radii.tolist() == [1] * 4


def test_children_of_a_dropped_node_become_roots():
    assert FORK.select(np.array([True, False, True, True])).parents.tolist() == [-1, -1, -1]
    assert FORK.select(np.array([False, True, True, True])).parents.tolist() == [-1, 0, 0]


def test_the_empty_tree_has_no_length():
    assert (len(Tree.empty()), Tree.empty().length) == (0, 0)


def test_a_parent_after_its_child_is_refused():
    with pytest.raises(ValueError, match="earlier node"):
        Tree.from_nodes([(0, 0), (1, 1)], [1, -1])
