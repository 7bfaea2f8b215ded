import json

import numpy as np
import pytest
from scipy import stats

from neurolight import InputError
from neurolight.reports import build_leaderboard, format_leaderboard

A = np.array([0.61, 0.42, 0.55, 0.70, 0.38, 0.52])
WOBBLE = np.array([1, -1, 2, 0, -2, 0]) / 1000


@pytest.fixture
def gap(ranking):
    """The row 'a' minus the row 'b'."""

    def between(**options):
        found = ranking(**options)
        named = {row.name: row for row in found.rows}
        return found.between(named["a"], named["b"])

    return between


def test_without_seed_luck_the_interval_is_scipys_paired_one_over_volumes(add_row, gap):
    b = A[::-1] - 0.1
    add_row("a", [[*A, None]], parameters=0)
    add_row("b", [[*b, None]], parameters=0)
    found = gap()
    assert found.interval == pytest.approx(stats.ttest_rel(A, b).confidence_interval())
    assert (found.wins, found.losses, found.volumes) == (5, 1, 6)


def test_the_risk_is_shared_among_all_pairs_of_rows(add_row, gap):
    for name, shift in zip("abcd", range(4), strict=True):
        add_row(name, [np.roll(A, shift)], parameters=0)
    expected = stats.ttest_rel(A, np.roll(A, 1)).confidence_interval(1 - 0.05 / 6)
    assert gap().interval == pytest.approx(expected)


def test_seed_luck_adds_to_that_of_the_volumes(add_row, gap):
    add_row("a", [A + 10 * WOBBLE + luck for luck in (-0.01, 0, 0.01)])
    add_row("b", [A], parameters=0)
    # Over volumes the variance is 0.0002 / 6, and over seeds 0.0001 / 3. They are equal, so
    # Satterthwaite gives 4 / (1/5 + 1/2) degrees of freedom, which the volumes' 5 limit.
    assert gap().margin == pytest.approx(stats.t.isf(0.025, 5) * (0.0004 / 6) ** 0.5)


LUCK = np.array([-0.04, -0.02, 0, 0.02, 0.04])


def test_luck_that_paired_seeds_share_cancels_but_for_one_seeds_worth(add_row, gap):
    add_row("a", [A + 10 * WOBBLE + luck for luck in LUCK], paired=True)
    add_row("b", [A + luck for luck in LUCK], paired=True)
    # One seed's gap would have the variance 2 x 0.001 without pairing. A fifth of that is left.
    assert gap().margin == pytest.approx(stats.t.isf(0.025, 5) * (0.0002 / 6 + 0.0004 / 5) ** 0.5)


def test_paired_seeds_that_pull_apart_widen_the_interval(add_row, gap):
    add_row("a", [A + luck for luck in LUCK], paired=True)
    add_row("b", [A - luck for luck in LUCK], paired=True)
    assert gap().margin == pytest.approx(stats.t.isf(0.025, 4) * (0.004 / 5) ** 0.5)


@pytest.mark.parametrize("seeds", [5, 4])
def test_rows_are_paired_only_if_both_say_so_and_have_the_same_seeds(add_row, gap, seeds):
    margins = []
    for paired in False, True:
        add_row("a", [A + 10 * WOBBLE + luck for luck in LUCK], paired=paired)
        add_row("b", [A + luck for luck in LUCK[:seeds]], paired=paired and seeds < len(LUCK))
        margins.append(gap().margin)
    assert margins[0] == margins[1]


def test_equal_groups_count_as_their_means(add_row, gap, ranking):
    add_row("a", [A], parameters=0, groups="xxyyzz")
    add_row("b", [A + 9 * WOBBLE], parameters=0, groups="xxyyzz")
    expected = stats.ttest_1samp(-9 * WOBBLE.reshape(3, 2).mean(1), 0).confidence_interval()
    assert gap().interval == pytest.approx(expected)
    assert (ranking().volume_count, ranking().group_count) == (6, 3)


def test_the_estimate_over_unequal_groups_is_still_the_mean_over_volumes(add_row, rows):
    add_row("a", [A], parameters=0, groups="xxxxyz")
    assert rows()[0].scores["test"]["skeleton_f1"].mean == pytest.approx(A.mean())


def test_a_sum_has_the_interval_of_its_mean_times_the_volumes(add_row, rows):
    empty = [1, 0, 1, 1, 0, 1]
    add_row("a", [empty], key="empty_predictions", pool=sum, parameters=0)
    found = rows()[0].scores["test"]["empty_predictions"]
    expected = stats.ttest_1samp(empty, 0).confidence_interval()
    assert found.interval == pytest.approx(6 * np.array(expected))


@pytest.mark.parametrize(
    ("key", "shift", "options", "verdict"),
    [
        ("skeleton_f1", 0.05, {}, "better"),
        ("skeleton_f1", -0.05, {}, "worse"),
        ("pds", 0.05, {}, "worse"),
        ("skeleton_f1", 0, {}, "same"),
        ("skeleton_f1", 0.005, {}, "same"),
        ("skeleton_f1", 0.005, {"margin": 0.001}, "better"),
        ("skeleton_f1", 0, {"margin": 0.001}, "open"),
        ("my_own_score", 0, {}, "open"),
    ],
)
def test_a_verdict_follows_the_interval_the_margin_and_the_direction(
    add_row, gap, key, shift, options, verdict
):
    add_row("a", [A + WOBBLE + shift], key=key, parameters=0)
    add_row("b", [A], key=key, parameters=0)
    found = gap(metric=key, **options)
    assert (found.verdict, found.clear) == (verdict, verdict in ("better", "worse"))
    assert (found.advice is None) == (verdict != "open")


