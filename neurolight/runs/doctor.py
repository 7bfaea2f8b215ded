"""A short proof that training, resuming, DDP and prediction work on this machine's hardware."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer

from neurolight.config.loading import load_config
from neurolight.config.settings import TrainerSettings
from neurolight.errors import describe_failure
from neurolight.io import Image
from neurolight.memory import memory_bytes
from neurolight.runs import provenance
from neurolight.runs.checkpoints import read_weights
from neurolight.runs.devices import choose_device, choose_precision, why_no_gpu
from neurolight.runs.fitting import fit
from neurolight.runs.folder import RunFolder
from neurolight.runs.history import read_curves
from neurolight.runs.launchers import find_launcher
from neurolight.runs.result import read_result
from neurolight.runs.run import load_run
from neurolight.shipped import GENERALIST
from neurolight.simulation import make_phantom, write_phantoms

_SETTINGS = {
    "model.network.levels": 2,
    "model.threshold": 0.5,
    "data.cube": [16, 32, 32],
    "data.steps_per_epoch": 8,
    "data.num_workers": 0,
    "trainer.max_epochs": 2,
    "trainer.log_every_n_steps": 1,
    "trainer.enable_progress_bar": False,
    "wandb.mode": "disabled",
}
_ON_CPU = {"trainer.accelerator": "cpu", "trainer.precision": "32-true"}

_ROUNDING = 0.05
"""What half precision and a GPU's order of sums may change in a loss or a probability."""

_DDP_SECONDS = 300


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    finding: str


def describe_machine() -> dict[str, str]:
    """The versions, the devices and the launcher."""
    versions = provenance.versions()
    for name in "jsonargparse", "optuna", "wandb", "scipy", "numba":
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            versions[name] = "missing"
    gpus = [
        "{}, capability {}.{}".format(
            torch.cuda.get_device_name(n), *torch.cuda.get_device_capability(n)
        )
        for n in range(torch.cuda.device_count() if torch.cuda.is_available() else 0)
    ]
    gpus += ["Apple's, through MPS"] * torch.backends.mps.is_available()
    launcher, job = find_launcher(), os.environ.get("SLURM_JOB_ID")
    started = f"{launcher.name}, with {launcher.processes} processes" if launcher else "none"
    return {
        "Versions": ", ".join(f"{name} {number}" for name, number in versions.items()),
        "CUDA": f"{torch.version.cuda}" if torch.version.cuda else "not in this build of torch",
        "CPU": f"{provenance.cpu_name()}, {torch.get_num_threads()} thread(s)",
        "Memory": f"{memory_bytes() / 1e9:.1f} GB",
        "GPUs": "; ".join(gpus) or f"none: {why_no_gpu()}",
        "Launcher": started + (f", in the SLURM job {job}" if job else ""),
    }


