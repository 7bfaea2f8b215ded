from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from neurolight.data import make_phantom
from neurolight.errors import InputError
from neurolight.morphology import (
    ArborTracer,
    PathTracer,
    Tree,
    rasterise,
    score_trees,
    split_neurons,
)
from neurolight.morphology.tree import SOMA
from neurolight.simulation import Microscope, Neurons, Scene, Tissue, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

trace = ArborTracer().trace
PLANE = (140, 140)
CENTRE = np.array([70, 70])


def line(*points, radius=1.5):
    return Tree.from_nodes(points, np.arange(len(points)) - 1, radius)


def towards(degrees, length=60, start=CENTRE):
    return start + length * np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])


def through(degrees, length=60, radius=1.5):
    return line(towards(degrees, length), towards(degrees, -length), radius=radius)


def drawn(*trees, shape=PLANE):
    return np.any([rasterise(tree, shape) for tree in trees], axis=0)


def blurred(*images):
    return ndimage.gaussian_filter(np.max(images, axis=0).astype(float), 0.7)


def counts(tree):
    """The numbers of trees, of branch points and of tips."""
    return len(tree.roots), int((tree.degrees > 2).sum()), int((tree.degrees == 1).sum())


def follows(traced, *lines):
    """Whether each of `lines` is one whole tree of `traced`."""
    scores = [score_trees(each, traced, tolerance=3) for each in lines]
    return all(each.skeleton_recall > 0.97 and not each.breaks for each in scores)


@pytest.mark.parametrize("degrees", [30, 45, 60, 90])
@pytest.mark.parametrize("turned", [0, 20])
def test_an_x_is_two_trees(degrees, turned):
    lines = through(turned, 120), through(turned + degrees, 120)
    mask = drawn(*lines)
    assert counts(trace(mask)) == (2, 0, 4)
    assert len(PathTracer().trace(mask).roots) == 1


@pytest.mark.parametrize("slices_apart", [0, 1])
def test_an_x_in_a_stack_is_two_trees(slices_apart):
    z = 6 + slices_apart
    lines = line((6, 10, 10), (6, 70, 70)), line((z - 3, 10, 70), (z + 3, 70, 10))
    mask = np.any([rasterise(each, (14, 80, 80), (3, 1, 1), min_radius=2) for each in lines], 0)
    traced = trace(mask, (3, 1, 1))
    assert counts(traced) == (2, 0, 4)
    assert follows(traced, *lines)


def test_three_neurites_through_one_point_are_three_trees():
    lines = through(0), through(60), through(120)
    traced = trace(drawn(*lines))
    assert counts(traced) == (3, 0, 6)
    assert follows(traced, *lines)


def test_a_branch_beside_a_crossing_stays_with_its_parent():
    fork = towards(0, 7)
    parent, branch = through(0, 69), line(fork, towards(35, 50, fork))
    traced = trace(drawn(parent, branch, through(100, 69)))
    assert counts(traced) == (2, 1, 5)
    assert follows(traced, parent, through(100, 69))
    assert traced.points[traced.degrees > 2][0, 1:] == pytest.approx(fork, abs=5)


def test_a_grid_of_neurites_has_no_loop_cut_in_the_wrong_place():
    lines = [line((at, 5), (at, 135)) for at in (35, 70, 105)]
    lines += [line((5, at), (135, at + 6)) for at in (35, 70, 105)]
    traced = trace(drawn(*lines))
    assert counts(traced) == (6, 0, 12)
    assert follows(traced, *lines)


def test_two_branches_of_one_neuron_cross_without_a_branch_point():
    points = [(70, 5), (70, 25), (50, 50), (90, 50), (110, 130), (30, 130)]
    gold = Tree.from_nodes(points, [-1, 0, 1, 1, 2, 3], 1.5)
    traced = trace(drawn(gold))
    assert counts(traced) == (1, 1, 3)
    assert score_trees(gold, traced).branch_f1 == 1


@pytest.mark.parametrize("directions", [(180, 30, -30), (180, 0, 90), (180, 40, 0, -40)])
def test_a_fork_is_one_tree(directions):
    traced = trace(drawn(*(line(CENTRE, towards(degrees, 120)) for degrees in directions)))
    assert (len(traced.roots), counts(traced)[2]) == (1, len(directions))