def test_a_rank_range_is_what_the_verdicts_between_all_rows_leave(add_row, rows):
    for name, scores in zip("abcd", (A + 0.2, A + WOBBLE, A - WOBBLE, A - 0.2), strict=True):
        add_row(name, [scores + np.roll(WOBBLE, ord(name))], parameters=0)
    assert [row.rank_range for row in rows()] == [(1, 1), (2, 3), (2, 3), (4, 4)]


@pytest.mark.parametrize(
    ("a", "b", "fields", "advice"),
    [
        ([[0.9], [0.91], [0.9]], [[0.1], [0.11], [0.1]], {}, "needs more volumes"),
        ([A, A + 0.01], [A - 0.3, A - 0.31], {"groups": "xxxxxx"}, "needs more groups"),
        ([[1, 1, 1]] * 3, [[1, 1, 1]] * 3, {}, "needs more volumes"),
        ([A[:3] + 0.1], [A[:3]], {"parameters": 0}, "needs more volumes"),
        ([A + 0.3], [A + WOBBLE, A], {}, "needs 3 seeds or more"),
        (
            [A + WOBBLE, A],
            [A + 0.3],
            {},
            "needs 3 seeds or more of the row that it is compared with",
        ),
        ([[0.9], [0.91], [0.9]], [[0.1]], {}, "needs more volumes"),
    ],
    ids=["one volume", "one group", "identical", "no variance", "one seed", "the other's", "both"],
)
def test_too_little_evidence_leaves_a_verdict_open(add_row, gap, runs, a, b, fields, advice):
    add_row("a", a, **fields)
    add_row("b", b, **fields)
    assert (gap().verdict, gap().interval, gap().advice) == ("open", None, advice)
    json.loads(format_leaderboard(build_leaderboard([runs]), "json"), parse_constant=pytest.fail)


def test_identical_scores_on_many_volumes_are_the_same(add_row, gap):
    for name in "ab":
        add_row(name, [np.tile(A, 2)], parameters=0)
    assert gap().verdict == "same"


def test_the_advice_names_what_the_noise_comes_from(add_row, gap):
    add_row("b", [A], parameters=0)
    add_row("a", [A + WOBBLE + luck for luck in (0, 0.03, 0.06)])
    assert (gap().volumes_needed, gap().advice) == (None, f"needs about {gap().seeds_needed} seeds")
    add_row("a", [A + 30 * WOBBLE + luck for luck in (0.029, 0.03, 0.031)])
    # A one-sample t test finds an effect of 0.7 standard deviations 4 times in 5 with 18 values.
    assert (gap().seeds_needed, 18 <= gap().volumes_needed <= 30) == (None, True)
    add_row("a", [A + WOBBLE + luck for luck in (-0.1, 0.001, 0.1)])
    assert gap().advice == "needs over 50 seeds"


@pytest.mark.parametrize("kind", ["submission", "ensemble"])
def test_a_lone_output_borrows_seed_luck_if_any_row_shows_it(add_row, gap, printed, kind):
    add_row("a", [A + WOBBLE + 0.03], kind=kind, parameters=None)
    add_row("b", [A], parameters=0)
    assert gap().verdict == "better"
    assert "Judged as a fixed output, as no row has several seeds: a." in printed(500)
    add_row("c", [A - 0.05, A, A + 0.05])
    assert gap().verdict == "open"
    assert "Taken to vary by seed as the rows with several seeds do: a." in printed(500)


def test_over_seeds_alone_the_interval_is_scipys_paired_one(add_row, gap):
    a, b = np.array([0.9, 0.7, 0.85]), np.array([0.83, 0.68, 0.8])
    add_row("a", a[:, None] + WOBBLE)
    add_row("b", b[:, None] - 20 * WOBBLE)
    expected = stats.ttest_rel(a, b).confidence_interval()
    assert gap(interval="seeds").interval == pytest.approx(expected)


def test_without_the_same_seeds_it_is_welchs_at_freedoms_rounded_down(add_run, gap):
    a, b = {0: 0.9, 1: 0.7, 2: 0.85}, {5: 0.1, 6: 0.11}
    for name, scores in ("a", a), ("b", b):
        for seed, f1 in scores.items():
            add_run(name, f1, seed=seed)
    expected = stats.ttest_ind([*a.values()], [*b.values()], equal_var=False).confidence_interval()
    assert gap().interval == pytest.approx(np.clip(expected, -1, 1), abs=0.005)


def test_results_without_volumes_fall_back_to_seeds_and_say_so(add_run, add_row, gap, printed):
    for seed, f1 in enumerate([0.90, 0.92]):
        add_run("a", f1, seed=seed)
    assert "cover seeds alone. These results hold no scores of single volumes." in printed(500)
    add_row("b", [[0.4, 0.6]], parameters=0)
    assert gap().interval == pytest.approx([0.283, 0.537], abs=1e-3)
    assert "They cover seeds alone without scores of single volumes: a." in printed(500)


def test_a_mistyped_baseline_is_refused_with_the_nearest_name(add_run, rows):
    add_run("base")
    with pytest.raises(InputError, match="did you mean 'base'"):
        rows(baseline="bsae")


def test_rows_of_two_boards_can_be_compared(add_row, runs, gap):
    add_row("a", [A + WOBBLE, A + 0.01])
    add_row("b", [A - WOBBLE, A - 0.02])
    a, b = (build_leaderboard(runs.glob(f"{name}-*")).rankings[0].rows[0] for name in "ab")
    assert a.less(b, "skeleton_f1", "test") == gap()
    with pytest.raises(InputError, match="has no 'esa' on test"):
        a.less(b, "esa", "test")
