"""Who started this process, and whether that agrees with the config.

Lightning takes a launcher's variables on trust. Where they mislead, it waits for ranks that never
come, or lets each process train alone into one folder.
"""

import os
import sys
from dataclasses import dataclass
from typing import Literal

from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    LSFEnvironment,
    MPIEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.utilities import rank_zero_only

from neurolight.config.settings import TrainerSettings
from neurolight.errors import InputError

_PREFIXES = ("SLURM_", "TORCHELASTIC_", "OMPI_", "PMI_", "MASTER_")
_RANKS = ("RANK", "LOCAL_RANK", "NODE_RANK", "GROUP_RANK", "WORLD_SIZE", "LOCAL_WORLD_SIZE")
_MEETING = ("MASTER_ADDR", "MASTER_PORT", "NODE_RANK")


@dataclass(frozen=True)
class Launcher:
    """What has started several copies of this command."""

    name: Literal["torchrun", "srun", "mpirun"]
    processes: int
    per_node: int | None
    """None if the nodes differ."""


def find_launcher() -> Launcher | None:
    """None for a lone process, even in a SLURM job. Lightning then starts any further ranks."""
    if TorchElasticEnvironment.detect():
        count = _number("WORLD_SIZE")
        return Launcher("torchrun", count, _number("LOCAL_WORLD_SIZE", count))
    # SLURM_NTASKS is set in a batch script too. Only srun says how many it has really started.
    if (count := _number("SLURM_STEP_NUM_TASKS")) > 1:
        shares = os.environ.get("SLURM_STEP_TASKS_PER_NODE", str(count))  # as in 4(x2), or 3,1
        return Launcher("srun", count, None if "," in shares else int(shares.partition("(")[0]))
    if (count := _number("OMPI_COMM_WORLD_SIZE", _number("PMI_SIZE"))) > 1:
        local = _number("OMPI_COMM_WORLD_LOCAL_SIZE", _number("MPI_LOCALNRANKS", count))
        return Launcher("mpirun", count, local)
    return None


def choose_environment(settings: TrainerSettings) -> ClusterEnvironment:
    """Raise unless the processes that exist, or that Lightning will start, are the config's."""
    devices, nodes = settings.device_count, settings.num_nodes
    if (launcher := find_launcher()) is None and LSFEnvironment.detect():
        return LSFEnvironment()
    if launcher is None:
        _check_alone(devices, nodes)
        return LightningEnvironment()
    if launcher.processes != devices * nodes:
        raise InputError(
            f"{launcher.name} has {launcher.processes} processes, but trainer.devices times "
            f"trainer.num_nodes is {devices * nodes}; make them equal"
        )
    if launcher.per_node != devices:
        raise InputError(
            f"{launcher.name} has {launcher.per_node or 'unequal numbers of'} processes on each "
            f"node, but trainer.devices is {devices}; start that many on each"
        )
    if launcher.name != "mpirun":
        return _SlurmStep() if launcher.name == "srun" else TorchElasticEnvironment()
    if not MPIEnvironment.detect():
        raise InputError("under mpirun, Lightning needs the package mpi4py; or use torchrun")
    return MPIEnvironment()


def is_first_rank() -> bool:
    """Whether this is the process that writes, as far as its launcher has said."""
    # Without RANK, Lightning knows only the rank within a node until it has made a Trainer.
    names = () if "RANK" in os.environ else ("NODE_RANK", "OMPI_COMM_WORLD_RANK", "PMI_RANK")
    later = [_number(name, 0) for name in names]
    return rank_zero_only.rank == 0 and not any(later)  # type: ignore[attr-defined]


def without_launcher() -> dict[str, str]:
    """The environment for a child that is a run of its own, whatever started this process."""
    return {k: v for k, v in os.environ.items() if not (k.startswith(_PREFIXES) or k in _RANKS)}


class _SlurmStep(SLURMEnvironment):
    """The tasks of one srun, which have been checked. Lightning's checks read the whole job's."""

    def __init__(self) -> None:
        # Lightning's requeueing would leave a checkpoint from the middle of an epoch.
        super().__init__(auto_requeue=False)
        if nodes := os.environ.get("SLURM_STEP_NODELIST"):
            os.environ.setdefault("MASTER_ADDR", self.resolve_root_node_address(nodes))
        # Several steps of one job may run at once, so each needs a port of its own.
        number = 97 * _number("SLURM_JOB_ID", 0) + _number("SLURM_STEP_ID", 0)
        os.environ.setdefault("MASTER_PORT", str(15_000 + number % 15_000))

    def world_size(self) -> int:
        return _number("SLURM_STEP_NUM_TASKS")

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        return

    @staticmethod
    def _validate_srun_variables() -> None:
        return


def _check_alone(devices: int, nodes: int) -> None:
    if nodes > 1 and not all(name in os.environ for name in _MEETING):
        raise InputError(
            f"trainer.num_nodes is {nodes}, but nothing has started the other nodes; use srun or "
            f"torchrun, or set {', '.join(_MEETING)} on each"
        )
    if (node := _number("NODE_RANK", 0)) >= nodes:
        raise InputError(f"NODE_RANK is {node}, but trainer.num_nodes is {nodes}; raise that")
    # With LOCAL_RANK set, Lightning starts no process.
    if "LOCAL_RANK" in os.environ:
        started = _number("WORLD_SIZE", devices * nodes if "MASTER_PORT" in os.environ else 1)
        if started != devices * nodes:
            raise InputError(
                f"LOCAL_RANK is set, for {started} processes, but trainer.devices times "
                f"trainer.num_nodes is {devices * nodes}; make them equal, or unset it"
            )
    elif devices * nodes > 1 and (hasattr(sys, "ps1") or sys.flags.interactive):
        raise InputError(
            "several devices cannot be used from a notebook or a prompt, since each rank runs the "
            "program again; set trainer.devices to 1, or run '!neurolight fit ...' in a cell"
        )


def _number(variable: str, default: int = 1) -> int:
    return int(text) if (text := os.environ.get(variable, "")).isdecimal() else default
