import pytest

from neurolight import InputError
from neurolight.data import read_manifest, write_phantoms
from neurolight.reports import build_leaderboard
from neurolight.runs import load_run, make_ensemble
from neurolight.sweeps import Sweep, list_cells, run_sweep


@pytest.mark.slow
def test_a_cross_validation_gives_one_table_that_tests_each_volume_once(
    quick, phantoms, trials, tmp_path
):
    variants = {"waveunet": None, "raw": {"experiment": "raw"}}
    small = {key: quick.pop(key) for key in ("model.network.levels", "model.threshold")}
    variants["waveunet"] = {"experiment": "waveunet", "settings": small}
    sweep, data = Sweep(name="cv", variants=variants, folds=2), {"data.manifest": phantoms}
    outcomes = run_sweep(sweep, tmp_path / "cv", quick | data)
    assert [o.cell.name for o in outcomes[:2]] == [f"waveunet/seed-0-fold-{n}" for n in (0, 1)]
    (ranking,) = build_leaderboard([tmp_path / "cv"]).rankings
    assert len(ranking.rows) == 2
    for row in ranking.rows:
        tested = [v for run in row.runs for v in run.result.volumes if v.split == "test"]
        assert sorted(v.id for v in tested) == sorted(e.id for e in read_manifest(phantoms))
        mean = sum(volume.scores["skeleton_f1"] for volume in tested) / len(tested)
        assert row.scores["test"]["skeleton_f1"].mean == pytest.approx(mean, abs=1e-5)
    run_sweep(sweep, tmp_path / "cv", quick | data)
    assert len(trials(tmp_path / "cv")) == 4

    folds = [outcome.folder for outcome in outcomes[:2]]
    assert load_run(folds[1]).test().test == outcomes[1].result.test
    new = write_phantoms(tmp_path / "new", shape=(16, 32, 32), train=0, val=0, test=1)
    elsewhere = [load_run(fold, {"data.manifest": new}).test() for fold in folds]
    assert [(result.folds, len(result.volumes)) for result in elsewhere] == [(None, 1)] * 2
    assert elsewhere[0].recipe != elsewhere[1].recipe
    joined = make_ensemble(folds, tmp_path / "joined", {"data.manifest": new})
    assert (joined.folds, len(joined.volumes)) == (None, 1)


def test_data_folds_alone_runs_every_fold_and_with_data_fold_just_that_one():
    sweep = Sweep(name="cv", experiment="otsu")
    assert [c.config["data"]["fold"] for c in list_cells(sweep, {"data.folds": 3})] == [0, 1, 2]
    (cell,) = list_cells(sweep, {"data.folds": 3, "data.fold": 2})
    assert cell.name == "otsu/seed-0-fold-2"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"trials": 3}, "a search cannot have folds"), ({"space": {"data.fold": [0]}}, "folds: K")],
)
def test_folds_are_neither_searched_over_nor_listed(fields, cause):
    with pytest.raises(InputError, match=cause):
        list_cells(Sweep(name="cv", experiment="otsu", folds=2, **fields))
