"""No score on what a model has seen ranks as an honest one."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from neurolight.data import check_dataset, read_manifest, write_phantoms
from neurolight.errors import InputError
from neurolight.io import read_image, write_image
from neurolight.reports import build_leaderboard
from neurolight.runs import fit, load_config, load_run, make_ensemble, read_result

SMALL = {
    "model.network.width": 2,
    "model.network.levels": 1,
    "model.threshold": 0.9,
    "data.cube": [8, 16, 16],
    "data.batch_size": 2,
    "data.steps_per_epoch": 1,
    "trainer.max_epochs": 1,
    "overlays": 0,
    "wandb.mode": "disabled",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Ten volumes, train-1 to train-10, and a copy of the first as float32 from 0 to 1."""
    folder = tmp_path_factory.mktemp("volumes")
    write_phantoms(folder, shape=(8, 32, 32), train=10, val=0, test=0)
    image = read_image(folder / "images/train-1.tif")
    voxels = (image.voxels / image.voxels.max()).astype(np.float32)
    write_image(folder / "images/train-0.tif", replace(image, voxels=voxels))
    shutil.copy(folder / "labels/train-1.swc", folder / "labels/train-0.swc")
    return folder


def manifest(path, folder, splits, groups=None):
    rows = [
        f"v{n},{folder}/images/train-{n}.tif,{folder}/labels/train-{n}.swc,{split},"
        + (groups or {}).get(n, "")
        for n, split in splits.items()
    ]
    path.write_text("\n".join(["id,image,label,split,group", *rows]))
    return path


def train(data, out, **more):
    return fit(load_config("unet3d", SMALL | {"data.manifest": data} | more), out)


def splits_of(result):
    return {volume.id: volume.split for volume in result.volumes}


@pytest.fixture(scope="module")
def parent(folder):
    data = manifest(folder / "first.csv", folder, {1: "train", 2: "val", 3: "test"})
    train(data, folder / "parent")
    return folder / "parent"


@pytest.mark.parametrize(
    "splits",
    [
        {4: "train", 5: "val", 1: "test"},
        {4: "train", 1: "val", 5: "test"},
        {4: "train", 5: "val", 2: "test"},
        {4: "train", 5: "val", 0: "test"},
    ],
    ids=["train as test", "train as val", "val as test", "a copy as test"],
)
@pytest.mark.parametrize("bare", [False, True], ids=["run", "bare checkpoint"])
def test_fine_tuning_is_refused_a_score_on_what_its_start_has_seen(
    splits, bare, parent, folder, tmp_path
):
    start = shutil.copy(parent / "checkpoints/best.ckpt", tmp_path / "w.ckpt") if bare else parent
    with pytest.raises(InputError, match=r"has seen v[012], which this run would be scored on"):
        train(manifest(tmp_path / "m.csv", folder, splits), tmp_path / "run", start_from=str(start))
    assert not (tmp_path / "run").exists()


def test_fine_tuning_in_folds_is_refused_too(parent, tmp_path):
    data = read_result(parent).config["data"]["manifest"]
    for fold in range(3):
        if {e.id: e.split for e in read_manifest(data, folds=3, fold=fold)}["v1"] == "test":
            break
    folds = {"data.folds": 3, "data.fold": fold, "start_from": str(parent)}
    with pytest.raises(InputError, match="start each fold from the same fold"):
        train(data, tmp_path / "run", **folds)


def test_what_a_run_has_seen_passes_down_to_its_grandchildren(parent, folder, tmp_path):
    other = manifest(tmp_path / "a.csv", folder, {4: "train", 2: "val", 3: "test"})
    child = train(other, tmp_path / "child", start_from=str(parent))
    assert splits_of(child) == {"v2": "val", "v3": "test"}
    leaky = manifest(tmp_path / "b.csv", folder, {4: "train", 5: "val", 0: "test"})
    with pytest.raises(InputError, match="has seen v0"):
        train(leaky, tmp_path / "grandchild", start_from=str(tmp_path / "child"))


