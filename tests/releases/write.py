"""python tests/releases/write.py NAME

Writes tests/releases/NAME with whichever neurolight Python imports, which must be that release.
All images are synthetic phantoms.
"""

import json
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
from contextlib import chdir, suppress
from functools import wraps
from pathlib import Path
from unittest.mock import patch

os.environ["OMP_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1]))

import numpy as np
import PIL.Image
import yaml
from releases.stored import PLACEHOLDER, PowerCutError, counting_tiles, replace_path, weights_of

import neurolight
from neurolight.cli import main
from neurolight.data import CubeDataModule, write_phantoms
from neurolight.io import open_image, read_image, write_swc
from neurolight.methods import Supervised
from neurolight.runs import load_run

TINY = (
    "--data.manifest data/manifest.csv --data.cube [8,16,16] --data.batch_size 2 "
    "--wandb.mode disabled --trainer.accelerator cpu --trainer.precision 32-true"
)
# A bias before a norm has a gradient of pure rounding error. With its default eps, Adam would turn
# that into steps which differ from one CPU to the next.
NETWORK = (
    "--model.network.width 2 --model.network.levels 1 "
    "--model.optimizer.lr 0.05 --model.optimizer.eps 1e-5"
)

COMMANDS = {
    # With this seed, edd2d49 chooses its checkpoint by a margin that rounding cannot reverse.
    "supervised": f"fit --config unet3d {TINY} {NETWORK} --seed 0 "
    "--data.steps_per_epoch 12 --trainer.max_epochs 3",
    "label-free": f"fit --config neurite-mining {TINY} --model.network UNet3D {NETWORK} --seed 2 "
    "--data.steps_per_epoch 12 --trainer.max_epochs 2 --model.stop_tolerance 0 "
    "--model.loss.foreground_weight 1",
    "sweep": f"sweep sweep.yaml {TINY}",
    "fold": f"fit --config unet3d {TINY} {NETWORK} --seed 2 --model.threshold 0.3 "
    "--data.steps_per_epoch 12 --trainer.max_epochs 1 --data.folds 3",
    "ensemble": "ensemble finished ../raw",
    "submission": "submit submitted --data.manifest data/manifest.csv --name other-tool "
    "--parameters 0 --wandb.mode disabled",
    "objectives": "sweep otsu --vary evaluation.tracer.max_gap=2,6 --against training_seconds "
    "--data.manifest data/manifest.csv --wandb.mode disabled --overlays 0",
}
SWEEP = {
    "experiment": "waveunet",
    "settings": {
        "model.network.width": 2,
        "model.network.levels": 1,
        "model.threshold": 0.1,
        "model.optimizer.lr": 0.05,
        "data.steps_per_epoch": 8,
        "trainer.max_epochs": 2,
    },
    "space": {"model.network.structure": ["DI"]},
    "seeds": [0, 1],
}
STREAM = {
    "overrides": {"model.tiler.tile": [8, 32, 32], "model.tiler.overlap": [0, 8, 8]},
    "done": 2,
}
CUT = "CUT_THE_RUN_THAT_ENDS_WITH"


def write_release(target):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve() / "project"
        folder.mkdir()
        os.environ["NEUROLIGHT_CACHE"] = str(folder.with_name("cache"))
        with chdir(folder):
            write_phantoms("data", shape=(8, 48, 48), train=1, val=1, test=1, difficulty=0.3)
            write_runs()
            write_predictions()
            write_other_kinds()
            write_store()
            typed = json.dumps(COMMANDS | {"stream": STREAM}, indent=1)
            Path("commands.json").write_text(typed + "\n")
        shrink(folder)
        replace_path(folder, str(folder), PLACEHOLDER)
        refuse_local_paths(folder, [temporary, Path(neurolight.__file__).parents[1], sys.prefix])
        shutil.copytree(folder, target)


def write_runs():
    """Each `fit` once unbroken, to keep how it ends, and once cut off after its first epoch."""
    for name, whole in ("supervised", "finished"), ("label-free", "../label-free"):
        assert main([*COMMANDS[name].split(), "--out", whole]) == 0
        (ending := Path("unbroken", name)).mkdir(parents=True)
        shutil.copy(Path(whole, "result.json"), ending)
        np.savez_compressed(ending / "weights.npz", **weights_of(whole))
        cut_off(COMMANDS[name], f"unfinished/{name}")
    Path("sweep.yaml").write_text(yaml.safe_dump(SWEEP, sort_keys=False))
    cut_off(COMMANDS["sweep"], "sweep", run="seed-1")


def cut_off(command, out, *, run=None):
    with patch.dict(os.environ, {CUT: run or out}), suppress(PowerCutError):
        assert main([*command.split(), "--out", out]) == 130, f"{out} was not interrupted"


@wraps(step := Supervised.training_step)  # Lightning reads the signature
def step_or_cut(self, *arguments):
    is_meant = CUT in os.environ and self.trainer.default_root_dir.endswith(os.environ[CUT])
    if is_meant and self.current_epoch == 1:
        if sweep := multiprocessing.parent_process():
            # As Ctrl-C would. The sweep then ends this trial, which its study keeps as running.
            os.kill(sweep.pid, signal.SIGINT)
            signal.pause()
        raise PowerCutError
    return step(self, *arguments)


def write_predictions():
    Path("predicted").mkdir()
    run, image = load_run("finished"), read_image("data/images/test-1.tif")
    probability = run.predict(image)
    np.save("predicted/probability.npy", probability.astype(np.float16))
    write_swc("predicted/tree.swc", run.trace(image, probability), spacing=image.spacing)
    run = load_run("finished", STREAM["overrides"])
    with (
        open_image("data/images/test-1.tif") as lazy,
        counting_tiles(run, most=STREAM["done"]),
        suppress(PowerCutError),
    ):
        run.predict_into("predicted/streamed.h5", lazy, source="test-1")


def write_other_kinds():
    """A fold, an ensemble, a submission, a study of two objectives, and a pack of them all."""
    Path("submitted").mkdir()
    shutil.copy("predicted/tree.swc", "submitted/test-1.swc")
    shutil.copy("data/labels/val-1.swc", "submitted")
    assert main(f"fit --config raw {TINY} --out ../raw".split()) == 0
    for name in (kinds := ["fold", "ensemble", "submission", "objectives"]):
        assert main([*COMMANDS[name].split(), "--out", name]) == 0
    assert main(["leaderboard", "finished", *kinds, "--pack", "pack.jsonl.gz"]) == 0


def write_store():
    (volume,) = CubeDataModule(Path("data/manifest.csv"), cache=Path("cache")).scored("val")
    assert len(volume.label.sites)


def shrink(folder):
    """Make thumbnails of the pictures, and drop the locks and the trials' logs."""
    for path in folder.rglob("*.png"):
        with PIL.Image.open(path) as picture:
            picture.thumbnail((32, 32))
            picture.save(path)
    for pattern in "*.lock", ".locks/*", "log.txt":
        for path in list(folder.rglob(pattern)):
            path.unlink()


def refuse_local_paths(folder, places):
    for path in filter(Path.is_file, folder.rglob("*")):
        for place in [*places, Path.home()]:
            assert f"{place}/".encode() not in path.read_bytes(), f"{path} names {place}"


# A sweep's trials import this file too, and so are cut off alike.
Supervised.training_step = step_or_cut

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if (target := Path(__file__).resolve().with_name(sys.argv[1])).exists():
        sys.exit(f"{target} exists, and a release's files are written only once")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    write_release(target)
    print(f"Wrote {target} with {Path(neurolight.__file__).parent}")
