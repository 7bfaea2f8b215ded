from dataclasses import replace

import pytest

from neurolight.methods.evaluation.cases import Case, ImageTracer, Output
from neurolight.morphology import ThinningTracer, Tree, rasterise
from neurolight.scores import score_agreement

LINE = Tree.from_nodes([(20, 5), (20, 45)], [-1, 0])


def case_of(gold, traced):
    label = rasterise(gold, (50, 50), min_radius=1)
    trace = ImageTracer(ThinningTracer(), None, None)
    return Case(Output(label.astype("f4")), label, None, gold, False, True, trace, 6.0, traced)


def test_a_threshold_is_judged_by_the_matched_f1():
    twice = Tree.from_nodes([(19, 5), (19, 45), (21, 5), (21, 45)], [-1, 0, -1, 2])
    assert case_of(LINE, twice).try_threshold(0.5)[1] == pytest.approx(2 / 3)


def test_in_the_plane_a_crossing_is_no_fork_and_a_covered_neurite_has_its_length():
    points = [(20, 5), (20, 45), (5, 25), (45, 25), (20, 10), (20, 20)]
    gold = Tree.from_nodes(points, [-1, 0, -1, 2, -1, 4])
    _, scores = case_of(gold, gold).score(0.5)
    assert (scores["gold_branch_points"], scores["gold_length"]) == (0, 90)


def test_masks_give_an_agreement_in_length_but_none_in_branch_counts():
    _, scores = replace(case_of(LINE, LINE), has_forks=False).score(0.5)
    assert "gold_branch_points" not in scores
    volumes = [scores | {"gold_length": n, "length": n, "branch_points": n} for n in (1, 2, 3)]
    assert score_agreement(volumes) == pytest.approx({"length_r2": 1, "length_pearson_r2": 1})