@pytest.mark.parametrize("neurites", [4, 6, 8])
def test_a_soma_with_opposite_neurites_is_one_tree(neurites):
    lines = [through(degrees, 120) for degrees in np.arange(10, 180, 360 / neurites)]
    traced = trace(drawn(line(CENTRE, CENTRE + 0.1, radius=8), *lines))
    assert (len(traced.roots), traced.types[0], counts(traced)[2]) == (1, SOMA, neurites)


def test_two_short_branches_at_one_place_stay_on_their_neurite():
    branches = (line(CENTRE, towards(degrees, 12)) for degrees in (70, -70))
    assert counts(trace(drawn(through(0), *branches)))[::2] == (1, 4)


def test_the_glow_between_two_neurites_does_not_join_them():
    neurites = (line((y, -5), (y, 145)) for y in (60, 68))
    glow = 0.2 * drawn(line((60, 70), (68, 70)))
    probability = np.maximum(0.95 * drawn(*neurites), glow)
    assert counts(ArborTracer(max_gap=0).trace(probability, threshold=0.5)) == (2, 0, 4)


def test_a_gap_is_bridged_straight_ahead():
    mask = drawn(line((70, -5), (70, 60)), line((70, 75), (70, 145)))
    assert counts(trace(mask)) == (1, 0, 2)
    assert len(ArborTracer(max_gap=0).trace(mask).roots) == 2


def test_a_string_of_dashes_is_one_neurite():
    traced = trace(drawn(*(line((70, x), (70, x + 6)) for x in range(10, 131, 13))))
    assert counts(traced) == (1, 0, 2)
    assert traced.length == pytest.approx(123, abs=4)


def test_a_string_of_round_beads_is_one_neurite():
    beads = drawn(*(line((70, x), (70, x + 0.1), radius=2) for x in range(43, 100, 8)))
    mask = beads | drawn(line((70, -5), (70, 35)), line((70, 105), (70, 145)))
    assert counts(trace(blurred(mask), threshold=0.5)) == (1, 0, 2)
    assert counts(trace(mask))[1] == 0


def test_a_flood_round_a_lumen_is_traced_without_an_error():
    flood = np.float32(~rasterise(line((8, 16, 7), (8, 16, 25), radius=3), (16, 32, 32)))
    assert np.isfinite(trace(flood, threshold=0.5).points).all()


def test_a_gap_is_bridged_over_a_neurite_that_passes_through_it():
    broken = line((70, -5), (70, 63)), line((70, 77), (70, 145))
    assert counts(trace(drawn(*broken, through(90, 120)))) == (2, 0, 4)


def test_an_end_joins_a_side_only_if_it_has_nowhere_else_to_come_from():
    passing = line((30, -5), (30, 145))
    assert counts(trace(drawn(passing, line((42, 70), (145, 70))))) == (2, 0, 4)
    assert counts(trace(drawn(passing, line((42, 70), (110, 70))))) == (1, 1, 3)


def test_spines_are_not_branches_and_a_short_bright_branch_is():
    shaft = line((70, 5), (70, 135), radius=2)
    heads = [(70 + 8 * (-1) ** number, x) for number, x in enumerate(range(20, 125, 9))]
    necks = drawn(*(line((70, x), (y, x), radius=1) for y, x in heads))
    spines = 0.3 * necks, 0.6 * drawn(*(line(head, head) for head in heads))
    spiny = blurred(drawn(shaft), *spines)
    assert counts(PathTracer().trace(spiny, threshold=0.2))[1] > 8
    assert counts(trace(spiny, threshold=0.2)) == (1, 0, 2)
    branched = blurred(drawn(shaft, line((70, 65), (86, 65))), *spines)
    assert counts(trace(branched, threshold=0.2)) == (1, 1, 3)


def test_a_long_faint_branch_of_a_bright_neurite_stays():
    image = blurred(100 * drawn(through(0)), drawn(line(CENTRE, towards(60))))
    assert counts(trace(image, threshold=0.4)) == (1, 1, 3)


