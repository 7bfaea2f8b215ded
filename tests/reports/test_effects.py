import pytest

from neurolight.reports import build_leaderboard
from neurolight.reports.effects import find_effects


def effects(runs):
    return {e.key: e.levels for e in find_effects(build_leaderboard([runs]).rankings[0])}


def test_a_values_effect_is_its_mean_over_the_other_keys_for_each_seed(add_run, runs):
    for seed in 0, 1:
        for size, gain in (10, 0.2), (9, 0.1):
            for kind, base in ("a", 0.3), ("b", 0.5):
                place = {"name": "s", "values": {"size": size, "kind": kind, "fixed": 1}}
                add_run(f"{size}{kind}", base + gain + seed / 50, seed=seed, sweep=place)
    found = effects(runs)
    assert found.keys() == {"size", "kind"}
    assert [(level.label, level.score.n, len(level.runs)) for level in found["size"]] == [
        ("9", 2, 4),
        ("10", 2, 4),
    ]
    assert [level.score.mean for level in found["size"]] == pytest.approx([0.51, 0.61])
    assert found["size"][0].score.margin == pytest.approx(0.127, abs=1e-3)


def test_a_searchs_many_numbers_fall_into_spans(add_run, runs):
    for n in range(18):
        add_run(str(n), sweep={"name": "s", "values": {"lr": n / 10}})
    assert [level.label for level in effects(runs)["lr"]][::5] == ["0 to 0.2", "1.5 to 1.7"]


def test_the_point_that_a_search_repeats_weighs_no_more_than_another(add_run, runs):
    for n, (kind, f1) in enumerate([("a", 0.8), ("a", 0.2), ("b", 0.5)]):
        for seed in range(1 if n else 3):
            add_run(str(n), f1, seed=seed, sweep={"name": "s", "values": {"kind": kind, "n": n}})
    assert [level.score.mean for level in effects(runs)["kind"]] == pytest.approx([0.5, 0.5])


def test_a_run_that_two_sweeps_share_is_in_the_effects_of_both(add_run, runs):
    for key in "xy":
        for recipe, value in ("default", 0), (key, 1):
            place = {"name": key, "values": {key: value}}
            add_run(recipe, at=f"{key}{value}/result.json", sweep=place)
    assert [len(levels) for levels in effects(runs).values()] == [2, 2]
    assert build_leaderboard([runs], baseline="y=0").rankings[0].baseline == "default x=0"
