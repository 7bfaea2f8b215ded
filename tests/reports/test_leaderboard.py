import pytest

from neurolight import InputError
from neurolight.reports import Row, build_leaderboard, format_leaderboard, rank_by
from neurolight.scores import Score


def ranks(rows):
    return [(row.rank, row.name) for row in rows]


def test_recipes_are_ranked_by_their_mean_over_seeds(add_run, rows):
    add_run("lucky", 0.9, seed=0)
    add_run("lucky", 0.5, seed=1)
    add_run("steady", 0.8)
    assert ranks(rows()) == [(1, "steady"), (2, "lucky")]
    assert ranks(rows(split="val")) == [(1, "lucky"), (2, "steady")]


@pytest.mark.parametrize(
    ("metric", "best"),
    [
        *((key, "low") for key in ("breaks", "esa12", "esa21", "esa", "dsa", "pds")),
        ("empty_predictions", "low"),
        ("cldice", "high"),
        ("my_own_score", "high"),
    ],
)
def test_errors_rank_upwards_and_all_else_downwards(add_run, rows, metric, best):
    add_run("low", test={metric: 0.0})
    add_run("high", test={metric: 1.0})
    assert rows(metric=metric)[0].name == best


def test_equal_means_share_a_rank_and_a_row_without_the_score_has_none(add_run, rows):
    add_run("a", test={"esa": 1.0})
    for seed in range(3):
        add_run("b", 0.7, seed=seed)
    add_run("c", 0.7)
    add_run("d", 0.1)
    assert ranks(rows()) == [(1, "b"), (1, "c"), (3, "d"), (None, "a")]


@pytest.mark.parametrize(
    ("part", "value", "reason"),
    [
        ("test_data", "cc", "the test data differs"),
        ("tolerance", 4.0, "tolerance is 4.0, not 6.0"),
        (
            "tracer",
            {"class_path": "PathTracer", "init_args": {"min_length": 9}},
            "tracer.min_length is 9, not 5",
        ),
        (
            "tracer",
            {"class_path": "ThinningTracer", "init_args": {"prune": 2}},
            "tracer.class_path is ThinningTracer, not PathTracer",
        ),
        ("margin", 2, "margin is 2, not unset"),
    ],
)
def test_another_protocol_stands_apart_with_its_reason(add_run, runs, part, value, reason):
    add_run("a", 0.99, at="0/result.json", parts={part: value})
    add_run("a", 0.5)
    add_run("b", 0.6)
    main, apart = build_leaderboard([runs]).rankings
    assert (ranks(main.rows), main.differences) == ([(1, "b"), (2, "a")], {})
    assert (ranks(apart.rows), apart.differences) == ([(1, "a")], {part: reason})


def test_a_table_that_lacks_the_asked_baseline_says_so(add_run, runs):
    for name in "ab":
        add_run(name)
    for name in "cd":
        add_run(name, parts={"test_data": "other"})
    text = format_leaderboard(build_leaderboard([runs], baseline="c"), "markdown")
    assert text.count("No single row here is named c, so the baseline is the best on val.") == 1


def test_runs_without_test_scores_are_ranked_on_val_and_without_any_not_at_all(add_run, runs):
    add_run("a", parts={"test_data": "", "val_data": ""}, val={}, test={})
    add_run("b", 0.9, parts={"test_data": ""}, test={})
    add_run("c", 0.1, parts={"test_data": ""}, test={})
    add_run("d")
    assert [(each.split, ranks(each.rows)) for each in build_leaderboard([runs]).rankings] == [
        ("test", [(1, "d")]),
        ("val", [(1, "c"), (2, "b")]),
        (None, [(None, "a")]),
    ]


def test_an_unknown_metric_or_split_is_refused_with_the_nearest_name(add_run, rows):
    add_run("a")
    with pytest.raises(InputError, match="did you mean 'cldice'"):
        rows(metric="clDice")
    with pytest.raises(InputError, match="did you mean 'val'"):
        rows(split="valid")


def test_a_users_own_score_is_read_as_its_results_describe_it(add_run, ranking):
    own = [Score("gaps", "Gaps", lower_is_better=True, margin=2)]
    add_run("many", test={"gaps": 9}, own_scores=own)
    add_run("few", test={"gaps": 1}, own_scores=own)
    found = ranking(metric="gaps")
    assert (found.rows[0].name, found.describe("gaps").title, found.margin) == ("few", "Gaps", 2)


def test_a_row_does_not_gain_by_a_seed_that_fails_on_a_users_score(add_run, rows):
    own = [Score("gaps", "Gaps", lower_is_better=True)]
    add_run("steady", test={"gaps": 5}, own_scores=own)
    add_run("erratic", test={"gaps": 1}, own_scores=own)
    add_run("erratic", seed=1, own_scores=own)
    assert ranks(rows(metric="gaps")) == [(1, "steady"), (None, "erratic")]


def test_without_tree_scores_voxel_f1_ranks_and_the_table_says_why(add_run, ranking, printed):
    add_run("a", val={}, test={"voxel_f1": 0.2})
    add_run("b", val={}, test={"voxel_f1": 0.4})
    assert (ranking().metric, ranks(ranking().rows)) == ("voxel_f1", [(1, "b"), (2, "a")])
    assert "where labels are sparse, so voxel_f1 ranks them" in printed(200)
    assert ranking(metric="esa").metric == "esa"


