import csv
from dataclasses import asdict, replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from skimage.draw import line_nd

from neurolight.errors import InputError
from neurolight.io import read_tracing
from neurolight.morphology import Tree, score_trees
from neurolight.morphology.graph import root_of_each, rooted
from neurolight.morphology.matching import match_lengths
from neurolight.morphology.samples import Samples
from neurolight.morphology.scores import matched_f1

SEEDS = st.integers(0, 2**32 - 1)
VAA3D = ["esa12", "esa21", "esa", "dsa", "pds"]
PERFECT = dict.fromkeys([*VAA3D, "breaks", "merges"], 0) | dict.fromkeys(
    ["skeleton_precision", "skeleton_recall", "skeleton_f1", "branch_f1", "tip_f1", "erl"], 1
)
PERFECT |= dict.fromkeys(["matched_precision", "matched_recall", "matched_f1", "length_ratio"], 1)


def paths(*polylines):
    """Unconnected paths through (y, x) or (z, y, x) points."""
    points, parents = [], []
    for line in polylines:
        parents += [-1, *range(len(points), len(points) + len(line) - 1)]
        points += list(line)
    return Tree.from_nodes(points, parents)


def along_x(*spans, y=0):
    return paths(*[[(y, start), (y, end)] for start, end in spans])


def comb(*teeth):
    """A line from x = 0 to 100 with a side branch, 20 long, at each x given."""
    spine = [(0, x) for x in (0, *teeth, 100)]
    parents = [*range(-1, len(spine) - 1), *range(1, len(teeth) + 1)]
    return Tree.from_nodes(spine + [(20, x) for x in teeth], parents)


def random_forest(rng, count=60):
    parents = np.maximum(np.arange(count) - rng.integers(1, 4, count), -1)
    parents[rng.random(count) < 0.1] = -1
    points = rng.normal(0, 5, (count, 3))
    for node in np.flatnonzero(parents >= 0):
        points[node] += points[parents[node]]
    return Tree.from_nodes(points, parents)


def masked(columns):
    ignore = np.zeros((60, 200), dtype=bool)
    ignore[:, columns] = True
    return ignore


def numbers(scores):
    return {name: value for name, value in asdict(scores).items() if name != "empty"}


@pytest.mark.parametrize(
    ("gold", "test", "expected"),
    [
        (along_x((0, 10)), along_x((0, 10), y=1), [1, 1, 1, 0, 0]),
        (along_x((0, 10)), along_x((0, 10), y=2), [2, 2, 2, 2, 1]),
        (along_x((0, 10)), along_x((0, 5)), [1.363636, 0, 0.681818, 3.5, 0.181818]),
        (paths([(0, x) for x in range(11)]), along_x((0, 5)), [1.25, 0, 0.625, 3.285714, 0.175]),
        (
            along_x((0, 10)),
            paths([(0, 0), (5, 10)]),
            [2.236068, 2.5, 2.368034, 3.495233, 0.564394],
        ),
    ],
)
def test_distances_of_single_edges_are_those_of_vaa3d(gold, test, expected):
    scores = score_trees(gold, test)
    assert [getattr(scores, name) for name in VAA3D] == pytest.approx(expected, abs=1e-6)


def test_distances_of_24_real_pairs_are_those_of_vaa3d(real_data):
    folder = real_data / "tree-distances"
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(rows) == 24
    for row in rows:
        scores = score_trees(read_tracing(folder / row["gold"]), read_tracing(folder / row["test"]))
        assert [getattr(scores, name) for name in VAA3D] == pytest.approx(
            [float(row[name]) for name in VAA3D], rel=1e-3
        ), row["test"]


def test_an_edge_under_half_a_voxel_is_sampled_at_its_child_alone():
    assert score_trees(paths([(3, 5), (3.4, 5)]), along_x((0, 10))).esa12 == pytest.approx(3.4)


def test_a_node_without_an_edge_plays_no_part():
    with_specks = paths([(0, 0), (0, 50)], [(0, 90)], [(40, 40)])
    gold = along_x((0, 100))
    assert score_trees(gold, with_specks) == score_trees(gold, along_x((0, 50)))


def test_distance_is_to_the_middle_of_a_very_long_edge():
    assert score_trees(along_x((0.3, 9.3), y=3), along_x((-1e5, 1e5))).esa12 == pytest.approx(3)


def test_precision_and_recall_are_shares_of_length():
    scores = score_trees(along_x((0, 100)), along_x((50, 250)))
    assert (scores.skeleton_precision, scores.skeleton_recall) == pytest.approx(
        (56 / 200, 56 / 100)
    )
    assert scores.skeleton_f1 == pytest.approx(2 * 56 / 300)


