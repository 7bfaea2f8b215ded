"""The layouts of two published archives: BigNeuron's gold166, and NeuCuDa."""

import logging
from pathlib import Path

from neurolight.data.manifest.listing import (
    child,
    folders_for,
    listed_names,
    visible,
    without_exported,
)
from neurolight.data.manifest.pairing import PathRow, folded_name, warn_of_unlabelled
from neurolight.errors import InputError
from neurolight.io import is_image, is_tracing
from neurolight.io.formats import bare_name

log = logging.getLogger(__name__)


def gold166_rows(folder: Path) -> list[PathRow]:
    """A folder for each neuron, with a Vaa3D image and its tracing, below one for each lab."""
    rows: list[PathRow] = []
    for image in sorted(folder.rglob("*.[vV]3[dD]*")):
        if not is_image(image) or any(p.startswith(".") for p in image.relative_to(folder).parts):
            continue
        beside = visible(image.parent)
        tracings = without_exported([*filter(is_tracing, beside)])
        own = [path for path in tracings if folded_name(path) == folded_name(image)]
        own = own or [path for path in tracings if path.name.lower().startswith(image.name.lower())]
        if not own and sum(map(is_image, beside)) == 1:
            own = tracings
        if len(own) > 1:
            raise InputError(
                f"{image}: has {len(own)} tracings beside it, where BigNeuron's layout has one; "
                "keep the gold one, or write a manifest"
            )
        above = image.relative_to(folder).parts[:-1]
        name = "/".join([*above, bare_name(image)])
        rows.append({"id": name, "image": image, "label": own, "source": "/".join(above[:-1])})
    if not any(row["label"] for row in rows):
        return []
    warn_of_unlabelled(folder, rows)
    return rows


def neucuda_rows(folder: Path) -> list[PathRow]:
    """Cubes with image/ and label/ slices, listed as NEURON/CUBE in train.txt and test.txt."""
    if folders_for("image", folder):
        return []
    lists = {split: child(folder, f"{split}.txt") for split in ("train", "test")}
    cubes = {split: listed_names(path) for split, path in lists.items() if path}
    images = {name: child(folder / name, "image") for names in cubes.values() for name in names}
    if not any(images.values()):
        return []
    tested = {name.partition("/")[0] for name in cubes.get("test", ())}
    rows: list[PathRow] = []
    for split, names in cubes.items():
        present = [name for name in names if images[name]]
        if names and not present:
            raise InputError(
                f"{lists[split]}: lists no folder with image/ and label/, as NeuCuDa's does; "
                "state the splits in a manifest"
            )
        if absent := len(names) - len(present):
            log.warning("%s: %d of its cubes are missing, and are left out", lists[split], absent)
        for name in present:
            neuron = name.partition("/")[0]
            # Val is drawn from the train neurons, since the lists have none.
            stated = split if neuron in tested else None
            label = child(folder / name, "label") or folder / name / "label"
            cube: PathRow = {"image": images[name], "label": label}
            rows.append({"id": name, **cube, "split": stated, "group": neuron})
    return rows
