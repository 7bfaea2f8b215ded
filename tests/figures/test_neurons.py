from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure

from neurolight.figures import draw_neurons
from neurolight.morphology import Tree, measure_neurons


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    def draw(tree, shape):
        figures = []
        monkeypatch.setattr(Figure, "savefig", lambda self, to: (figures.append(self), to.touch()))
        draw_neurons(tmp_path / "a.png", tree, np.zeros(shape))
        return figures[0].axes[0]

    return draw


def stubs(roots, types=3):
    points = np.repeat(roots, 2, axis=0) + np.tile([(0, 0), (0, 3)], (len(roots), 1))
    parents = np.ravel([(-1, 2 * n) for n in range(len(roots))])
    return Tree.from_nodes(points, parents, 2, types)


def test_each_number_stands_by_its_neuron_in_a_colour_of_its_own(drawn):
    tree = stubs([(20, 20), (50, 80), (80, 30)], [3, 3, 1, 3, 1, 3])
    texts = drawn(tree, (100, 100)).texts
    assert len({text.get_color() for text in texts}) == 3
    places = {text.get_text(): text.get_position()[::-1] for text in texts}
    assert places["3"] == pytest.approx((20, 20), abs=5)
    for neuron in measure_neurons(tree)[:2]:
        assert places[str(neuron.number)] == pytest.approx(neuron.soma[1:], abs=5)


def test_in_a_crowd_no_numbers_overlap_and_those_left_out_are_counted(drawn):
    axes = drawn(stubs(np.random.default_rng(0).uniform(100, 110, (40, 2))), (300, 300))
    boxes = [text.get_window_extent() for text in axes.texts]
    assert len(boxes) > 4
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert f"No room for a number: {40 - len(boxes)}." in axes.get_xlabel()


def test_an_empty_tracing_is_drawn_as_its_image(drawn):
    assert drawn(Tree.empty(), (3, 20, 30)).get_xlabel().startswith("Trees: 0.")