def test_test_leaves_out_what_the_run_has_seen(parent, folder, tmp_path):
    data = manifest(tmp_path / "m.csv", folder, dict.fromkeys([0, 2, 3, 4], "test"))
    result = load_run(parent, {"data.manifest": data}).test()
    assert splits_of(result) == {"v3": "test", "v4": "test"}
    manifest(data, folder, {1: "test"})
    with pytest.raises(InputError, match="that the model has not seen"):
        load_run(parent, {"data.manifest": data}).test(out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_folds_model_is_not_scored_on_another_fold(parent, tmp_path):
    train(read_result(parent).config["data"]["manifest"], tmp_path, **{"data.folds": 3})
    with pytest.raises(InputError, match="which fold 1 is scored on"):
        load_run(tmp_path, {"data.fold": 1}).test()


def test_an_ensemble_is_not_tested_on_a_members_val(parent, folder, tmp_path):
    data = manifest(tmp_path / "m.csv", folder, {4: "train", 5: "val", 2: "test", 6: "test"})
    train(data, tmp_path / "other")
    result = make_ensemble([tmp_path / "other", parent], tmp_path / "both")
    assert splits_of(result) == {"v5": "val", "v6": "test"}


def test_a_run_keeps_its_drawn_splits_when_the_manifest_gains_rows(folder, tmp_path):
    data = tmp_path / "m.csv"

    def drawn(count, seed):
        manifest(data, folder, dict.fromkeys(range(1, count + 1), ""))
        return {entry.id: entry.split for entry in read_manifest(data, split_seed=seed)}

    def is_leaky(seed):
        few, many = drawn(7, seed), drawn(10, seed)
        return any(few[name] == "train" != many[name] for name in few) and "test" in [
            many[name] for name in many if name not in few
        ]

    seed = {"data.split_seed": next(filter(is_leaky, range(100)))}
    before = drawn(7, *seed.values())
    first = train(data, tmp_path / "first", **seed)
    drawn(10, *seed.values())
    again = splits_of(load_run(tmp_path / "first").test())
    assert {name: again.get(name, "train") for name in before} == before

    tuned = train(data, tmp_path / "tuned", start_from=str(tmp_path / "first"), **seed)
    assert not {volume.image for volume in tuned.volumes} & set(first.trained_on)
    assert {name: splits_of(tuned).get(name, "train") for name in before} == before


def test_a_copy_in_another_type_is_an_error_to_check_and_to_fit(folder, tmp_path):
    data = manifest(tmp_path / "m.csv", folder, {1: "train", 2: "val", 0: "test"})
    (error,) = [finding for finding in check_dataset(data) if finding.level == "error"]
    assert "the same image is in train as v1" in error.message
    with pytest.raises(InputError, match="the same image is in train as v1"):
        train(data, tmp_path / "run")


def test_a_run_whose_test_shares_a_group_with_train_is_ranked_apart(parent, folder, tmp_path, cli):
    splits, groups = {4: "train", 2: "val", 3: "test"}, {4: "Fly 1", 2: "fly2", 3: "fly1"}
    result = train(manifest(tmp_path / "m.csv", folder, splits, groups), tmp_path / "run")
    assert result.protocol == read_result(parent).protocol
    honest, leaked = build_leaderboard([tmp_path / "run", parent]).rankings
    assert (honest.leak, leaked.leak) == (None, "groups")
    assert [run.path.parent for run in leaked.rows[0].runs] == [tmp_path / "run"]
    printed = cli("leaderboard", tmp_path / "run", "--format", "markdown").out
    assert "with leaked groups" in printed


def test_a_stored_result_that_was_scored_on_its_training_images_is_ranked_apart(
    parent, tmp_path, cli
):
    record = json.loads((parent / "result.json").read_text())
    record["trained_on"].append(record["volumes"][-1]["image"])
    record |= {"method": "tuned", "recipe": "other", "test": record["test"] | {"skeleton_f1": 1}}
    (tmp_path / "result.json").write_text(json.dumps(record))
    outcome = cli("leaderboard", tmp_path, parent, "--json", "--out", tmp_path / "board")
    tables = json.loads(outcome.out)["rankings"]
    assert [(t["leak"], [row["name"] for row in t["rows"]]) for t in tables] == [
        (None, ["unet3d"]),
        ("images", ["tuned"]),
    ]
    for name in "index.html", "leaderboard.tex", "leaderboard.md":
        assert "with leaked images" in (tmp_path / "board" / name).read_text("utf-8")
