import json
import shutil

import numpy as np
import pytest

from neurolight import InputError
from neurolight.data import read_manifest
from neurolight.io import (
    Image,
    read_image,
    read_tracing,
    write_image,
    write_swc,
    write_swc_in_micrometres,
)
from neurolight.reports import build_leaderboard
from neurolight.runs import fit, load_config, load_run, make_ensemble, read_result, submit

QUIET = {"wandb.mode": "disabled", "overlays": 0}


@pytest.fixture(scope="module")
def scored(phantoms):
    return [entry for entry in read_manifest(phantoms) if entry.split != "train"]


@pytest.fixture(scope="module")
def probabilities(trained, scored):
    run = load_run(trained)
    return {entry.id: run.predict(entry.read_image()) for entry in scored}


@pytest.fixture
def output(tmp_path):
    (tmp_path / "output").mkdir()
    return tmp_path / "output"


@pytest.fixture
def send(phantoms, output, tmp_path):
    def run(settings=None, *, out="run", **known):
        overrides = {"data.manifest": phantoms} | QUIET | (settings or {})
        return submit(output, tmp_path / out, overrides, name="tool", **known)

    return run


def test_a_runs_own_probabilities_get_its_threshold_and_scores(
    trained, probabilities, output, send
):
    for name, probability in probabilities.items():
        write_image(output / f"{name}.nii.gz", Image(probability))
    ours, theirs = read_result(trained), send()
    assert (theirs.protocol, theirs.threshold) == (ours.protocol, ours.threshold)
    assert (theirs.val, theirs.test) == (ours.val, ours.test)
    assert (theirs.parameters, theirs.training_seconds, theirs.labels_used) == (None, None, None)
    assert send(out="free", labels_used=False).threshold == 0.5


def test_a_runs_kept_trees_get_its_tree_scores_and_a_place_on_its_board(
    trained, phantoms, tmp_path, cli
):
    data = ["--data.manifest", phantoms, "--wandb.mode", "disabled", "--overlays", 0]
    sent = cli("submit", trained / "trees", *data, "--name", "1e3", "--out", tmp_path, "--json")
    ours, theirs = read_result(trained), json.loads(sent.out)
    for key in "skeleton_f1", "esa", "branch_f1":
        assert theirs["test"][key] == pytest.approx(ours.test[key], abs=1e-3)
    assert (theirs["method"], theirs["threshold"]) == ("1e3", None)
    (ranking,) = build_leaderboard([trained, tmp_path]).rankings
    assert {row.name for row in ranking.rows} == {"waveunet", "1e3"}
    assert load_run(tmp_path).test().test == theirs["test"]
    refused = cli(
        "predict", tmp_path, read_manifest(phantoms)[0].image, "--out", tmp_path / "p.tif"
    )
    assert (refused.status, "another tool's" in refused.err) == (2, True)


@pytest.mark.parametrize("saved", [np.bool_, np.uint8(255), np.uint16(1), np.float32(1)])
def test_a_mask_scores_alike_however_it_is_saved(trained, probabilities, output, send, saved):
    ours = read_result(trained)
    for name, probability in probabilities.items():
        mask = probability > ours.threshold
        write_image(
            output / f"{name.upper()}.tif", Image(mask if saved is np.bool_ else mask * saved)
        )
    assert send().test["voxel_f1"] == ours.test["voxel_f1"]


def test_a_probability_in_bytes_is_scaled(trained, probabilities, output, send):
    for name, probability in probabilities.items():
        write_image(
            output / f"{name}_pred.tif", Image(np.round(255 * probability).astype(np.uint8))
        )
    ours = read_result(trained)
    theirs = send({"model.threshold": ours.threshold})
    assert theirs.test["voxel_f1"] == pytest.approx(ours.test["voxel_f1"], abs=0.01)


def test_a_missing_volume_counts_as_empty_and_is_named(scored, output, send, caplog):
    *present, absent = scored
    for entry in present:
        shutil.copy(entry.label, output / f"{entry.image.name}_x3_y4_z5_app2.swc")
    stray = shutil.copy(absent.label, output / f"{absent.id}_2.swc")
    with pytest.raises(InputError, match=f"named after no volume, while {absent.id} has no file"):
        send()
    stray.rename(output / f"{absent.id}.hoc")
    with pytest.raises(InputError, match="is NEURON's format"):
        send()
    (output / f"{absent.id}.hoc").unlink()
    result = send()
    assert result.missing == [absent.id]
    assert result.test["skeleton_f1"] == pytest.approx(2 / 3)
    assert result.test["empty_predictions"] == 1
    assert f"has no file for {absent.id}" in caplog.text


