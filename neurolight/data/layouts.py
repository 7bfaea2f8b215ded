"""Folders that stand in for a manifest. Each layout gives the rows that a manifest would have."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeAlias

from neurolight.atomic import write_rows
from neurolight.data.entry import SPLIT_WORDS
from neurolight.errors import InputError
from neurolight.io import is_image, is_tracing
from neurolight.io.formats import MANIFEST_FILE, bare_name
from neurolight.io.text import read_text

log = logging.getLogger(__name__)

Row: TypeAlias = dict[str, str]


def rows_of_folder(folder: Path) -> list[Row]:
    """The rows of the first layout that fits, with paths relative to `folder`."""
    for layout in (_neucuda, _images_and_labels, _diadem, _gold166):
        if rows := layout(folder):
            return [
                {
                    column: value.relative_to(folder).as_posix()
                    if isinstance(value, Path)
                    else value
                    for column, value in row.items()
                    if value
                }
                for row in rows
            ]
    raise InputError(
        f"{folder}: is a folder of no known layout; give it a manifest.csv, or put the images in "
        "images/ and labels of the same names in labels/"
    )


_Found: TypeAlias = list[dict[str, Path | str | None]]


def _images_and_labels(folder: Path) -> _Found:
    if (images := _child(folder, "images")) is None:
        return []
    beside = {column: _child(folder, name) for column, name in _BESIDE.items()}
    if beside["label"] is None:
        log.warning("%s: has no labels/, so its images have no labels", folder)
    splits = [p for p in _visible(images) if p.is_dir() and p.name.lower() in SPLIT_WORDS]
    if not splits:
        return _paired(images, beside)
    if others := sorted(set(_visible(images)) - set(splits)):
        raise InputError(f"{others[0]}: lies beside folders named as splits; move it into one")
    names = [split.name.lower() for split in splits]
    for top in filter(None, beside.values()):
        if strays := [p for p in _visible(top) if not (p.is_dir() and p.name.lower() in names)]:
            raise InputError(
                f"{strays[0]}: is not one of the images' folders ({', '.join(names)}); "
                f"lay {top.name}/ out as {images.name}/ is, or write a manifest"
            )
    return [
        row | {"id": f"{split.name}/{row['id']}", "split": split.name}
        for split in splits
        for row in _paired(split, {c: top and _child(top, split.name) for c, top in beside.items()})
    ]


_BESIDE = {"label": "labels", "soma": "soma", "ignore": "ignore"}


def _diadem(folder: Path) -> _Found:
    """Folders of slices in Image Stacks, and SWC files in Gold Standard Reconstructions."""
    sets = [found for found in (folder, *_visible(folder)) if _child(found, "Image Stacks")]
    if len(sets) > 1:
        raise InputError(
            f"{folder}: holds several of DIADEM's sets; name one, such as {sets[0].name}"
        )
    if not sets:
        return []
    images, labels = (_child(sets[0], n) for n in ("Image Stacks", "Gold Standard Reconstructions"))
    assert images is not None
    return _paired(images, {"label": labels})


def _gold166(folder: Path) -> _Found:
    """A folder for each neuron, with a Vaa3D image and its tracing, below one for each lab."""
    rows: _Found = []
    for image in sorted(folder.rglob("*.[vV]3[dD]*")):
        if not is_image(image) or any(p.startswith(".") for p in image.relative_to(folder).parts):
            continue
        beside = _visible(image.parent)
        tracings = [path for path in beside if is_tracing(path)]
        own = [path for path in tracings if bare_name(path) == bare_name(image)]
        if not own and sum(map(is_image, beside)) == 1:
            own = tracings
        if len(own) != 1:
            raise InputError(
                f"{image}: has {len(own)} tracings beside it, where BigNeuron's layout has one; "
                "keep the gold one, or write a manifest"
            )
        *above, _ = parts = image.relative_to(folder).parts
        name = "/".join([*parts[:-1], bare_name(image)])
        rows.append({"id": name, "image": image, "label": own[0], "source": "/".join(above[:-1])})
    return rows


def _neucuda(folder: Path) -> _Found:
    """Cubes with image/ and label/ slices, listed as NEURON/CUBE in train.txt and test.txt."""
    lists = {split: _child(folder, f"{split}.txt") for split in ("train", "test")}
    cubes = {split: _listed(path) for split, path in lists.items() if path}
    tested = {name.partition("/")[0] for name in cubes.get("test", ())}
    rows: _Found = []
    for split, names in cubes.items():
        present = [name for name in names if (folder / name / "image").is_dir()]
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
            cube = {"image": folder / name / "image", "label": folder / name / "label"}
            rows.append({"id": name, **cube, "split": stated, "group": neuron})
    return rows


def _listed(path: Path) -> list[str]:
    lines = (line.strip().replace("\\", "/").strip("/") for line in read_text(path).splitlines())
    return list(dict.fromkeys(line for line in lines if line and not line.startswith("#")))


def _paired(folder: Path, others: dict[str, Path | None]) -> _Found:
    images = _by_name(folder, is_image)
    rows: dict[str, dict[str, Path | str | None]] = {
        name: {"id": bare_name(path), "image": _stack_in(path)} for name, path in images.items()
    }
    for column, source in others.items():
        found = _by_name(source, lambda p: is_image(p) or is_tracing(p)) if source else {}
        if strays := sorted(found.keys() - images.keys()):
            raise InputError(
                f"{found[strays[0]]}: has no image of its name in {folder}; "
                "rename one of the two, or write a manifest"
            )
        for name, path in found.items():
            rows[name][column] = _stack_in(path)
    if others["label"] and (
        bare := [str(row["id"]) for row in rows.values() if "label" not in row]
    ):
        log.warning("%s: has no label for %s", others["label"], ", ".join(bare))
    return list(rows.values())


def _by_name(folder: Path, is_readable: Callable[[Path], bool]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for path in _visible(folder):
        if not (path.is_dir() or is_readable(path)):
            log.warning("%s: is of no format that is read, and is left out", path)
        elif (first := found.setdefault(bare_name(path).casefold(), path)) != path:
            raise InputError(f"{path}: has the name of {first.name}; keep one of the two")
    return found


def _stack_in(path: Path) -> Path:
    """Unpacking an archive often leaves OP_1 inside OP_1."""
    inside = _visible(path)
    return inside[0] if [entry.name for entry in inside] == [path.name] else path


def _child(folder: Path, name: str) -> Path | None:
    return next((path for path in _visible(folder) if path.name.lower() == name.lower()), None)


def _visible(folder: Path) -> list[Path]:
    entries: Iterable[Path] = folder.iterdir() if folder.is_dir() else ()
    return sorted(p for p in entries if p.name[0] != "." and p.name not in _SYSTEM_FILES)


_SYSTEM_FILES = ("Thumbs.db", "desktop.ini", "__MACOSX")


def write_as_manifest(folder: Path, path: Path) -> None:
    """A layout as a manifest, in which a channel or a flip can be set. An edited one is kept."""
    if path.exists() or (folder / MANIFEST_FILE).exists():
        return
    files = ("image", "label", "soma", "ignore")
    rows = [
        {
            name: str(folder.resolve() / cell) if name in files else cell
            for name, cell in row.items()
        }
        for row in rows_of_folder(folder)
    ]
    write_rows(path, rows)
