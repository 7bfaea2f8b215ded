import pytest

from neurolight import InputError
from neurolight.reports import build_leaderboard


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


def test_no_results_is_an_error_that_names_a_damaged_file(runs):
    with pytest.raises(InputError, match="runs: no results found"):
        build_leaderboard([runs])
    (runs / "result.json").touch()
    with pytest.raises(InputError, match=r"result\.json: is not valid JSON.*nothing to rank"):
        build_leaderboard([runs])
