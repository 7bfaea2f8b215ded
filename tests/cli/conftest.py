import csv
import json
from dataclasses import dataclass
from pathlib import Path

import pytest
import torch

from neurolight.data import write_phantoms
from neurolight.runs import read_result


@dataclass
class Fitted:
    status: int
    out: str
    err: str
    folder: Path

    @property
    def result(self):
        assert self.status == 0, self.err
        return read_result(self.folder)

    def checkpoint(self, name="last"):
        assert self.status == 0, self.err
        return torch.load(self.folder / "checkpoints" / f"{name}.ckpt", weights_only=True)

    def logged(self, name):
        """The values of one column of metrics.csv, by step."""
        assert self.status == 0, self.err
        rows = csv.DictReader((self.folder / "metrics.csv").read_text().splitlines())
        return {int(row["step"]): float(row[name]) for row in rows if row.get(name)}

    def has_weights_of(self, other):
        ours, theirs = (run.checkpoint()["state_dict"] for run in (self, other))
        return all(torch.equal(ours[key], theirs[key]) for key in theirs)


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    """Overrides for a run of a second: two epochs of three steps, with two val volumes."""
    manifest = write_phantoms(
        tmp_path_factory.mktemp("quick"), shape=(8, 32, 32), train=1, val=2, test=1
    )
    return {
        "data.manifest": manifest,
        "data.cube": [8, 16, 16],
        "data.batch_size": 2,
        "data.steps_per_epoch": 3,
        "model.network.levels": 1,
        "model.threshold": 0.9,
        "trainer.max_epochs": 2,
        "trainer.log_every_n_steps": 1,
        "trainer.precision": "32-true",
        "wandb.mode": "disabled",
    }


@pytest.fixture
def fit(cli, quick, tmp_path, monkeypatch):
    """`neurolight fit` with those and further settings. It draws no pictures, which are slow."""
    monkeypatch.setattr("neurolight.runs.scoring.draw_overlay", lambda *_, **__: None)
    monkeypatch.setattr("neurolight.runs.callbacks.draw_cubes", lambda *_: None)
    monkeypatch.chdir(tmp_path)

    def run(settings=(), *words, out="run", config="waveunet"):
        settings = dict(settings)
        replaced = tuple(f"{key}." for key in settings)
        settings = {k: v for k, v in quick.items() if not k.startswith(replaced)} | settings
        texts = {k: v if isinstance(v, str | Path) else json.dumps(v) for k, v in settings.items()}
        flags = [f"--{key}={text}" for key, text in texts.items()]
        done = cli("fit", "--config", config, *flags, *words, "--out", tmp_path / out)
        return Fitted(done.status, done.out, done.err, tmp_path / out)

    return run


@pytest.fixture
def fit_with_a_break(fit, monkeypatch):
    """The same, cut off at a step and then resumed."""
    from neurolight.runs.callbacks import SeedEachStep

    def run(settings, *, at_step, out="broken"):
        def power_cut(_, trainer, *__):
            if trainer.global_step == at_step:
                raise ConnectionAbortedError

        with monkeypatch.context() as patch:
            patch.setattr(SeedEachStep, "on_train_batch_end", power_cut)
            with pytest.raises(ConnectionAbortedError):
                pytest.fail(f"it ended before that step: {fit(settings, out=out).err}")
        return fit(settings, out=out)

    return run