@pytest.mark.parametrize("step", [0.05, 0.7, 1.4, 25])
def test_recall_does_not_depend_on_where_the_nodes_are(step):
    gold = paths([(0, x) for x in [*np.arange(0, 70, step), 100]])
    assert score_trees(gold, along_x((0, 40.3))).skeleton_recall == pytest.approx(0.463)


def test_the_tolerance_is_inclusive():
    gold, test = along_x((0, 100)), along_x((0, 100), y=6)
    assert (
        score_trees(gold, test).skeleton_f1,
        score_trees(gold, test, tolerance=5.9).skeleton_f1,
    ) == (1, 0)


def test_two_landmarks_cannot_share_a_partner():
    scores = score_trees(comb(50), comb(48, 52))
    assert (scores.branch_f1, scores.tip_f1) == pytest.approx((2 / 3, 6 / 7))


def test_landmarks_are_matched_for_the_most_pairs_rather_than_the_nearest():
    assert score_trees(comb(45, 51), comb(50, 56)).branch_f1 == 1


def test_a_three_point_soma_has_no_tips():
    gold = Tree.from_nodes([(0, 0), (-9, 0), (9, 0), (0, 50)], [-1, 0, 0, 0], types=[1, 1, 1, 3])
    scores = score_trees(gold, along_x((0, 50)))
    assert (scores.branch_f1, scores.tip_f1) == (1, 1)


@pytest.mark.parametrize(
    ("test", "count"),
    [
        (along_x((0, 99), (101, 200)), 1),
        (along_x((0, 40), (120, 200)), 1),
        (along_x((0, 50), (53, 120), (122, 200)), 2),
        (along_x((0, 60)), 0),
        (paths([(2, 0), (2, 200)], [(0, 90), (0, 99)]), 0),
        (paths([(2, 0), (2, 200)], [(-50, 90), (50, 90)]), 0),
    ],
    ids=["narrow gap", "wide gap", "two gaps", "missing end", "speck", "crossing neurite"],
)
def test_a_break_is_where_gold_must_pass_to_another_part_of_test(test, count):
    assert score_trees(along_x((0, 200)), test).breaks == pytest.approx(count / 2)


def test_each_detached_branch_is_one_break():
    test = paths([(0, 0), (0, 100)], [(2, 30), (20, 30)], [(2, 70), (20, 70)])
    assert score_trees(comb(30, 70), test).breaks == pytest.approx(100 * 2 / 140)


