import numpy as np

from neurolight.morphology import Tree, measure_tree, split_neurons
from neurolight.morphology.neurons import cut_out


def along_x(xs, types=3):
    return Tree.from_nodes([(5, x) for x in xs], np.arange(len(xs)) - 1, 1, types)


def spans(tree):
    return [neuron.points[:, 2].tolist() for neuron in split_neurons(tree)]


def test_interleaved_trees_are_parted_with_somata_first():
    points = [(0, x) for x in range(6)]
    field = Tree.from_nodes(points, [-1, -1, -1, 0, 1, 2], types=[3, 3, 1, 3, 3, 3])
    assert spans(field) == [[2, 5], [0, 3], [1, 4]]
    assert [neuron.parents.tolist() for neuron in split_neurons(field)] == [[-1, 0]] * 3


def test_a_tree_with_two_somata_is_cut_midway_between_them():
    joined = along_x([0, 2, 30, 45, 60, 100, 100, 130], [1, 1, 3, 3, 3, 3, 1, 3])
    assert spans(joined) == [[0, 2, 30, 45], [60, 100, 100, 130]]
    assert measure_tree(joined, sholl_step=25).sholl == (2,)


def test_a_mask_takes_the_nodes_in_it_and_the_edges_across_it():
    mask = np.zeros((10, 100), bool)
    mask[:, 20:23] = mask[:, 60] = mask[:, 90] = True
    cut = cut_out(along_x([0, 10, 21, 30, 40, 70, 80, 99]), mask)
    assert spans(cut) == [[0, 10], [30, 40], [70, 80]]
    assert len(cut_out(Tree.empty(), mask)) == 0
