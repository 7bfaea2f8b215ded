"""Lightning's Trainer, as its users know it."""

import inspect
import json
import shutil

import pytest
import torch
import yaml
from lightning import Trainer
from safetensors.torch import save_file

from neurolight.methods import Supervised
from neurolight.runs import load_config, load_run

# A value other than the default for each argument that needs no test of its own below.
PASSED_ON = {
    "min_epochs": 2,
    "min_steps": 2,
    "limit_predict_batches": 3,
    "num_sanity_val_steps": 1,
    "accumulate_grad_batches": 2,
    "gradient_clip_val": 0.5,
    "gradient_clip_algorithm": "value",
    "log_every_n_steps": 2,
    "num_nodes": 1,
    "enable_autolog_hparams": False,
}


@pytest.fixture
def trainers(monkeypatch):
    """Each Trainer that has fitted."""
    found, fit = [], Trainer.fit

    def watched(trainer, *arguments, **keywords):
        trainer.given = {name: getattr(trainer, name) for name in PASSED_ON}
        found.append(trainer)
        fit(trainer, *arguments, **keywords)

    monkeypatch.setattr(Trainer, "fit", watched)
    return found


def in_trainer(**arguments):
    return {f"trainer.{name}": value for name, value in arguments.items()}


def test_lightnings_arguments_reach_its_trainer(fit, trainers):
    flags = {"detect_anomaly": True, "inference_mode": False, "use_distributed_sampler": True}
    reports = {"profiler": "simple", "enable_model_summary": True}
    settings = in_trainer(**PASSED_ON, **flags, **reports, deterministic=True, sync_batchnorm=True)
    try:
        run = fit(settings, "--json")
        assert torch.are_deterministic_algorithms_enabled()
    finally:
        torch.use_deterministic_algorithms(False)
    (trainer,) = trainers
    assert trainer.given == PASSED_ON
    assert trainer._detect_anomaly
    assert not trainer.test_loop.inference_mode
    assert "run_training_batch" in trainer.profiler.summary()
    assert "Trainable params" in run.err
    assert json.loads(run.out)["debugging"] == []


def test_lightningclis_printed_trainer_section_is_taken_as_it_is(tmp_path):
    section = {name: p.default for name, p in inspect.signature(Trainer).parameters.items()}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"extends": "otsu", "trainer": section}))
    ours = load_config("otsu")["trainer"]
    differing = {"devices": max(torch.cuda.device_count(), 1)}
    differing |= {"use_distributed_sampler": True, "sync_batchnorm": False}
    assert load_config(tmp_path / "mine.yaml")["trainer"] == ours | differing