@given(SEEDS)
def test_breaks_are_the_fewest_that_trying_every_choice_finds(seed):
    rng = np.random.default_rng(seed)
    parents = [-1, *(rng.integers(node) for node in range(1, 7))]
    points = rng.normal(size=(7, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    for node in range(1, 7):
        points[node] += points[parents[node]]
    centres = points[rng.integers(7, size=3)] + rng.normal(0, 0.5, (3, 3))
    near = np.linalg.norm(points[:, None] - centres, axis=2) <= 1.2
    fewest = min(
        sum(choice[node] != choice[parents[node]] for node in range(1, 7))
        for choice in product(*[np.flatnonzero(row) if row.any() else range(3) for row in near])
    )
    specks = paths(*[[centre, centre + 1e-6] for centre in centres])
    scores = score_trees(Tree.from_nodes(points, parents), specks, tolerance=1.2)
    assert scores.breaks == pytest.approx(100 * fewest / 6)


def test_what_is_traced_under_the_mask_changes_no_score():
    gold, ignore = comb(30, 70), masked(slice(120, 200))
    lines = [[(1, 0), (1, 40)], [(1, 45), (1, 60)]]
    with_junk = paths(*lines, [(0, 121), (50, 130), (9, 190)])
    assert score_trees(gold, with_junk, ignore=ignore) == score_trees(gold, paths(*lines))


@pytest.mark.parametrize("test", [along_x((0, 100)), along_x((0, 45), (55, 100))])
def test_a_mask_across_a_neurite_makes_no_tip_and_no_break(test):
    scores = score_trees(comb(50), test, ignore=masked(slice(40, 61)))
    assert numbers(scores) == pytest.approx(PERFECT)


def test_a_tracing_may_run_on_into_the_mask_where_gold_stops():
    scores = score_trees(along_x((0, 99)), along_x((0, 180)), ignore=masked(slice(100, 200)))
    assert numbers(scores) == pytest.approx(PERFECT)


def test_parts_joined_under_the_mask_are_not_broken():
    detour = paths([(0, 0), (0, 48), (30, 48), (30, 52), (0, 52), (0, 100)], [(9, 0), (9, 3)])
    ignore = np.zeros((60, 200), dtype=bool)
    ignore[10:] = True
    assert score_trees(along_x((0, 100)), detour, ignore=ignore).breaks == 0


def test_a_3d_mask_holds_in_its_own_planes_and_a_2d_mask_in_all():
    gold, test = paths([(2, 0, 0), (2, 0, 99)]), paths([(2, 0, 0), (2, 0, 180)])
    plane, stack = masked(slice(100, 200)), np.zeros((3, 60, 200), dtype=bool)
    stack[1] = plane
    assert score_trees(gold, test, ignore=stack) == score_trees(gold, test)
    assert score_trees(gold, test, ignore=np.roll(stack, 1, axis=0)).skeleton_precision == 1
    assert score_trees(gold, test, ignore=plane).skeleton_precision == 1


@pytest.mark.parametrize("test", [Tree.empty(), paths([(1, 1)]), along_x((150, 180))])
def test_an_empty_prediction_gets_the_worst_scores_but_merges_nothing(test):
    scores = score_trees(paths([(0, 0), (30, 40)]), test, ignore=masked(slice(100, 200)))
    assert scores.empty
    assert list(numbers(scores).values()) == [50, 50, 50, 50, 1, 0, 0, 0, 0, 0, 100, *[0] * 6]


def test_the_worst_distance_is_the_diagonal_of_the_volume_where_that_is_known():
    assert score_trees(along_x((0, 9)), Tree.empty(), shape=(20, 30, 60)).esa == 70


def test_empty_gold_is_matched_by_an_empty_prediction_only():
    assert numbers(score_trees(Tree.empty(), Tree.empty())) == PERFECT | {"length_ratio": None}
    scores = score_trees(Tree.empty(), along_x((0, 9)))
    assert (scores.skeleton_f1, scores.esa, scores.empty) == (0, 9, False)


@given(SEEDS)
def test_a_tree_agrees_with_itself(seed):
    tree = random_forest(np.random.default_rng(seed))
    assert numbers(score_trees(tree, tree)) == pytest.approx(PERFECT, abs=1e-9)


@given(SEEDS, st.booleans())
def test_moving_and_rotating_both_trees_changes_no_score(seed, on_voxels):
    rng = np.random.default_rng(seed)
    trees = [random_forest(rng), random_forest(rng)]
    if on_voxels:
        trees = [replace(tree, points=tree.points.round()) for tree in trees]
    rotation, shift = Rotation.random(rng=rng), rng.uniform(-1e4, 1e4, 3)
    moved = [replace(tree, points=rotation.apply(tree.points) + shift) for tree in trees]
    assert numbers(score_trees(*moved)) == pytest.approx(numbers(score_trees(*trees)), abs=1e-5)


@given(SEEDS)
def test_the_matched_f1_alone_equals_that_among_all_scores(seed):
    rng = np.random.default_rng(seed)
    options = {"ignore": masked(slice(5, 12)), "tolerance": rng.uniform(1, 8)}
    for gold, test in product([random_forest(rng), Tree.empty()], [random_forest(rng), paths()]):
        assert matched_f1(gold, test, **options) == score_trees(gold, test, **options).matched_f1


def test_a_chain_of_a_million_nodes_is_scored():
    count = 1_000_000
    points, parents = np.outer(np.arange(count), (0, 0.6, 0.8)), np.arange(count) - 1
    gold = Tree.from_nodes(points, parents)
    test = Tree.from_nodes(np.add(points, (3, 0, 0)), np.where(parents == count // 2, -1, parents))
    scores = score_trees(gold, test)
    assert (scores.esa, scores.skeleton_f1, scores.breaks) == pytest.approx(
        (3, 1, 100 / (count - 1))
    )
    assert (scores.merges, scores.erl, scores.matched_f1) == pytest.approx((0, 0.5, 1), abs=1e-5)


@pytest.mark.parametrize(
    ("test", "options", "cause"),
    [
        (along_x((0, 9)), {"tolerance": 0}, "tolerance must be"),
        (along_x((0, 9)), {"different_from": np.nan}, "different_from must be"),
        (along_x((0, 9)), {"ignore": np.zeros(4, dtype=bool)}, "2D or 3D"),
        (along_x((0, np.inf)), {}, "finite"),
        (along_x((0, 1e12)), {}, "in voxels"),
    ],
)
def test_bad_input_is_refused_with_its_cause(test, options, cause):
    with pytest.raises(InputError, match=cause):
        score_trees(along_x((0, 9)), test, **options)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(0, 0, 0), (0, 0, 1.9e7)], "over the limit of 1,500,000"),
        (np.random.default_rng(0).random((20_000, 3)), "too tangled"),
    ],
    ids=["long", "tangled"],
)
def test_a_tree_past_a_limit_is_refused(points, message):
    tree = Tree.from_nodes(points, np.arange(len(points)) - 1)
    with pytest.raises(InputError, match=message):
        score_trees(tree, tree)