@pytest.mark.parametrize(("brightness", "length", "branches"), [(0.25, 20, 1), (0.02, 13, 0)])
def test_a_faint_twig_longer_than_any_spine_stays_unless_it_may_be_a_halo(
    brightness, length, branches
):
    twig = drawn(line(CENTRE, towards(90, length)))
    image = blurred(drawn(through(0)), brightness * twig)
    assert counts(trace(image, threshold=0.5 * brightness))[:2] == (1, branches)


def test_the_brightest_neuron_is_not_the_longest():
    bright = through(0, 45)
    image = blurred(3 * drawn(bright), drawn(through(70, 120), line((10, 5), (10, 60))))
    traced = ArborTracer(brightest_only=True).trace(image, threshold=0.5)
    assert counts(traced) == (1, 0, 2)
    assert score_trees(bright, traced).skeleton_f1 == 1


def test_the_brightest_neuron_keeps_the_branches_of_a_doubtful_crossing():
    branches = line(CENTRE, towards(60, 120)), line(CENTRE, towards(-60, 120))
    mask = drawn(through(0, 120), *branches)
    assert counts(ArborTracer(brightest_only=True).trace(mask))[::2] == (1, 4)


@pytest.mark.parametrize("shape", [(192, 192), (24, 96, 96)])
def test_a_raw_phantom_is_one_tree_traced_to_half_a_voxel(shape):
    phantom = make_phantom(shape, seed=2, difficulty=0.2)
    traced = trace(phantom.image, phantom.spacing)
    scores = score_trees(phantom.tree, traced)
    assert (len(traced.roots), scores.breaks) == (1, 0)
    assert scores.skeleton_f1 > 0.98
    assert scores.esa < 0.5


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("shape", [(60, 60), (8, 40, 40)])
def test_a_tangle_of_loops_gives_trees_inside_the_box(shape, seed):
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1 + seed / 3)
    traced = trace(np.abs(texture) < 0.3 * texture.std())
    assert traced.length > 50 or len(shape) == 3, "in 3D it is a sheet, and may give nothing"
    assert ((traced.points >= 0) & (traced.points < (1, *shape)[-3:])).all()


def photographed(dye, ceiling=np.inf):
    light = ndimage.gaussian_filter(dye.astype(float), 0.7)
    return np.minimum(np.random.default_rng(0).poisson(20 + 300 * light), ceiling)


def cell(centre, directions, radius=12, length=55):
    neurites = (line(centre, towards(degrees, length, centre)) for degrees in directions)
    return drawn(line(centre, np.add(centre, 0.1), radius=radius), *neurites, shape=(140, 200))


def somata(tree):
    assert (tree.parents[tree.types == SOMA] == -1).all()
    return sorted(tree.points[tree.types == SOMA, 1:].tolist(), key=lambda point: point[1])


def test_a_soma_with_a_dark_nucleus_is_one_node_with_nothing_traced_inside():
    dye = cell(CENTRE, (10, 130, 250), radius=16) - 0.9 * cell(CENTRE, (), radius=11)
    traced = trace(photographed(dye))
    assert counts(traced) == (1, 1, 3)
    assert somata(traced) == [pytest.approx(CENTRE, abs=1.5)]
    assert traced.radii[0] == pytest.approx(16, abs=1.5)
    assert np.linalg.norm(traced.points[1:, 1:] - CENTRE, axis=1).min() > 16


@pytest.mark.parametrize("apart", [22, 90], ids=["somata touch", "neurites meet"])
def test_touching_cells_each_get_a_tree(apart):
    left, right = np.array([70, 60]), np.array([70, 60 + apart])
    towards_other = [[0], [180]] if apart > 50 else [[], []]
    dye = cell(left, [110, 240, *towards_other[0]]) | cell(right, [60, -70, *towards_other[1]])
    traced = trace(photographed(dye))
    assert len(traced.roots) == 2
    assert somata(traced) == [pytest.approx(left, abs=2), pytest.approx(right, abs=2)]
    assert (traced.degrees[traced.types != SOMA] <= 2).all()


@pytest.mark.parametrize("angles", [(25, -25), (35, -15), (50, -40)])
def test_a_thick_trunk_keeps_both_daughters_though_they_leave_the_image(angles):
    soma, fork = np.array([70, 30]), np.array([70, 110])
    daughters = (line(fork, towards(degrees, 150, fork), radius=3) for degrees in angles)
    thick = drawn(line(soma, fork, radius=4), *daughters, shape=(140, 200))
    dye = np.maximum(0.4 * cell(soma, (100, 250), radius=14, length=65), thick)
    traced = trace(photographed(np.maximum(dye, cell(soma, (), radius=14))))
    assert counts(traced) == (1, 2, 4)


