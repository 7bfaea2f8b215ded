"""What is made sure of before a cell runs."""

from dataclasses import dataclass
from pathlib import Path

from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.runs.experiment import Experiment, recipe
from neurolight.runs.fitting import check_folder
from neurolight.runs.folder import RunFolder
from neurolight.runs.trainer import choose_device
from neurolight.sweeps.cells import Cell
from neurolight.sweeps.gpus import Gpus


@dataclass(frozen=True)
class Checked:
    """A cell whose config, data and folder are sound.

    Attributes:
        fingerprint: A hash of its settings and data, the same on any machine.
        gpus: How many it needs.
    """

    cell: Cell
    fingerprint: str
    gpus: int


def check_cell(cell: Cell, out: Path) -> Checked:
    """Raise if the cell cannot run, or if its folder in the sweep's holds another run."""
    experiment = Experiment.build(cell.config)
    trainer = experiment.trainer
    if not isinstance(trainer.devices, int) or trainer.devices < 1 or trainer.num_nodes != 1:
        raise InputError(
            f"{cell.place.name}: a trial runs on one machine, whose devices the sweep deals out; "
            "give trainer.devices as a count, and start a worker on each node"
        )
    gpus = trainer.devices if choose_device(trainer).type == "cuda" else 0
    Gpus.visible().check(gpus)
    if not experiment.data.scored("val"):
        raise InputError(f"{experiment.data.manifest}: a sweep needs a val volume with a label")
    check_folder(experiment, RunFolder(out / "runs" / cell.name), remedy="choose another --out")
    fingerprint = digest(recipe(cell.config, experiment.train_data()), experiment.protocol_parts())
    return Checked(cell, fingerprint, gpus)