class SelfTest:
    """Runs the checks in a folder, on synthetic phantoms. No launcher's variables may be set."""

    def __init__(self, folder: Path, accelerator: str = "auto") -> None:
        self._folder, settings = folder, TrainerSettings(accelerator=accelerator)
        self._device = choose_device(settings)
        self._precision = choose_precision(settings, self._device)
        manifest = write_phantoms(folder / "data", shape=(16, 48, 48), train=2, val=1, test=1)
        self._settings: dict[str, Any] = _SETTINGS | {
            "data.manifest": str(manifest),
            "data.cache": str(folder / "cache"),
            "trainer.accelerator": self._device.type,
        }

    def checks(self) -> Iterator[Check]:
        """Each as it ends. One that raises has failed, and the rest go on."""
        steps: dict[str, Callable[[], tuple[bool, str]]] = {
            "Training": self._train,
            "Resuming": self._resume,
            "Prediction": self._predict,
            "CPU tuning": _predict_tuned,
            "DDP": self._train_on_two,
        }
        for name, step in steps.items():
            try:
                yield Check(name, *step())
            except Exception as error:
                yield Check(name, False, describe_failure(error))

    def _train(self) -> tuple[bool, str]:
        self._fit("cpu", _ON_CPU)
        self._fit("device", {}, watch := _Stopwatch())
        gap, losses = self._loss_gap("device", "cpu"), self._losses("device")
        rate = 1 / float(np.median(np.diff(watch.times)))
        return gap < _ROUNDING and losses[-4:].mean() < losses[:4].mean(), (
            f"on {self._device.type} in {self._precision} the loss went from {losses[0]:.3f} to "
            f"{losses[-1]:.3f}, within {gap:.1g} of the CPU's in float32, "
            f"at {rate:.1f} steps a second"
        )

    def _resume(self) -> tuple[bool, str]:
        try:
            self._fit("resumed", {}, _CutOff())
        except _CutOffError:
            self._fit("resumed", {})
        ours, theirs = (read_weights(self._run(name).last) for name in ("resumed", "device"))
        if all(torch.equal(ours[key], theirs[key]) for key in theirs):
            return True, "the weights equal those of the unbroken run"
        # A GPU's kernels need not repeat exactly, but a CPU's do.
        gap = self._loss_gap("resumed", "device")
        return self._device.type != "cpu" and gap < _ROUNDING, f"the losses differ by {gap:.1g}"

    def _predict(self) -> tuple[bool, str]:
        image, path = Image(make_phantom((32, 128, 128), seed=9).image), self._run("cpu").path
        expected = load_run(path, _ON_CPU).predict(image)
        run = load_run(
            path, {"trainer.accelerator": self._device.type, "trainer.precision": "auto"}
        )
        run.predict(image)  # the first call also chooses kernels
        start = time.perf_counter()
        found = run.predict(image)
        rate = found.size / 1e6 / (time.perf_counter() - start)
        gap = np.abs(found - expected).mean()
        return bool(gap < _ROUNDING / 5), (
            f"the probabilities are within {gap:.1g} of the CPU's on average, "
            f"at {rate:.1f} million voxels a second"
        )

    def _train_on_two(self) -> tuple[bool, str]:
        has_two = self._device.type == "cuda" and torch.cuda.device_count() > 1
        settings = self._settings | {"trainer.devices": 2} | ({} if has_two else _ON_CPU)
        flags = [f"--{k}={v if isinstance(v, str) else json.dumps(v)}" for k, v in settings.items()]
        path = self._run("ddp").path
        command = [sys.executable, "-m", "neurolight", "fit", "--config=waveunet", f"--out={path}"]
        done = subprocess.run(
            [*command, *flags], capture_output=True, text=True, timeout=_DDP_SECONDS, check=False
        )
        if done.returncode:
            return False, " ".join(done.stderr.strip().splitlines()[-3:])
        shared, alone = read_result(path), load_run(path, _ON_CPU).test()
        gap = abs(shared.test["miou"] - alone.test["miou"])
        return shared.hardware["devices"] == 2 and gap < _ROUNDING, (
            f"two {'GPUs' if has_two else 'CPU processes'} trained and scored, and their score is "
            f"within {gap:.1g} of one CPU's for the same weights"
        )

    def _fit(self, name: str, changes: dict[str, Any], *callbacks: Callback) -> None:
        config = load_config("waveunet", self._settings | changes)
        fit(config, self._run(name).path, callbacks=callbacks)

    def _run(self, name: str) -> RunFolder:
        return RunFolder(self._folder / name)

    def _losses(self, name: str) -> np.ndarray:
        return np.array(read_curves(self._run(name).metrics, ["train/loss"])["train/loss"])[:, 1]

    def _loss_gap(self, first: str, second: str) -> float:
        return float(np.abs(self._losses(first) - self._losses(second)).mean())


def _predict_tuned() -> tuple[bool, str]:
    """A CPU's kernels depend on its make and on each layer's shape, so this is at full size."""
    image = Image(make_phantom((32, 128, 128), seed=9).image)
    plain = load_run(GENERALIST, _ON_CPU | {"cpu_tuning": False}).predict(image)
    tuned = load_run(GENERALIST, {"trainer.accelerator": "cpu"}).predict(image)
    gap = np.abs(tuned - plain).mean()
    is_right = bool(gap < _ROUNDING / 5)
    remedy = "" if is_right else "; pass --cpu_tuning false --trainer.precision 32-true"
    return is_right, f"{GENERALIST} is within {gap:.1g} of its plain float32 on average{remedy}"


class _Stopwatch(Callback):
    def __init__(self) -> None:
        self.times: list[float] = []

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.times.append(time.perf_counter())


class _CutOffError(Exception):
    pass


class _CutOff(Callback):
    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        if trainer.current_epoch == 1:
            raise _CutOffError
