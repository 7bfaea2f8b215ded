"""For tests that run neurolight in processes of its own, and kill them."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import torch
from lightning import Callback


def start(*words, env=None, launcher=()):
    """`neurolight` with these words. Configs may name this module's callbacks."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    return subprocess.Popen(
        [sys.executable, *launcher, "-m", "neurolight", *map(str, words)],
        env=os.environ | {"PYTHONPATH": path} | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    """The stdout of a process that must succeed."""
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out


def wait_for(process, condition):
    deadline = time.monotonic() + 300
    try:
        while not condition():
            assert process.poll() is None, process.communicate()[1]
            assert time.monotonic() < deadline
            time.sleep(0.01)
    except BaseException:
        process.kill()
        raise


def kill_when(process, condition):
    wait_for(process, condition)
    process.kill()
    process.communicate(timeout=300)


def weights(folder, name="best"):
    return torch.load(folder / "checkpoints" / f"{name}.ckpt", weights_only=True)["state_dict"]


def assert_same(ours, theirs):
    torch.testing.assert_close(ours, theirs, rtol=0, atol=0)


class Witness(Callback):
    """Saves what each rank saw and ended with, as rank-N.pt in the run's folder."""

    def __init__(self):
        self.cubes = []

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        self.cubes += batch["image"].flatten(1)[:, ::97].tolist()

    def on_train_end(self, trainer, pl_module):
        state = dict(pl_module.named_parameters())
        state |= {name: value for name, value in pl_module.named_buffers() if "descrip" in name}
        seen = {"cubes": self.cubes, "state": state}
        torch.save(seen, Path(trainer.default_root_dir, f"rank-{trainer.global_rank}.pt"))


class StallSecondRun(Callback):
    """Where $STALL names a file, a sweep's second run makes that file and goes no further."""

    def on_train_end(self, trainer, pl_module):
        runs = Path(trainer.default_root_dir).parents[1]
        if "STALL" in os.environ and any(runs.glob("*/*/result.json")):
            Path(os.environ["STALL"]).touch()
            time.sleep(600)


class StallSecondSeed(Callback):
    """While $STALL is set, a sweep's runs of seed 1 stop short of their results."""

    def on_test_end(self, trainer, pl_module):
        if "STALL" in os.environ and Path(trainer.default_root_dir).name == "seed-1":
            time.sleep(600)


class Sigkill(Callback):
    """Kills its own process at a step, the first time only."""

    def __init__(self, step: int, rank: int = 0):
        self.step, self.rank = step, rank

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        mark = Path(trainer.default_root_dir, "killed")
        if (trainer.global_step, trainer.global_rank) == (
            self.step,
            self.rank,
        ) and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)


class StallEachEpochOnce(Callback):
    """Waits to be ended at the start of each later epoch, unless it has been ended there before."""

    def on_train_epoch_start(self, trainer, pl_module):
        mark = Path(trainer.default_root_dir, f"stalled-{trainer.current_epoch}")
        if trainer.is_global_zero and trainer.current_epoch and not mark.exists():
            mark.touch()
            time.sleep(600)
