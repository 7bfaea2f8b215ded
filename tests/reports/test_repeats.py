import pytest

from neurolight.reports.effects import find_effects

# By fold, each volume's skeleton F1 on test and on val.
FOLDS = [
    ({"a": 0.2, "b": 0.4}, {"c": 0.1}),
    ({"c": 0.9}, {"a": 0.6}),
    ({"d": 0.5}, {"a": 0.8}),
]
LENGTHS = {"a": (1, 1), "b": (2, 2), "c": (3, 3), "d": (5, 4)}


@pytest.fixture
def add_folds(add_run):
    def add(recipe, seed=0, folds=range(3), **fields):
        for fold in folds:
            splits = dict(zip(("test", "val"), FOLDS[fold], strict=True))
            volumes = [
                {
                    "id": name,
                    "split": split,
                    "scores": {"skeleton_f1": f1, "empty_predictions": 1}
                    | dict(zip(("length", "gold_length"), LENGTHS[name], strict=True))
                    | {"branch_points": 0, "gold_branch_points": 0},
                }
                for split, scores in splits.items()
                for name, f1 in scores.items()
            ]
            means = {
                split: {"skeleton_f1": sum(f1.values()) / len(f1), "empty_predictions": len(f1)}
                for split, f1 in splits.items()
            }
            place = {"at": f"{recipe}/seed-{seed}-fold-{fold}/result.json", "fold": fold}
            add_run(recipe, seed=seed, folds=3, volumes=volumes, **means, **place, **fields)

    return add


def test_a_seeds_folds_are_one_repeat_in_which_each_volume_counts_once(add_folds, ranking):
    add_folds("m", seed=1)
    add_folds("m", seed=0)
    found = ranking()
    [row] = found.rows
    assert (found.folds, found.volume_count, row.seeds, row.training_seconds) == (3, 4, (0, 1), 150)
    assert [(run.result.seed, run.result.fold) for run in row.runs[2:4]] == [(0, 2), (1, 0)]
    assert row.volume_scores("skeleton_f1", "val") == pytest.approx({"a": 0.7, "c": 0.1})
    assert row.scores["val"]["skeleton_f1"].mean == pytest.approx(0.4)
    # The lengths miss by 1 in all, and gold's squared deviations sum to 5.
    expected = {"skeleton_f1": 0.5, "empty_predictions": 4, "length_r2": 0.8}
    assert {key: row.scores["test"][key].mean for key in expected} == pytest.approx(expected)


def test_a_seed_that_lacks_a_fold_is_left_out_and_named(add_folds, rows, printed):
    add_folds("whole")
    add_folds("whole", seed=1, folds=[0, 2])
    add_folds("begun", folds=[1])
    assert [(row.name, row.rank, row.seeds, len(row.runs)) for row in rows()] == [
        ("whole", 1, (0,), 3),
        ("begun", None, (), 1),
    ]
    assert {
        "Left out of whole: seed 1 lacks fold 1.",
        "No seed has every fold, so no rank for begun: seed 0 lacks folds 0, 2.",
    } <= set(printed().splitlines())


def test_a_table_without_any_whole_seed_is_listed(add_folds, printed):
    add_folds("begun", folds=[1])
    assert printed().startswith("Not ranked (1 run of 1 recipe)\nNo seed has every fold")


def test_an_effect_is_of_the_merged_folds(add_folds, ranking):
    for size in 1, 2:
        add_folds(f"m{size}", sweep={"name": "s", "values": {"size": size}})
    [effect] = find_effects(ranking())
    assert [level.runs for level in effect.levels] == [[0.5], [0.5]]
