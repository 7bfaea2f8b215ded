"""DIADEM's olfactory projection axons, as they are published and under simulated noise."""

import shutil
import zlib
from pathlib import Path

import numpy as np
from scipy import ndimage

from neurolight.arrays import Mask, Volume
from neurolight.datasets.dataset import NO_STATED_TERMS, Dataset, read_rows, write_manifest
from neurolight.datasets.origins import Origin
from neurolight.errors import InputError
from neurolight.io import Image, read_image, read_tracing, write_image
from neurolight.morphology import Tree
from neurolight.progress import progress_bar

_STACKS = "OlfactoryProjectionFibers/ImageStacks"
_TRACINGS = "OlfactoryProjectionFibers/GoldStandardReconstructions"
_SPLITS = {
    **dict.fromkeys(("OP_1", "OP_2", "OP_3"), "train"),
    "OP_4": "val",
    **dict.fromkeys(("OP_5", "OP_6", "OP_7"), "test"),
}
_SPACING = {"spacing_z": "0.9988", "spacing_y": "0.3296", "spacing_x": "0.3296"}
_PIXELS_PER_VOXEL = (3, 1, 1)

_PEAK_PHOTONS, _DEEPEST_FADE, _READ_NOISE = 24.0, 0.35, 2.0
_LEAST_BACKGROUND, _BACKGROUND_RANGE = 20.0, 20.0
_SATURATED_VOXELS = 2000
_FIELD_SCALE = (16, 48, 48)


def proximal_axon(stack: Volume, tree: Tree) -> Mask:
    """The quadrant to the left of the root and below it, through which the untraced axon enters."""
    _, y, x = tree.points[tree.roots[0]].astype(int)
    quadrant = np.zeros(stack.shape, bool)
    quadrant[:, max(y - 4, 0) :, : x + 1] = True
    return quadrant & ~_within(4, _centreline(tree, stack.shape))


def second_neuron(stack: Volume, tree: Tree) -> Mask:
    """Whatever is bright away from the tracing, with a margin."""
    away = ~_within(7, _centreline(tree, stack.shape))
    bright = ndimage.gaussian_filter(stack.astype(np.float32), (0.5, 1, 1)) > 8
    return away & _within(6, away & bright)


_UNTRACED = {"OP_2": second_neuron, **dict.fromkeys(("OP_3", "OP_5", "OP_7"), proximal_axon)}


def dim(stack: Volume, name: str) -> Volume:
    """Fade a stack unevenly, and add a background and simulated noise that its name seeds."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    fading = _DEEPEST_FADE + (1 - _DEEPEST_FADE) * _field(stack.shape, rng)
    background = _LEAST_BACKGROUND + _BACKGROUND_RANGE * _field(stack.shape, rng)
    # A float64 median makes the photons float64, and the stored hash depends on that.
    signal = (stack - np.float64(np.median(stack))).clip(min=0)
    signal /= np.partition(signal, -_SATURATED_VOXELS, axis=None)[-_SATURATED_VOXELS]
    planes = zip(signal, fading, background, strict=True)
    shot = [rng.poisson(_PEAK_PHOTONS * s.clip(max=1) * fade + floor) for s, fade, floor in planes]
    read = (plane + rng.normal(0, _READ_NOISE, plane.shape) for plane in shot)
    return np.stack([plane.round().clip(0, 255).astype(np.uint8) for plane in read])


def _write_clean(source: Path, folder: Path) -> None:
    rows = []
    (folder / "labels").mkdir()
    for name in progress_bar(list(_SPLITS), "Stacking"):
        row = {"id": name, "image": f"images/{name}.tif", "label": f"labels/{name}.swc"}
        row["ignore"] = f"ignore/{name}.tif" if name in _UNTRACED else ""
        stack, tracing = _read_slices(source / _STACKS / name), source / _TRACINGS / f"{name}.swc"
        tree = read_tracing(tracing)
        write_image(folder / row["image"], Image(stack))
        shutil.copyfile(tracing, folder / row["label"])
        if name in _UNTRACED:
            write_image(folder / row["ignore"], Image(_UNTRACED[name](stack, tree)))
        rows.append(row | {"split": _SPLITS[name]} | _SPACING)
    write_manifest(folder, rows)


def _write_dim(clean: Path, folder: Path) -> None:
    rows = read_rows(clean)
    for part in "labels", "ignore":
        shutil.copytree(clean / part, folder / part)
    for row in progress_bar(rows, "Simulating noise"):
        stack = read_image(clean / row["image"]).voxels
        write_image(folder / row["image"], Image(dim(stack, row["id"])))
    write_manifest(folder, [row | {"note": "Real neurons under simulated noise"} for row in rows])


def _read_slices(folder: Path) -> Volume:
    """The origin keeps other files among the numbered slices."""
    slices = {int(file.stem): file for file in folder.glob("*.tif") if file.stem.isdecimal()}
    if not slices:
        raise InputError(f"{folder.name}: has no numbered slices")
    return np.stack([read_image(slices[number]).voxels for number in sorted(slices)])


def _centreline(tree: Tree, shape: tuple[int, ...]) -> Mask:
    """The voxels nearest to points at most half a voxel apart along the tracing."""
    line = np.zeros(shape, bool)
    for start, end in tree.points[tree.edges]:
        points = np.linspace(start, end, int(np.ceil(2 * np.linalg.norm(end - start))) + 1)
        line[tuple(np.rint(points).astype(int).clip(0, np.subtract(shape, 1)).T)] = True
    return line


def _within(pixels: int, mask: Mask) -> Mask:
    if not mask.any():
        return mask
    return ndimage.distance_transform_edt(~mask, _PIXELS_PER_VOXEL) <= pixels


def _field(shape: tuple[int, ...], rng: np.random.Generator) -> Volume:
    """Uniform draws on a coarse grid, interpolated to `shape`."""
    knots = rng.random(np.floor_divide(shape, _FIELD_SCALE) + 2, np.float32)
    return ndimage.zoom(knots, np.divide(shape, knots.shape), order=1, mode="nearest")


_COUNTS = {"train": 3, "val": 1, "test": 3}
_CITATION = (
    "Brown et al. 2011 for the DIADEM data sets, and Jefferis et al. 2007 "
    "(doi:10.1016/j.cell.2007.01.040) for the images and tracings"
)

DIADEM_OP = Dataset(
    name="diadem-op",
    version=1,
    summary="Confocal stacks of Drosophila olfactory projection axons, from DIADEM",
    counts=_COUNTS,
    megabytes=14,
    terms=NO_STATED_TERMS,
    citation=_CITATION,
    source=Origin(
        "shh4und/RMNIM",
        "ffedd3185bc1a526e99c1a55b15e850fcf886f8b",
        (*(f"{_STACKS}/{name}" for name in _SPLITS), _TRACINGS),
    ),
    write=_write_clean,
    content="5176f8c502f798f3",
)

DIADEM_OP_DIM = Dataset(
    name="diadem-op-dim",
    version=1,
    summary="The same neurons as diadem-op, faded and under simulated noise",
    counts=_COUNTS,
    megabytes=83,
    terms=NO_STATED_TERMS,
    citation=_CITATION,
    source=DIADEM_OP.name,
    write=_write_dim,
    content="2c539971a25da5fb",
)
