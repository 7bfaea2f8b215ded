"""What would give a wrong number or cost a file is refused, before anything is written."""

import os
import shutil
import signal
from dataclasses import replace

import numpy as np
import PIL.Image
import pytest
import yaml
from lightning.pytorch.callbacks import LambdaCallback

from neurolight.data import check_dataset, write_phantoms
from neurolight.errors import InputError
from neurolight.io import Image, read_image, write_image
from neurolight.runs import Run, fit, load_config, load_run, make_ensemble

THEIRS = [
    "figures/plot.png",
    "figures/test-set.png",
    "checkpoints/model.ckpt",
    "checkpoints/round-2-good.ckpt",
    "trees/test/test-1-corrected.swc",
    "rounds/notes.txt",
]


def plant(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def raw(tiny):
    return load_config("raw", tiny)


@pytest.mark.parametrize("is_run", [False, True])
def test_overwrite_deletes_only_what_a_run_wrote(is_run, phantoms, trained, tmp_path):
    if is_run:
        shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    plant(tmp_path, theirs := THEIRS if is_run else [THEIRS[0], *THEIRS[2:4]])
    settings = {"data.manifest": phantoms, "wandb.mode": "disabled", "overlays": 1}
    result = fit(load_config("raw", settings), tmp_path, overwrite=True)
    written = {name for v in result.volumes for name in (v.overlay, v.tree) if name}
    written |= {"config.yaml", "result.json", "figures/test-agreement.png", "wandb/ids.txt"}
    left = {path.relative_to(tmp_path).as_posix() for path in contents(tmp_path)}
    assert left - written - {".lock"} == set(theirs)


@pytest.mark.parametrize(
    "name",
    [
        *("config.yaml", "result.json", "metrics.csv", "checkpoints/last.ckpt"),
        *("trees/test/test-1.swc", "wandb/run-1/files/log"),
    ],
)
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_file_of_the_users_under_a_runs_name_is_never_replaced(name, overwrite, raw, tmp_path):
    plant(tmp_path, [name])
    before = contents(tmp_path)
    with pytest.raises(InputError, match="which is of no run here"):
        fit(raw, tmp_path, overwrite=overwrite)
    assert contents(tmp_path) == before


def test_new_scores_never_replace_a_runs_own(trained, tmp_path):
    before = contents(run := shutil.copytree(trained, tmp_path / "run"))
    with pytest.raises(InputError, match="holds a run with scores of its own"):
        load_run(run).test(out=run, overwrite=True)
    config = load_config(run / "config.yaml", {"start_from": str(run)})
    with pytest.raises(InputError, match="holds the weights of start_from"):
        fit(config, run, overwrite=True)
    assert contents(run) == before


def test_an_overlay_never_replaces_a_file_of_the_dataset(cli, tmp_path):
    PIL.Image.fromarray(np.eye(32, dtype="u1")).save(tmp_path / "a.png")
    (tmp_path / "m.csv").write_text("image\na.png\n")
    before = contents(tmp_path)
    outcome = cli("check", tmp_path / "m.csv", "--out", tmp_path, "--overwrite")
    assert (outcome.status, contents(tmp_path)) == (2, before)
    assert "an overlay would replace it" in outcome.err


def test_a_checkpoint_with_some_bytes_zeroed_is_refused(trained, tmp_path):
    best = shutil.copytree(trained, tmp_path / "run") / "checkpoints/best.ckpt"
    whole = best.read_bytes()
    for start in range(0, len(whole) - 4096, len(whole) // 4):
        best.write_bytes(whole[:start] + bytes(4096) + whole[start + 4096 :])
        with pytest.raises(InputError, match=r"best\.ckpt: is damaged"):
            load_run(tmp_path / "run")


def test_a_label_that_check_calls_an_error_stops_fit_and_test(tiny, trained, tmp_path):
    data = write_phantoms(tmp_path, shape=(16, 96, 96), train=1, val=1, test=1, seed=5)
    image = read_image(path := tmp_path / "images/test-1.tif")
    write_image(path, Image(image.voxels[:, ::-1], image.spacing), overwrite=True)
    (error,) = [finding for finding in check_dataset(data) if finding.level == "error"]
    settings = {"data.manifest": data, "wandb.mode": "disabled", "overlays": 0}
    with pytest.raises(InputError) as refusal:
        fit(load_config("waveunet", tiny | settings), tmp_path / "run")
    assert error.message in str(refusal.value)
    assert not (tmp_path / "run").exists()
    with pytest.raises(InputError, match=r"set data\.check_labels to false"):
        load_run(trained, {"data.manifest": data}).test()
    assert fit(load_config("raw", settings | {"data.check_labels": False}), tmp_path / "run").test


def test_no_threshold_is_chosen_on_an_empty_val(tiny, tmp_path):
    data = write_phantoms(tmp_path, shape=(16, 32, 32), train=1, val=1, test=1)
    write_image(tmp_path / "empty.tif", Image(np.zeros((16, 32, 32), "u1")))
    data.write_text(data.read_text().replace("labels/val-1.swc", "empty.tif"))
    assert [found.id for found in check_dataset(data) if found.level == "error"] == ["val-1"]
    with pytest.raises(InputError, match="put a volume with neurites in val"):
        fit(load_config("waveunet", tiny | {"data.manifest": data}), tmp_path / "run")


def test_a_batch_too_small_for_the_norms_is_refused_before_training(tiny, tmp_path):
    with pytest.raises(InputError, match=r"raise data\.batch_size or data\.cube"):
        fit(load_config("waveunet", tiny | {"data.batch_size": 1}), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("number", "ending"), [(signal.SIGTERM, SystemExit), (signal.SIGINT, KeyboardInterrupt)]
)
def test_a_signal_in_the_last_scoring_ends_the_run(number, ending, raw, tmp_path):
    send = LambdaCallback(on_test_batch_start=lambda *_: os.kill(os.getpid(), number))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(ending) as stop:
            fit(raw, tmp_path, callbacks=[send])
    finally:
        signal.signal(signal.SIGINT, before)
    assert getattr(stop.value, "code", 143) == 143
    assert not (tmp_path / "result.json").exists()


def test_an_ensemble_does_not_upload_to_its_members_project(raw, trained, tmp_path):
    run = shutil.copytree(trained, tmp_path / "theirs")
    config = yaml.safe_load((run / "config.yaml").read_text())
    config["wandb"] = {"mode": "online", "project": "their-project", "entity": "them"}
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    fit(raw, tmp_path / "raw")
    settings = {"wandb.mode": "disabled", "overlays": 0, "model.threshold": 0.5}
    result = make_ensemble([run, tmp_path / "raw"], tmp_path / "both", settings)
    assert result.config["wandb"] == {"mode": "disabled", "project": "neurolight", "entity": None}


def test_a_run_does_not_resume_with_val_and_test_swapped(tiny, phantoms, tmp_path, cut_off):
    manifest = shutil.copytree(phantoms.parent, tmp_path / "data") / "manifest.csv"
    config = load_config("waveunet", tiny | {"data.manifest": manifest, "model.threshold": 0.99})
    cut_off(config, tmp_path / "run", at_step=4)
    rows = manifest.read_text().replace(",val", ",was").replace(",test", ",val")
    manifest.write_text(rows.replace(",was", ",test"))
    with pytest.raises(InputError, match="validated on other images"):
        fit(config, tmp_path / "run")


@pytest.fixture
def lines(tmp_path):
    """Two dark lines on a light ground, with a tracing of each and of both."""
    image = np.random.default_rng(0).normal(200, 3, (80, 120))
    for name, y in ("a", 20), ("b", 60):
        image[y - 1 : y + 2, 10:110] -= 100
        (tmp_path / f"{name}.swc").write_text(f"1 0 10 {y} 0 1 -1\n2 0 109 {y} 0 1 1\n")
    write_image(tmp_path / "dark.tif", Image(image.astype(np.uint8)))

    def config(*rows):
        (tmp_path / "m.csv").write_text("\n".join(["id,image,label,split", *rows]))
        settings = {"data.manifest": tmp_path / "m.csv", "wandb.mode": "disabled", "overlays": 0}
        return load_config("raw", settings)

    return config


def test_check_and_fit_say_that_they_invert_dark_neurites(lines, cli, tmp_path, caplog):
    config = lines("both,dark.tif,a.swc; b.swc,test")
    assert "neurites are dark on a light ground: both" in cli("check", tmp_path / "m.csv").err
    caplog.clear()
    with caplog.at_level("INFO", "neurolight"):
        assert fit(config, tmp_path / "run").test["skeleton_f1"] > 0.95
    assert "neurites are dark on a light ground: both" in caplog.text


def test_a_run_that_takes_dark_neurites_is_scored_on_them_as_they_are(lines, tmp_path, monkeypatch):
    inverted = fit(lines("both,dark.tif,a.swc; b.swc,test"), tmp_path / "run")
    assert load_run(tmp_path / "run").test().volumes[0].image == inverted.volumes[0].image
    monkeypatch.setattr(Run, "takes_dark_neurites", True)
    run = load_run(tmp_path / "run", {"data.check_labels": False})
    as_it_is = replace(run, result=run.result.model_copy(update={"saw_dark_neurites": True})).test()
    assert as_it_is.volumes[0].image != inverted.volumes[0].image


def test_rows_that_label_different_neurites_of_one_image_stop_a_run(lines, tmp_path):
    with pytest.raises(InputError, match="counts the other's neurites as background"):
        fit(lines("a,dark.tif,a.swc,test", "b,dark.tif,b.swc,test"), tmp_path / "run")
