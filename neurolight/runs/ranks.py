"""What Lightning needs to be told about several processes, beyond their number."""

import os

from lightning.pytorch.plugins import TorchSyncBatchNorm
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from torch import nn

from neurolight.config.settings import TrainerSettings
from neurolight.errors import InputError


def choose_environment(settings: TrainerSettings) -> ClusterEnvironment | None:
    """Raise if the launcher's processes are not the config's. Lightning would run on, wrongly."""
    wanted = settings.device_count * settings.num_nodes
    if TorchElasticEnvironment.detect():
        _require(int(os.environ["WORLD_SIZE"]), wanted, "torchrun")
        return None
    if not SLURMEnvironment.detect():
        return None
    tasks = int(os.environ["SLURM_NTASKS"])
    started = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
    if settings.num_nodes == 1 and started == 1 and 1 in (tasks, wanted):
        return LightningEnvironment()  # one process in an allocation, which starts any others
    _require(tasks, wanted, "SLURM")
    try:
        # Lightning's requeueing would leave a checkpoint from the middle of an epoch.
        return SLURMEnvironment(auto_requeue=False)
    except RuntimeError as error:
        raise InputError(f"the SLURM job does not suit Lightning: {error}") from error


def _require(started: int, wanted: int, launcher: str) -> None:
    if started != wanted:
        raise InputError(
            f"{launcher} has {started} processes, but trainer.devices times trainer.num_nodes "
            f"is {wanted}; make them equal"
        )


class SyncPlainBatchNorm(TorchSyncBatchNorm):
    """Leaves subclasses alone: timm's hold their activation, which torch's conversion drops."""

    def apply(self, model: nn.Module) -> nn.Module:
        if type(model) in (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d):
            return super().apply(model)
        for name, child in model.named_children():
            model.add_module(name, self.apply(child))
        return model