def test_a_neurite_that_ends_on_another_neuron_does_not_join_it():
    passing = drawn(line((-5, 150), (145, 140)), shape=(140, 200))
    traced = trace(cell(CENTRE, (120, 240)) | cell(CENTRE, [0], length=75) | passing)
    assert counts(traced) == (2, 1, 5)


def test_each_seed_roots_a_tree_even_where_there_is_no_soma():
    seeds = np.array([(0, 70, 20), (0, 70, 120), (0, 10, 10)], float)
    traced = trace(drawn(through(0, 65)), seeds=seeds)
    assert np.array(somata(traced)) == pytest.approx(seeds[[2, 0, 1], 1:], abs=1)
    assert len(traced.roots) == 3


def test_a_round_blob_without_neurites_is_no_neuron():
    assert not len(trace(photographed(cell(CENTRE, ()))))


def test_a_saturated_trunk_that_leaves_by_a_corner_is_no_padding():
    trunk = line((-5, -5), (130, 130), radius=8)
    traced = trace(photographed(drawn(trunk), ceiling=200))
    assert score_trees(trunk, traced).skeleton_recall > 0.85


@pytest.mark.parametrize("difficulty", [0.2, 0.5])
def test_an_enlarged_image_gives_the_same_length_and_forks(difficulty, caplog):
    neuron = make_phantom((192, 192), seed=2, difficulty=difficulty).image
    enlarged = ndimage.zoom(neuron.astype(np.float32), 3, order=1, grid_mode=True, mode="nearest")
    with caplog.at_level("DEBUG", "neurolight"):
        small, large = trace(neuron), trace(enlarged)
    assert large.length == pytest.approx(3 * small.length, rel=0.05)
    assert counts(large)[1] == pytest.approx(counts(small)[1], rel=0.2)
    assert "3 x 3 pixels are traced as one" in caplog.text


def test_a_given_width_takes_the_place_of_the_measured_one():
    mask = drawn(through(0))
    assert len(trace(mask, width=6)) == pytest.approx(len(trace(mask)) / 2, rel=0.1)
    with pytest.raises(InputError, match="width is 0"):
        trace(mask, width=0)


def test_a_neuron_gets_the_same_tree_beside_distant_copies_of_itself():
    gold = make_phantom((24, 96, 96), seed=3).tree
    mask = np.pad(rasterise(gold, (24, 96, 96), min_radius=1.5), [(8, 8), (40, 41), (40, 41)])
    alone, among = trace(mask), split_neurons(trace(np.tile(mask, (1, 1, 3))))
    assert [counts(copy) for copy in among] == 3 * [counts(alone)]
    assert [copy.length for copy in among] == pytest.approx(3 * [alone.length], rel=1e-6)


def test_a_spiny_dendrite_at_a_fine_pixel_has_no_branches_for_its_spines_or_debris():
    dendrite = Neurons(
        count=1, contrast=(40, 40), radius=(0.5, 0.5), spines=1.2, boutons=0, gaps=0, climb=0.2
    )
    scene = Scene(
        neurons=[replace(dendrite, branch_every=1e9)],
        tissue=Tissue(debris=400, debris_contrast=(2, 40)),
        microscope=Microscope(spacing=(1, 0.12, 0.12)),
    )
    phantom = simulate((12, 256, 256), scene, seed=0)
    traced = trace(phantom.image, phantom.spacing)
    assert counts(PathTracer().trace(phantom.image, phantom.spacing))[1] > 5
    assert counts(traced)[:2] == (1, 0)
    assert score_trees(phantom.tree, traced).matched_f1 > 0.85


def test_a_hazy_map_is_traced_along_what_clears_the_threshold():
    gold = line((8, 5, 5), (8, 55, 55))
    haze = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(16, 60, 60)), 2)
    probability = np.maximum((5 * haze).clip(0, 0.4), rasterise(gold, haze.shape))
    assert score_trees(gold, trace(probability, threshold=0.5)).matched_f1 > 0.9
