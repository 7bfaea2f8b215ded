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
