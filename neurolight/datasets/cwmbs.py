"""CWMBS: blocks of mouse brain, with tracings that were cut from larger ones."""

import logging
from collections import Counter
from pathlib import Path

import numpy as np

from neurolight.arrays import Volume
from neurolight.datasets.dataset import NO_STATED_TERMS, Dataset, write_manifest
from neurolight.datasets.origins import Origin
from neurolight.errors import InputError
from neurolight.io import read_image, read_tracing, write_swc
from neurolight.morphology import Tree
from neurolight.progress import progress_bar, silenced

log = logging.getLogger(__name__)

_BLOCKS = [(kind, n) for kind, count in (("SN", 83), ("WS", 162)) for n in range(1, count + 1)]


def _split(number: int) -> str:
    """The origin gives no splits. These hold both kinds of block in the same shares."""
    return "test" if number % 5 == 0 else "val" if number % 10 == 3 else "train"


def _write(source: Path, folder: Path) -> None:
    rows, flipped = [], 0
    (folder / "images").mkdir()
    for kind, number in progress_bar(_BLOCKS, "Reading"):
        name = f"{kind}{number}"
        row = {"id": name, "image": f"images/{name}.tif", "label": f"labels/{name}.swc"}
        # Nearly every tracing names parents outside its block. Written anew, those are roots.
        with silenced("neurolight.io"):
            tree = read_tracing(source / "swc" / f"{name}.tif.swc")
            block = read_image(image := source / "image" / f"{name}.tif").voxels
        if block.ndim != 3:
            raise InputError(f"{image.name}: is not a stack")
        flipped += _fits_better_flipped(tree, block)
        write_swc(folder / row["label"], tree, keep_order=True)
        image.rename(folder / row["image"])
        rows.append(row | {"split": _split(number), "kind": kind})
    # The origin does not say which way y runs, so the blocks vote.
    flip_y = str(2 * flipped > len(rows)).lower()
    log.info("%d of %d tracings fit better flipped, so flip_y is %s.", flipped, len(rows), flip_y)
    write_manifest(folder, [row | {"flip_y": flip_y} for row in rows])


def _fits_better_flipped(tree: Tree, block: Volume) -> bool:
    z, y, x = np.rint(tree.points).astype(int).clip(0, np.subtract(block.shape, 1)).T
    return bool(block[z, -1 - y, x].sum(dtype=float) > block[z, y, x].sum(dtype=float))


CWMBS = Dataset(
    name="cwmbs",
    version=1,
    summary="Blocks of mouse brain with their tracings, of the kinds SN and WS",
    counts=Counter(_split(number) for _, number in _BLOCKS),
    terms=NO_STATED_TERMS,
    citation="its repository, github.com/crz22/CWMBS",
    source=Origin("crz22/CWMBS", "0dc0dd6637306667f10d98813e48f6e229dce1c3", ("image", "swc")),
    write=_write,
)
