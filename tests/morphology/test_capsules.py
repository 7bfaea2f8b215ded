import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from neurolight.errors import InputError
from neurolight.morphology import Tree, rasterise

SEEDS = st.integers(0, 2**32 - 1)


def edge(start, end, radii=0.0):
    return Tree.from_nodes([start, end], [-1, 0], radii)


def test_a_lone_node_is_a_ball_of_its_radius():
    mask = rasterise(Tree.from_nodes([(5, 6, 7)], [-1], 2), (11, 13, 15))
    assert mask.sum() == 1 + 6 + 12 + 8 + 6
    assert np.argwhere(mask).mean(axis=0).tolist() == [5, 6, 7]


def test_a_ball_is_round_in_micrometres():
    mask = rasterise(Tree.from_nodes([(9, 9, 9)], [-1], 6), (19, 19, 19), (1.5, 1.0, 0.5))
    assert np.ptp(np.argwhere(mask), axis=0).tolist() == [4, 6, 12]


@given(SEEDS)
def test_an_edge_is_the_union_of_the_balls_along_it(seed):
    rng = np.random.default_rng(seed)
    shape, aspect = (8, 16, 24), np.array([2.0, 1.25, 1.0])
    ends, radii = rng.uniform(-4, np.add(shape, 4), (2, 3)), rng.uniform(1.5, 9, 2)
    voxels = np.argwhere(np.ones(shape))
    outside_by = np.min(
        [
            np.linalg.norm((voxels - centre) * aspect, axis=1) - radius
            for centre, radius in zip(
                np.linspace(*ends, 100), np.linspace(*radii, 100), strict=True
            )
        ],
        axis=0,
    )
    mask = rasterise(edge(*ends, radii), shape, tuple(aspect * 0.4)).ravel()
    assert mask[outside_by <= 0].all()
    assert not mask[outside_by > 0.05].any()


def test_a_ball_that_swallows_its_neighbour_is_drawn_whole():
    ball = rasterise(Tree.from_nodes([(10, 10)], [-1], 8), (21, 21))
    assert np.array_equal(rasterise(edge((10, 10), (10, 12), (8, 1)), (21, 21)), ball)
    assert np.array_equal(rasterise(edge((10, 12), (10, 10), (1, 8)), (21, 21)), ball)


def test_a_tracing_without_radii_gets_the_minimum():
    line = edge((5, -3), (5, 30))
    assert rasterise(line, (11, 20)).sum() == 3 * 20
    assert rasterise(line, (11, 20), min_radius=2).sum() == 5 * 20
    assert rasterise(line, (11, 20), min_radius=0).sum() == 20


@given(SEEDS)
def test_a_neurite_thinner_than_the_planes_are_apart_stays_connected(seed):
    points = np.random.default_rng(seed).integers(0, 39, (6, 3)) / 2
    tree = Tree.from_nodes(points, [-1, 0, 1, 1, 3, 0])
    mask = rasterise(tree, (20, 20, 20), (8, 1, 1), min_radius=0.3)
    assert ndimage.label(mask, np.ones((3, 3, 3)))[1] == 1
    assert mask[tuple(np.floor(points + 0.5).astype(int).T)].all()


def test_a_2d_shape_gets_the_projection():
    deep, flat = edge((40, 2, 3), (-7, 9, 15), 2), edge((2, 3), (9, 15), 2)
    assert np.array_equal(rasterise(deep, (12, 20)), rasterise(flat, (12, 20)))


def test_an_edge_from_far_outside_is_drawn_where_it_crosses_the_box():
    mask = rasterise(edge((2, 3, -1e12), (2, 3, 1e12)), (5, 7, 9))
    assert mask[2, 3].all()
    assert mask.sum() == 5 * 9


@pytest.mark.parametrize(
    "tree", [Tree.empty(), edge((-9, 0, 0), (-3, 4, 4)), edge((9, 9), (9, 30))]
)
def test_a_tree_that_misses_the_box_marks_nothing(tree):
    assert not rasterise(tree, (5, 5, 5)).any()


@pytest.mark.parametrize("spacing", [(1, 1), (0, 1, 1), (1, np.nan, 1)])
def test_a_spacing_that_does_not_fit_is_refused(spacing):
    with pytest.raises(InputError, match="3 positive numbers"):
        rasterise(Tree.empty(), (5, 5, 5), spacing)


def test_a_position_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="finite"):
        rasterise(edge((0, 0), (np.nan, 1)), (5, 5))


def test_a_far_node_is_drawn_but_radii_that_fill_the_image_over_and_over_are_refused():
    far = Tree.from_nodes([(5, 5, 0), (5, 5, 1.9e7)], [-1, 0])
    assert rasterise(far, (10, 10, 10), min_radius=0).sum() == 10
    wide = Tree.from_nodes(np.zeros((5000, 3)), np.arange(5000) - 1, 1e6)
    with pytest.raises(InputError, match="check that its radii"):
        rasterise(wide, (100, 100, 100))
