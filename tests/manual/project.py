"""A user's folder, with a small simulated file under each name that the manual's examples read."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
from manual.pages import ROOT, block_with

from neurolight.data import read_manifest
from neurolight.io import Image, read_image, write_image
from neurolight.morphology import rasterise
from neurolight.runs import fit, load_config
from neurolight.simulation import BENCHMARKS

BUDGET = {
    "data.batch_size": 2,
    "data.steps_per_epoch": 1,
    "trainer.max_epochs": 2,
    "trainer.accelerator": "cpu",
    "trainer.precision": "32-true",
    "overlays": 0,
    "wandb.mode": "disabled",
}
# A run that is to trace an image has to learn something.
LEARNING = BUDGET | {
    "data.steps_per_epoch": 25,
    "data.cube": [8, 32, 32],
    "model.network.levels": 2,
}
LEARNING_2D = BUDGET | {"data.steps_per_epoch": 25, "data.cube": [32, 32]}

# The blocks that a page has its reader save, by some words of each.
SAVED = {
    "flies.csv": "image,label\n",
    "tempered.py": "class Tempered",
    "my_scores.py": "class Excess",
}
TEXTS = {
    "bare.swc": "1 3 1 1 2 0.5 -1\n2 3 9 1 2 0.5 1\n",
    "cell.asc": "((Dendrite) (1 1 2 1) (9 1 2 1))\n",
    "cell.traces": '<tracings><samplespacing x="1" y="1" z="1" units="um"/>'
    '<path id="0"><point x="1" y="1" z="2"/><point x="9" y="1" z="2"/></path></tracings>',
    "mine.yaml": "experiment: otsu\nsettings: {overlays: 0, wandb.mode: disabled}\nseeds: [0]\n",
}
IMAGE, LABEL = "images/test-01-faint.tif", "labels/test-01-faint.swc"
COPIES = {
    "manifest.csv": ["data.csv", "other.csv", "val.csv"],
    IMAGE: ["stack.tif", "brightfield.tif"],
    LABEL: ["gold.swc", "traced.swc", "cell.swc", "cells/cell.swc"],
    "labels": ["app2-output", "kimimaro-output"],
    "maps": ["nnunet-output"],
    "maps/test-01-faint.tif": ["probability.tif"],
    "flat/images/test-01-faint.tif": ["new-images/cell.tif"],
    "runs/seed-0": ["runs/waveunet"],
    "runs/structures": ["runs/methods-3d", "runs/nnunet", "runs/kimimaro"],
    "runs/seed-1/result.json": ["shared/ada.json"],
    ROOT / "experiments/results": ["experiments/results"],
}


def write_small(name, folder):
    """A simulated dataset's first volumes, at a small size. Five folds need five volumes."""
    benchmark = BENCHMARKS[name]
    shape = (8, 32, 32) if len(benchmark.shape) == 3 else (64, 64)
    small = replace(benchmark, shape=shape, counts={"train": 3, "val": 1, "test": 1})
    rows = [f"{p.write(folder, id_)},{split},{kind}\n" for id_, split, kind, p in small.volumes()]
    (folder / "manifest.csv").write_text("".join(["id,image,label,split,kind\n", *rows]))


def write_project():
    """Fill the working folder."""
    write_small("sim-3d", Path())
    write_small("sim-2d", Path("flat"))
    for name, text in (TEXTS | {n: block_with(words).text for n, words in SAVED.items()}).items():
        Path(name).write_text(text)
    write_volumes()
    write_manifests()
    data = {"data.manifest": "manifest.csv"}
    fit(load_config("otsu", BUDGET | data), "runs/structures")
    for seed in range(3):
        fit(load_config("waveunet", LEARNING | data | {"seed": seed}), f"runs/seed-{seed}")
    for source, targets in COPIES.items():
        for target in targets:
            copy(source, target)


def write_volumes():
    for number, entry in enumerate(read_manifest("manifest.csv"), start=1):
        image = entry.read_image()
        shape = image.voxels.shape
        mask = rasterise(entry.read_tracing(shape, image.spacing), shape, image.spacing)
        write_image(f"maps/{entry.id}.tif", Image(mask.astype(np.float32), image.spacing))
        trailmap = Path("TRAILMAP/data", "train" if entry.split == "train" else "val")
        write_image(trailmap / f"volumes/volume-{number}.tif", image)
        write_image(trailmap / f"labels/label-{number}.tif", Image(mask.astype(np.uint8) + 1))
        write_channels(f"channels/{entry.id}.tif", image.voxels, 2)
        copy(entry.image, f"images/fly{number}.tif")
        copy(entry.label, f"labels/fly{number}.swc")
        if number < 3:  # so small a piece of the others may show nothing to trace
            Path("stacks").mkdir(exist_ok=True)
            copy(entry.image, f"stacks/fly{number}.tif")
    image = read_image(IMAGE)
    write_channels("two-colours.tif", image.voxels, 2)
    write_channels("new.tif", image.voxels, 3)
    write_image("brain.zarr", image)
    brightest = np.unravel_index(image.voxels.argmax(), image.voxels.shape)
    Path("somata.csv").write_text("axis-0,axis-1,axis-2\n{},{},{}\n".format(*brightest))
    write_image("ignore.tif", Image(image.voxels == image.voxels.max()))
    for z, plane in enumerate(image.voxels):
        write_image(f"slices/{z}.tif", Image(plane))


def write_channels(name, voxels, count):
    Path(name).parent.mkdir(exist_ok=True)
    tifffile.imwrite(name, np.stack([voxels] * count, 1), imagej=True, metadata={"axes": "ZCYX"})


def write_manifests():
    ids = [entry.id for entry in read_manifest("manifest.csv")]
    for name, header, row in [
        ("images.csv", "image", "images/{0}.tif"),
        ("cells.csv", "image,label", "flat/images/{0}.tif,flat/labels/{0}.swc"),
        ("channels.csv", "image,label,channel", "channels/{0}.tif,labels/{0}.swc,1 0"),
    ]:
        Path(name).write_text("\n".join([header, *map(row.format, ids), ""]))


def copy(source, target):
    Path(target).parent.mkdir(parents=True, exist_ok=True)
    (shutil.copytree if Path(source).is_dir() else shutil.copy)(source, target)
