"""Folders that stand in for a manifest. Each layout gives the rows that a manifest would have."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from neurolight.data.manifest.entry import SPLIT_WORDS
from neurolight.data.manifest.listing import (
    child,
    folders_for,
    is_readable,
    listed_names,
    plain,
    role_in,
    subfolders,
    visible,
    without_exported,
    words_of,
)
from neurolight.data.manifest.nnunet import nnunet_rows
from neurolight.data.manifest.pairing import (
    PathRow,
    fill,
    folded_name,
    match,
    pair_folders,
    row_of,
    warn_of_unlabelled,
)
from neurolight.errors import InputError, name_some
from neurolight.io import is_image, is_tracing
from neurolight.io.formats import bare_name

log = logging.getLogger(__name__)

Row: TypeAlias = dict[str, str]

_BESIDE = ("label", "soma", "ignore")
_DEEPEST = 3
log = logging.getLogger(__name__)


class UnknownLayout(InputError):
    """A folder that may hold a dataset, but is none that is taken without asking."""


def rows_of_folder(folder: Path) -> list[Row]:
    """The rows of the first layout that fits, with paths relative to `folder`."""
    for layout in (neucuda_rows, _paired_folders, nnunet_rows, gold166_rows, _neurofly):
        if rows := layout(folder):
            if unused := [*_unused(folder, {p for row in rows for p in _files(row)})]:
                names = name_some(path.relative_to(folder).as_posix() for path in unused)
                log.info("%s: left out, as no part of its layout: %s", folder, names)
            return [as_cells(row, folder) for row in rows]
    raise UnknownLayout(
        f"{folder}: is a folder of no known layout; 'neurolight check' pairs its files by name and "
        "writes a manifest to confirm. Or put the images in images/ and their labels in labels/"
    )


def as_cells(row: PathRow, folder: Path | None) -> Row:
    """With paths relative to `folder`, or else absolute."""

    def text(value: Path | list[Path] | str) -> str:
        if isinstance(value, list):
            return "; ".join(map(text, value))
        if isinstance(value, Path):
            return (value.relative_to(folder) if folder else value.absolute()).as_posix()
        return value

    return {column: text(value) for column, value in row.items() if value}


def split_in(parts: Sequence[str]) -> str | None:
    """The split that the last of these folders names, as `validation-set` does."""
    words = [re.sub("(set|data)$", "", word) for part in parts for word in words_of(part)]
    return next((SPLIT_WORDS[word] for word in reversed(words) if word in SPLIT_WORDS), None)


def _paired_folders(folder: Path) -> list[PathRow]:
    """A folder of images beside one of labels: at the top, or below a folder for each split."""
    sets = list(_sets(folder, _DEEPEST))
    if not any(folders_for("label", one) or child(one, "Image Stacks") for one in sets):
        sets = [folder] if child(folder, "images") in subfolders(folder) else []
    splits = [split_in(one.relative_to(folder).parts) for one in sets]
    if len(sets) == 1 and not splits[0]:
        return _with_listed_splits(sets[0], _one_set(sets[0]))
    if not all(splits):
        if all(child(one, "Image Stacks") for one in sets):
            remedy = f"name one, such as {sets[0].name}"
            raise InputError(f"{folder}: holds several of DIADEM's sets; {remedy}")
        return []
    is_short = len({one.name for one in sets}) == len(sets)
    names = [one.name if is_short else one.relative_to(folder).as_posix() for one in sets]
    return [
        row | {"id": f"{name}/{row['id']}", "split": row.get("split") or split}
        for one, name, split in zip(sets, names, splits, strict=True)
        for row in _one_set(one)
    ]


def _sets(folder: Path, depth: int) -> Iterator[Path]:
    """The outermost folders that hold a folder of images."""
    images = folders_for("image", folder)
    if images and (folders_for("label", folder) or plain(images[0].name).startswith("image")):
        yield folder
    elif depth:
        for below in subfolders(folder):
            yield from _sets(below, depth - 1)


def _one_set(folder: Path) -> list[PathRow]:
    images, *more = folders_for("image", folder)
    beside = {column: folders_for(column, folder) for column in _BESIDE}
    if more and not plain(images.name).startswith("image"):
        log.warning("%s: its images are taken from %s/, not %s/", folder, images.name, more[0].name)
    if not beside["label"]:
        log.warning("%s: has no labels/, so its images have no labels", folder)
    elif plain(images.name) == "imagestacks" and (row := _one_stack(images, beside["label"][0])):
        return [row]
    splits = [path for path in subfolders(images) if path.name.lower() in SPLIT_WORDS]
    if not splits:
        return pair_folders(images, beside)
    if others := sorted(set(visible(images)) - set(splits)):
        raise InputError(f"{others[0]}: lies beside folders named as splits; move it into one")
    names = [split.name.lower() for split in splits]
    for top in (tops[0] for tops in beside.values() if tops):
        if strays := [p for p in visible(top) if not (p.is_dir() and p.name.lower() in names)]:
            raise InputError(
                f"{strays[0]}: is not one of the images' folders ({', '.join(names)}); "
                f"lay {top.name}/ out as {images.name}/ is, or write a manifest"
            )
    rows = []
    for split in splits:
        own = {c: [*filter(None, (child(t, split.name) for t in ts))] for c, ts in beside.items()}
        for row in pair_folders(split, own):
            rows.append(row | {"id": f"{split.name}/{row['id']}", "split": split.name})
    return rows


def _one_stack(images: Path, labels: Path) -> PathRow | None:
    """One of DIADEM's sets in which all the tracings, whatever their names, are of one stack."""
    stacks, tracings = subfolders(images), [*filter(is_tracing, visible(labels))]
    files = [*filter(is_image, visible(images))]
    if not tracings or len(stacks) > 1 or match([*stacks, *files], tracings)[0]:
        return None
    if stacks and files:
        return None
    stack = stacks[0] if stacks else files[0] if len(files) == 1 else images
    return row_of(stack) | {"label": labels}