LINE = along_x((0, 100))


def parallel(*ys):
    return paths(*[[(y, 0), (y, 100)] for y in ys])


@pytest.mark.parametrize(
    ("gold", "test", "precision", "recall"),
    [
        (LINE, parallel(*range(-4, 5)), 1 / 9, 1),
        (LINE, comb(30, 70), 100 / 140, 1),
        (parallel(0, 4), parallel(1), 1, 1 / 2),
        (parallel(0, 4), parallel(1, 5), 1, 1),
        (LINE, along_x((50, 250)), 1 / 4, 1 / 2),
        (LINE, along_x((0, 45), (55, 100), (10, 20)), 0.9, 0.9),
        (LINE, paths([(0, 0), (0, 90)], [(0, 30), (5, 30)]), 90 / 95, 0.9),
    ],
    ids=[
        "nine times over",
        "spurs",
        "a missed neighbour",
        "both neighbours",
        "overlap",
        "a double fills no distant gap",
        "a spur makes up for no distant end",
    ],
)
def test_each_length_has_one_partner(gold, test, precision, recall):
    scores = score_trees(gold, test)
    assert (scores.matched_precision, scores.matched_recall) == pytest.approx((precision, recall))
    assert scores.matched_f1 == pytest.approx(2 / (1 / precision + 1 / recall))
    assert scores.length_ratio == pytest.approx(recall / precision)


@pytest.mark.parametrize("along", [0, 0.3, 0.5])
def test_a_parallel_line_is_matched_up_to_the_tolerance_wherever_its_pieces_fall(along):
    near, far = (along_x((along, 100 + along), y=y) for y in (6, 6.1))
    assert (matched_f1(LINE, near), matched_f1(LINE, far)) == pytest.approx((1, 0), abs=0.01)


@pytest.mark.parametrize("end", [(0, 20, 100), (0, 41, 100), (30, 60, 100)])
def test_the_steps_of_a_voxel_path_cost_little_though_they_add_length(end):
    gold, steps = (
        paths([(0, 0, 0), end]),
        paths(np.transpose(line_nd((0, 0, 0), end, endpoint=True))),
    )
    assert steps.length > 1.06 * gold.length
    assert matched_f1(gold, steps) > 0.99


def test_a_wide_zigzag_within_the_tolerance_is_surplus_length():
    scores = score_trees(along_x((0, 96)), paths([(4 * (-1) ** i, 8 * i) for i in range(13)]))
    assert scores.skeleton_f1 == 1
    assert scores.length_ratio > 1.25
    assert scores.matched_precision < 0.8


@pytest.mark.parametrize("seed", range(5))
def test_neither_the_nodes_nor_the_roots_nor_which_tree_is_gold_matter(seed):
    rng = np.random.default_rng(seed)
    gold, test = random_forest(rng), random_forest(rng)
    order = rng.permutation(len(test))
    roots = order[np.unique(root_of_each(test)[order], return_index=True)[1]]
    f1 = pytest.approx(matched_f1(gold, test), abs=1e-4)
    assert matched_f1(Samples.along(gold).tree, rooted(test, test.edges, roots)) == f1
    assert matched_f1(test, gold) == f1


@pytest.mark.parametrize("seed", range(10))
def test_the_pairs_are_those_of_an_assignment_that_puts_nearer_pairs_first(seed):
    golds, tests = np.random.default_rng(seed).uniform(0, 16, (2, 12, 3))
    distances = cdist(golds, tests)
    near = distances <= np.hypot(6, 0.5)
    # Each pair is worth more than all the further ones together.
    worth = np.zeros(near.shape)
    worth[near] = 2.0 ** np.argsort(np.argsort(-distances[near]))
    pairs = near[linear_sum_assignment(worth, maximize=True)].sum()
    gold, test = (paths(*[[p, np.add(p, (0, 0, 1))] for p in ends]) for ends in (golds, tests))
    assert match_lengths(gold, test, None, 6) == pytest.approx((pairs, 12, 12))


def test_what_lies_under_the_mask_is_no_partner_and_needs_none():
    lengths = match_lengths(LINE, along_x((30.5, 150.5)), masked(slice(41, 121)), 6)
    assert lengths == pytest.approx((10, 40, 40), abs=1)


def test_the_outline_of_a_soma_is_no_length():
    gold = Tree.from_nodes([(0, 0), (-9, 0), (9, 0), (0, 100)], [-1, 0, 0, 0], types=[1, 1, 1, 3])
    assert matched_f1(gold, LINE) == 1
    soma = replace(gold, points=gold.points * (1, 1, 0))
    assert matched_f1(soma, LINE) == 0