def test_a_tracing_is_placed_by_its_header_and_a_foreign_one_is_named(scored, output, send, caplog):
    for entry in scored:
        tree = read_tracing(entry.label)
        write_swc_in_micrometres(output / f"{entry.id}.swc", tree, entry.read_image())
    (output / f"{scored[0].id}.hoc").touch()
    caplog.set_level("INFO", "neurolight")
    assert send().test["esa"] == pytest.approx(0, abs=1e-4)
    assert "as it is NEURON's format" in caplog.text


def test_a_folder_may_hold_a_volumes_tracings(scored, output, send):
    for entry in scored:
        (output / entry.id).mkdir()
        tree = read_tracing(entry.label)
        write_swc(output / entry.id / "1.swc", tree.select(np.arange(len(tree)) < 1))
        write_swc(output / entry.id / "2.swc", tree)
    assert send().test["skeleton_f1"] == pytest.approx(1)


def test_flipped_tracings_are_refused_and_can_be_turned(scored, output, send):
    for entry in scored:
        tree = read_tracing(entry.label)
        tree.points[:, 1] = 47 - tree.points[:, 1]
        write_swc(output / f"{entry.id}.swc", tree)
    with pytest.raises(InputError, match=r"set --model\.flip_y to true"):
        send()
    assert send({"model.flip_y": True}).test["esa"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("voxels", "cause"),
    [
        (np.zeros((48, 48, 16), np.uint8), r"has the shape \(48, 48, 16\)"),
        (np.linspace(-3, 3, 16 * 48 * 48).reshape(16, 48, 48), "neither a mask nor a probability"),
        (np.arange(16 * 48 * 48).reshape(16, 48, 48).astype(np.uint8) % 3, "classes or instances"),
        (np.repeat([0] * 14 + [1, 200], 48 * 48).reshape(16, 48, 48), "classes or instances"),
    ],
)
def test_an_unclear_image_is_refused_before_anything_is_written(
    scored, output, send, tmp_path, voxels, cause
):
    write_image(output / f"{scored[1].id}.tif", Image(voxels))
    with pytest.raises(InputError, match=cause):
        send()
    assert not (tmp_path / "run").exists()


def test_no_file_or_two_for_a_volume_are_refused(scored, output, send):
    with pytest.raises(InputError, match=f"as in {scored[0].id}.swc"):
        send()
    for suffix in "_app2.swc", "_neutube.swc":
        shutil.copy(scored[0].label, output / f"{scored[0].id}{suffix}")
    with pytest.raises(InputError, match="is a second file"):
        send()


def test_submissions_of_one_name_pool_and_none_is_replaced_unasked(scored, output, send, tmp_path):
    shutil.copy(scored[1].label, output)
    first = send(training_seconds=5)
    with pytest.raises(InputError, match="--overwrite"):
        send()
    moved = {"seed": 1, "model.folder": str(output.rename(tmp_path / "moved"))}
    assert send(moved, out="second", training_seconds=6).recipe == first.recipe


@pytest.fixture(scope="module")
def other(tiny, phantoms, tmp_path_factory):
    folder = tmp_path_factory.mktemp("other")
    fit(load_config("hessian", tiny | {"data.manifest": phantoms}), folder)
    return folder


def test_an_ensemble_predicts_its_members_mean_and_stands_without_them(
    trained, other, scored, tmp_path, cli
):
    runs = [shutil.copytree(run, tmp_path / "runs" / run.name) for run in (trained, other)]
    out, image = tmp_path / "runs" / "both", scored[1].read_image()
    mean = np.mean([load_run(run).predict(image) for run in runs], axis=0)
    assert cli("ensemble", *runs, "--out", out, "--wandb.mode=disabled", "--overlays=0").status == 0
    (ranking,) = build_leaderboard([tmp_path / "runs"]).rankings
    assert sorted(row.name for row in ranking.rows) == [
        "hessian",
        "hessian + waveunet",
        "waveunet",
    ]
    for run in runs:
        shutil.rmtree(run)
    assert cli("predict", out, scored[1].image, "--out", tmp_path / "p.tif").status == 0
    assert read_image(tmp_path / "p.tif").voxels == pytest.approx(mean, abs=1e-6)
    result = read_result(out)
    assert result.parameters == read_result(trained).parameters
    assert load_run(out).test().test == result.test
    flipped = load_run(out, {"model.tiler.average": "flips"}).predict(image)
    assert flipped != pytest.approx(mean, abs=1e-3)