def test_the_unfused_score_ranks_every_row_that_has_or_needs_none(add_run, rows):
    fused = {"model": {"init_args": {"image_weight": 0.7}}}
    add_run("fused", test={"skeleton_f1": 0.9, "skeleton_f1_unfused": 0.3}, config=fused)
    add_run("old", 0.95, config=fused)
    add_run("plain", 0.6)
    assert ranks(rows(metric="skeleton_f1_unfused")) == [(1, "plain"), (2, "fused"), (None, "old")]


def test_ranking_again_by_another_score_is_as_if_it_had_been_asked_for(add_run, ranking):
    for seed in range(3):
        for name, f1, esa in ("a", 0.9, 3.0), ("b", 0.8, 1.0), ("c", 0.7, 2.0):
            add_run(name, seed=seed, test={"skeleton_f1": f1, "esa": esa + seed * f1})
    first = ranking(baseline="c", margin=0.5, metric="skeleton_f1")
    assert first.score_keys == ["skeleton_f1", "esa"]
    assert rank_by(first, "esa") == ranking(baseline="c", metric="esa")
    assert rank_by(rank_by(first, "esa"), "skeleton_f1") == first
    with pytest.raises(InputError, match="did you mean 'esa'"):
        rank_by(first, "eas")


def test_a_cross_validation_stands_apart_from_a_fixed_split(add_run, runs):
    add_run("a", seed=0)
    add_run("a", seed=1)
    add_run("b", parts={"folds": 3, "data": "cc"}, folds=3, fold=0)
    text = format_leaderboard(build_leaderboard([runs]), "markdown")
    assert "with table 1: a cross-validation in 3 folds, not a fixed split." in text


def test_a_row_can_be_made_from_runs_alone(add_run, rows):
    add_run("a", 0.5)
    add_run("b", 0.75)
    b, a = (Row(row.name, row.recipe, row.runs, row.scores) for row in rows())
    assert b.less(a, "skeleton_f1", "test").mean == 0.25


def test_no_results_is_an_error_that_names_a_damaged_file(runs):
    with pytest.raises(InputError, match="runs: no results found"):
        build_leaderboard([runs])
    (runs / "result.json").touch()
    with pytest.raises(InputError, match=r"result\.json: is not valid JSON.*nothing to rank"):
        build_leaderboard([runs])


def test_volumes_pair_by_their_images_whatever_their_ids(add_run, rows):
    for recipe, ids, gain in ("a", "xyz", 0), ("b", "zqx", 0.01):
        volumes = [
            {"id": name, "split": "test", "image": str(n), "scores": {"skeleton_f1": n / 4 + gain}}
            for n, name in enumerate(ids)
        ]
        add_run(recipe, 0.25 + gain, volumes=volumes, parameters=0)
    gap = rows(baseline="a")[0].difference
    assert (gap.wins, gap.volumes) == (3, 3)


def test_a_score_that_some_seeds_lack_says_so(add_run, printed):
    add_run("a", seed=0)
    add_run("a", seed=1, test={"skeleton_f1": 0.6, "erl": 0.75})
    assert "0.750 (1/2)" in printed(200)


@pytest.fixture
def doubling(add_run):
    """A row that traces everything twice, which only the matched F1 sees, and one that does not."""
    beside = {"branch_f1": 0.25, "erl": 0.5}
    add_run("twice", test={"matched_f1": 2 / 3, "skeleton_f1": 1, "length_ratio": 2, **beside})
    add_run("once", test={"matched_f1": 0.9, "skeleton_f1": 0.9, "length_ratio": 1, **beside})


@pytest.mark.usefixtures("doubling")
def test_the_matched_f1_ranks_and_80_columns_hold_the_scores_beside_it(rows, printed):
    assert ranks(rows()) == [(1, "once"), (2, "twice")]
    (line,) = (line for line in printed(80).splitlines() if line.startswith("2"))
    assert "0.250 0.500 2.00" in " ".join(line.split())
    assert "stored without" not in printed(200)


@pytest.mark.usefixtures("doubling")
def test_a_row_without_it_makes_its_table_rank_by_skeleton_f1_unless_it_is_asked_for(
    add_run, rows, printed
):
    add_run("old", 0.95)
    assert ranks(rows()) == [(1, "twice"), (2, "old"), (3, "once")]
    assert "by skeleton_f1, as some were stored without matched_f1: old." in printed(300)
    assert ranks(rows(metric="matched_f1")) == [(1, "once"), (2, "twice"), (None, "old")]


@pytest.mark.parametrize("asked", [None, "matched_f1"])
def test_a_table_of_results_without_it_ranks_by_skeleton_f1(add_run, ranking, printed, asked):
    add_run("old")
    assert (ranking(metric=asked).metric, ranking().in_place_of) == ("skeleton_f1", "matched_f1")
    assert "stored without matched_f1, so skeleton_f1 ranks them" in printed(200)


@pytest.mark.usefixtures("doubling")
@pytest.mark.parametrize("options", [{"metric": "length_ratio"}, {"against": ["length_ratio"]}])
def test_the_ratio_of_lengths_ranks_nothing(ranking, options):
    assert "length_ratio" not in ranking().score_keys
    with pytest.raises(InputError, match="length_ratio is best at 1"):
        ranking(**options)


def test_a_ranking_by_branch_counts_names_the_rows_that_may_count_crossings(add_run, runs):
    add_run("old", test={"skeleton_f1": 0.5, "branch_r2": -0.7})
    add_run("new", test={"matched_f1": 0.5, "branch_r2": 0.5})
    text = format_leaderboard(build_leaderboard([runs], metric="branch_r2"), "latex")
    assert "lacks covered neurites, which 'neurolight test' mends: old." in text