@pytest.mark.parametrize(
    ("given", "settled"),
    [
        ({"precision": "16"}, {"precision": "16-mixed"}),
        ({"devices": "0,2"}, {"devices": [0, 2]}),
        ({"devices": "-1", "accelerator": "cpu"}, {"devices": 1}),
        ({"max_time": "{hours: 25, minutes: 5}"}, {"max_time": "01:01:05:00"}),
        ({"max_epochs": "null", "max_steps": "9"}, {"max_epochs": -1}),
    ],
)
def test_each_of_lightnings_spellings_gives_one_config(given, settled):
    assert load_config("otsu", in_trainer(**given))["trainer"].items() >= settled.items()


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("barebones", True, "resumed and scored from its checkpoints"),
        ("enable_checkpointing", False, "resumed and scored from its checkpoints"),
        ("default_root_dir", "logs", "--out names it"),
        ("reload_dataloaders_every_n_epochs", 5, "draws the same cubes"),
        ("model_registry", "mine", "keeps its own checkpoints"),
        ("precision", "bf16-true", "kept in float32"),
        ("strategy", "fsdp", "needs the whole network"),
        ("strategy", "deepspeed", "needs the whole network"),
        ("strategy", "ddp_spawn", "before their scores are recorded"),
        ("plugins", ["lightning.pytorch.plugins.AsyncCheckpointIO"], "renames it"),
        ("max_epochs", -1, "needs to know the run's length"),
        ("val_check_interval", "00:00:05:00", "its own clock"),
        ("val_check_interval", 50, "val_check_interval"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(fit, name, value, reason):
    run = fit({f"trainer.{name}": value})
    assert (run.status, name in run.err, reason in run.err) == (2, True, True), run.err


def test_a_logger_gets_the_config_the_curves_and_the_test_scores(fit, tmp_path):
    run = fit({}, "--trainer.logger=CSVLogger", "--trainer.logger.save_dir", "my logs")
    folder = tmp_path / "my logs" / "lightning_logs" / "version_0"
    assert yaml.safe_load((folder / "hparams.yaml").read_text())["model.network.levels"] == 1
    header = (folder / "metrics.csv").read_text().splitlines()[0].split(",")
    assert {"train/loss", "val/skeleton_f1", "test/skeleton_f1"} <= set(header)
    assert len(run.logged("train/loss")) == 6
    # A logger is no part of the recipe, and opening the run needs no trust in it.
    assert "finished already" in fit().err
    assert load_run(run.folder).streams


def test_callbacks_are_appended_as_in_lightningcli(fit, trainers):
    stop = ["--trainer.callbacks+=EarlyStopping", "--trainer.callbacks.monitor=val/voxel_f1"]
    stop += ["--trainer.callbacks.patience", "1", "--trainer.callbacks.min_delta", "5"]
    settings = in_trainer(max_epochs=9, logger=True)
    run = fit(settings, *stop, "--trainer.callbacks+", "LearningRateMonitor")
    assert run.result.steps == 6
    assert run.logged("lr-AdamW/pg1")
    assert list(run.folder.glob("lightning_logs/version_0/*"))


def test_frozen_batch_norms_keep_their_statistics_and_still_learn_their_scales(fit):
    first = fit({"trainer.max_epochs": 1, "model.schedule": None}, out="first")
    words = "--trainer.callbacks+=FreezeBatchNorm", "--trainer.callbacks.from_epoch=1"
    frozen = fit({"trainer.max_epochs": 3, "model.schedule": None}, *words)
    before, after = (run.checkpoint()["state_dict"] for run in (first, frozen))
    kept = {key for key in before if torch.equal(before[key], after[key])}
    assert kept == {key for key in before if "running_" in key or "tracked" in key} != set()


def test_a_strategy_and_a_plugin_take_their_own_arguments(fit, trainers):
    plugin = {
        "class_path": "MixedPrecision",
        "init_args": {"precision": "bf16-mixed", "device": "cpu"},
    }
    settings = in_trainer(strategy="SingleDeviceStrategy", plugins=[plugin], fast_dev_run=True)
    run = fit(settings, "--trainer.strategy.device=cpu")
    assert (run.status, trainers[0].precision) == (0, "bf16-mixed"), run.err
    words = {"trainer.strategy": "DDPStrategy", "trainer.strategy.find_unused_parameters": "true"}
    strategy = load_config("otsu", words)["trainer"]["strategy"]
    assert strategy["class_path"] == "lightning.pytorch.strategies.DDPStrategy"


def test_fast_dev_run_goes_through_every_stage_and_keeps_nothing(fit, cli, quick, flags):
    run = fit(in_trainer(fast_dev_run=True), "--json")
    record = json.loads(run.out)
    assert (record["steps"], record["debugging"]) == (1, ["fast_dev_run"])
    assert [volume["split"] for volume in record["volumes"]] == ["val", "test"]
    assert not any(run.folder.parent.iterdir())
    assert "pass --out" in cli("fit", "--config", "waveunet", *flags(quick)).err


def test_no_leaderboard_takes_a_debugging_run_even_when_it_is_scored_again(fit, cli, tmp_path):
    run = fit(in_trainer(limit_train_batches=2, limit_val_batches=0.5, limit_test_batches=0))
    assert (run.result.steps, len(run.result.volumes)) == (4, 1)
    assert cli("test", run.folder, "--out", tmp_path / "again").status == 0
    for folder in run.folder, tmp_path / "again":
        board = cli("leaderboard", folder)
        assert (board.status, "debugging run" in board.err) == (2, True)


def test_overfit_batches_shows_the_same_cubes_in_each_epoch(fit):
    losses = fit(in_trainer(overfit_batches=2) | {"model.optimizer.lr": 0.0}).logged("train/loss")
    assert losses[0] == losses[2] != losses[1] == losses[3]


@pytest.mark.parametrize(
    ("timing", "validated", "best"),
    [
        ({"val_check_interval": 2}, [2, 5, 8, 9], 5),
        ({"check_val_every_n_epoch": 2, "min_epochs": 1}, [6, 9], 6),
        ({"check_val_every_n_epoch": None, "val_check_interval": 4}, [4, 8, 9], 4),
    ],
)
def test_the_best_checkpoint_is_the_best_that_val_has_seen(
    fit, monkeypatch, timing, validated, best
):
    seen = []
    monkeypatch.setattr(Supervised, "on_validation_start", lambda m: seen.append(m.global_step))
    monkeypatch.setattr(Supervised, "checkpoint_score", lambda model: -abs(model.global_step - 5.2))
    run = fit(in_trainer(max_epochs=3, **timing))
    assert (seen, run.checkpoint("best")["global_step"]) == (validated, best)


@pytest.mark.parametrize("budget", [{"max_epochs": (2, 3)}, {"max_steps": (3, 6)}])
def test_a_finished_run_goes_on_as_if_it_had_been_longer(fit, fit_with_a_break, budget):
    ((name, (short, long)),) = budget.items()
    constant, key = {"model.schedule": None}, f"trainer.{name}"
    first = fit(constant | {key: short}).result
    longer = fit_with_a_break(constant | {key: long}, at_step=first.steps + 2, out="run")
    whole = fit(constant | {key: long}, out="whole")
    assert longer.has_weights_of(whole)
    assert longer.logged("train/loss") == whole.logged("train/loss")
    assert longer.result.extended_at == [first.steps]
    # Under a schedule the two would differ, so they never pool as seeds.
    assert longer.result.recipe != whole.result.recipe
    kept = longer.folder / "checkpoints" / f"until-step-{first.steps}.json"
    assert json.loads(kept.read_text())["test"] == first.test
    assert "finished already" in fit(constant | {key: long}).err
    assert f"{key} = {long}, not {short}" in fit(constant | {key: short}).err


def test_a_run_under_max_steps_resumes_exactly(fit, fit_with_a_break):
    settings = in_trainer(max_steps=8, max_epochs=-1)
    assert fit_with_a_break(settings, at_step=5).has_weights_of(fit(settings))


def test_a_run_that_max_steps_ended_within_an_epoch_goes_on_too(fit):
    fit({"trainer.max_steps": 4})
    run = fit({"trainer.max_steps": 8, "trainer.max_epochs": 9})
    assert list(run.logged("train/loss")) == list(range(8))
    assert run.logged("train/learning_rate")[5] > 0


def test_start_from_takes_any_programs_checkpoint(fit, tmp_path):
    parent = fit(out="parent")
    state = parent.checkpoint()["state_dict"]
    network = {key.removeprefix("network."): x.contiguous() for key, x in state.items()}
    torch.save({"state_dict": {f"net._orig_mod.{k}": x for k, x in network.items()}}, "theirs.ckpt")
    save_file(network, "plain.safetensors")
    shutil.copy(parent.folder / "checkpoints" / "last.ckpt", "moved.ckpt")
    frozen = {"model.optimizer.lr": 0.0, "trainer.max_steps": 1, "seed": 1}
    weight = next(key for key in state if key.endswith("weight"))
    for n, path in enumerate(
        ["theirs.ckpt", "plain.safetensors", "moved.ckpt", "parent/checkpoints/last.ckpt"]
    ):
        run = fit(frozen | {"start_from": path}, out=str(n))
        assert torch.equal(run.checkpoint()["state_dict"][weight], state[weight])
    misfit = fit({"start_from": "theirs.ckpt", "model.network.width": 2}, out="misfit")
    assert "does not fit the network" in misfit.err
    (tmp_path / "notes.ckpt").write_text("no weights")
    assert "damaged" in fit({"start_from": "notes.ckpt"}, out="damaged").err
