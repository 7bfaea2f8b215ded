"""python -m benchmarks.ship_generalist RUN

Put a finished run of `generalist-training` into the package. Its output is shifted so that the
threshold chosen on val lies at 0.5. Its manifest becomes sim-3d and its scores are left out, so
that the package names no file of the machine that trained it. Its steps and time are those of
both stages.
"""

import sys
from pathlib import Path

import torch
from safetensors.torch import save
from scipy.special import logit

from neurolight.config.loading import override
from neurolight.runs import load_run
from neurolight.runs.folder import RunFolder
from neurolight.runs.start import Start
from neurolight.shipped import GENERALIST, GENERALIST_FOLDER

_SETTINGS = {
    "name": GENERALIST,
    "model.threshold": 0.5,
    "data.manifest": "sim-3d",
    "data.cache": None,
    "start_from": None,
    "trainer.enable_progress_bar": True,
}


def ship(path: Path) -> None:
    run, folder = load_run(path), RunFolder(GENERALIST_FOLDER)
    with torch.no_grad():
        run.model.get_parameter("network.head.bias")[-1] -= logit(run.model.threshold)
    weights = {key: value.contiguous() for key, value in run.model.state_dict().items()}
    config = override(RunFolder(path).read_config(), _SETTINGS)
    cleared = {"val": {}, "test": {}, "volumes": [], "notes": [], "dataset": None, "curves": {}}
    record = {"method": GENERALIST, "config": config, "threshold": 0.5, "git_commit": None}
    first = Start.find(run.config["start_from"]).result
    record |= {
        name: round(getattr(run.result, name) + getattr(first, name))
        for name in ("steps", "training_seconds")
    }

    folder.write_config(config)
    run.result.model_copy(update=record | cleared).write(folder.result)
    folder.best.parent.mkdir(exist_ok=True)
    folder.best.with_suffix(".safetensors").write_bytes(save(weights))


if __name__ == "__main__":
    ship(Path(sys.argv[1]))