def test_an_ensemble_is_not_scored_on_what_a_member_was_trained_on(
    trained, other, phantoms, tmp_path, caplog
):
    data = shutil.copytree(phantoms.parent, tmp_path / "data") / "manifest.csv"
    data.write_text(data.read_text().replace(",train", ",test", 1))
    seen = read_manifest(data)[0].id
    settings = {"data.manifest": data} | QUIET
    result = make_ensemble([trained, other], tmp_path / "out", settings)
    assert seen not in [volume.id for volume in result.volumes]
    assert f"has seen {seen}" in caplog.text
    assert load_run(tmp_path / "out").test().protocol == result.protocol


def test_an_ensemble_needs_two_different_runs_outside_its_folder(trained, other, tmp_path):
    copy = shutil.copytree(other, tmp_path / "copy")
    for runs, cause in ([other], "two runs"), ([other, copy], "repeats"):
        with pytest.raises(InputError, match=cause):
            make_ensemble(runs, tmp_path / "out")
    with pytest.raises(InputError, match="choose another --out"):
        make_ensemble([trained, copy], copy, overwrite=True)


def test_many_runs_are_scored_again_in_one_command(trained, other, tmp_path, cli):
    for name, run in ("a/net", trained), ("b", other), ("broken", trained):
        shutil.copytree(run, tmp_path / "runs" / name)
    (tmp_path / "runs/broken/checkpoints/best.ckpt").unlink()
    words = "test", tmp_path / "runs", "--evaluation.tolerance=2", "--out", tmp_path / "again"
    words += ("--overlays=0",)
    outcome = cli(*words)
    assert (outcome.status, "1 of 3 runs were not scored" in outcome.err) == (2, True)
    assert "hessian" in outcome.out
    again = read_result(tmp_path / "again/a/net")
    assert again.test["skeleton_f1"] < read_result(trained).test["skeleton_f1"]
    assert build_leaderboard([tmp_path / "again"]).rankings[0].run_count == 2
    assert "--overwrite" in cli(*words).err


def test_our_tracer_does_not_stand_in_where_a_tool_left_only_its_input(scored, output, send):
    for entry in scored:
        shutil.copy(entry.image, output)
        shutil.copy(entry.label, output / f"{entry.image.name}_ini.swc")
    for entry in scored[:2]:
        shutil.copy(entry.label, output / f"{entry.image.name}_x1_y2_z3_app2.swc")
    (output / f"{scored[2].id}.swc").touch()
    result = send()
    assert result.missing == [entry.id for entry in scored[2:]]
    assert result.test["skeleton_f1"] == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("turn", "said"),
    [
        (np.logical_not, "inverted"),
        (lambda mask: mask.swapaxes(1, 2), "saved with x and y swapped"),
    ],
)
def test_a_mask_the_wrong_way_round_is_refused(trained, probabilities, output, send, turn, said):
    name, probability = next(iter(probabilities.items()))
    write_image(output / f"{name}.tif", Image(turn(probability > read_result(trained).threshold)))
    with pytest.raises(InputError, match=f"is {said}"):
        send()


def test_probabilities_need_a_threshold_or_val(scored, probabilities, output, send):
    for entry in scored:
        if entry.split == "test":
            write_image(output / f"{entry.id}.tif", Image(probabilities[entry.id]))
    with pytest.raises(InputError, match="no probability of a val volume"):
        send()


def test_a_moved_submission_on_a_copy_of_its_data_keeps_its_recipe_and_drawn_splits(
    phantoms, output, send, tmp_path
):
    data = shutil.copytree(phantoms.parent, tmp_path / "data")
    rows = [f"images/{e.image.name},labels/{e.label.name}" for e in read_manifest(phantoms)]
    for name in "a.csv", "b.csv":
        (data / name).write_text("\n".join(["image,label", *rows]))
    shutil.copytree(data / "labels", output, dirs_exist_ok=True)
    first = send({"data.manifest": data / "a.csv"})
    moved = {"data.manifest": data / "b.csv", "model.folder": data / "labels"}
    again = load_run(tmp_path / "run", moved).test()
    assert (again.recipe, again.protocol) == (first.recipe, first.protocol)
    with pytest.raises(InputError, match="has no checkpoint 'last'"):
        load_run(tmp_path / "run", checkpoint="last")
    shutil.copytree(data / "labels", tmp_path / "mine/trees/test")
    with pytest.raises(InputError, match="which is of no run here"):
        load_run(tmp_path / "run").test(out=tmp_path / "mine", overwrite=True)