def _with_listed_splits(folder: Path, rows: list[PathRow]) -> list[PathRow]:
    """train.txt, val.txt and test.txt may name an image on each line."""
    lists = [p for p in visible(folder) if p.suffix.lower() == ".txt" and _is_split_list(p.stem)]
    by_name = {folded_name(Path(str(row["id"]))): row for row in rows}
    for path in lists:
        split, lines = split_in([path.stem]), listed_names(path)
        # A line may go on with the image's label.
        spellings = {line: (line, re.split(r"[\s,;]", line)[0]) for line in lines}
        found = {
            line: next(filter(None, (by_name.get(folded_name(Path(n))) for n in names)), None)
            for line, names in spellings.items()
        }
        if lines and not any(found.values()):
            raise InputError(f"{path}: lists none of the images; state the splits in a manifest")
        if absent := [line for line, row in found.items() if row is None]:
            log.warning("%s: lists images that are missing: %s", path, name_some(absent))
        for row in filter(None, found.values()):
            if split_in([str(row.setdefault("split", split))]) != split:
                raise InputError(f"{path}: lists {row['id']}, which is in {row['split']} too")
    if any(split_in([path.stem]) == "train" for path in lists) and (
        unlisted := [str(row["id"]) for row in rows if "split" not in row]
    ):
        log.warning("%s: no list names %s, so their split is drawn", folder, name_some(unlisted))
    return rows


def _is_split_list(stem: str) -> bool:
    return re.sub("(list|set|files|ids)$", "", plain(stem)) in SPLIT_WORDS


def _neurofly(folder: Path) -> list[PathRow]:
    """img_N.tif beside mask_N.tif."""
    files = [*filter(is_image, visible(folder))]
    images, masks = (
        [path for path in files if re.fullmatch(rf"{word}\d+", plain(folded_name(path)))]
        for word in ("(img|image)", "(mask|label)")
    )
    if not (images and masks) or any(role_in(path.name) for path in subfolders(folder)):
        return []
    rows = {image: row_of(image) for image in images}
    fill(rows, "label", masks)
    warn_of_unlabelled(folder, rows.values())
    return list(rows.values())


def _files(row: PathRow) -> Iterator[Path]:
    for value in row.values():
        yield from [value] if isinstance(value, Path) else value if isinstance(value, list) else []


def _unused(folder: Path, used: set[Path]) -> Iterator[Path]:
    """The images and tracings beside those that are used, and the other folders that hold any."""
    homes = {parent for path in used for parent in path.parents}
    waiting = [folder]
    while waiting:
        for path in (path for path in visible(waiting.pop()) if path not in used):
            if path in homes:
                waiting.append(path)
            elif is_readable(path) or any(map(is_readable, path.rglob("*"))):
                yield path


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
