"""nnU-Net's raw datasets, with what dataset.json and the spacing files say."""

import json
import logging
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from neurolight.data.manifest.listing import child, subfolders, visible
from neurolight.data.manifest.pairing import PathRow, fill, listed, warn_of_unlabelled
from neurolight.errors import InputError, name_some
from neurolight.io.formats import bare_name
from neurolight.io.text import read_text

log = logging.getLogger(__name__)

_NEURITE = re.compile(r"neur|axon|dendr|soma|fib(er|re)|foreground", re.IGNORECASE)


def nnunet_rows(folder: Path) -> list[PathRow]:
    """imagesTr/ID_0000.tif and labelsTr/ID.tif. Those in imagesTs are test, and val is drawn."""
    sets = [found for found in (folder, *subfolders(folder)) if child(found, "imagesTr")]
    if len(sets) > 1 and sets[0] != folder:
        raise InputError(f"{folder}: holds several nnU-Net datasets; name one, such as {sets[0]}")
    if not sets:
        return []
    described = child(sets[0], "dataset.json")
    header = _read_json(described) if described else {}
    channels = header.get("channel_names") or header.get("modality")
    values = _values(described, header.get("labels")) if described else {}
    rows: list[PathRow] = []
    for part, split in ("Tr", None), ("Ts", "test"):
        if (images := child(sets[0], f"images{part}")) is None:
            continue
        cases = _cases(images, len(channels) if isinstance(channels, dict) else None)
        if labels := child(sets[0], f"labels{part}"):
            fill(cases, "label", listed(labels, beside=".json"))
        if labels or split is None:
            warn_of_unlabelled(labels or sets[0], cases.values())
        for row in cases.values():
            rows.append(row | {"split": split} | (values if "label" in row else {}))
    ids = [row["id"] for row in rows]
    # Some number their test cases from the start again.
    clash = len(set(ids)) < len(ids)
    return [r | {"id": f"test/{r['id']}"} if clash and r["split"] else r for r in rows]


def _cases(images: Path, count: int | None) -> dict[Path, PathRow]:
    """The rows, by a path that has the name of the case."""
    files: dict[str, dict[int, Path]] = defaultdict(dict)
    for path in listed(images, tracings=False, beside=".json"):
        numbered = re.fullmatch(r"(.+)_(00\d\d)", bare_name(path))
        name, number = (numbered[1], int(numbered[2])) if numbered else (bare_name(path), 0)
        files[name][number] = path
    most = max(map(len, files.values()), default=1)
    # Three channels may also be one colour picture.
    count = most if count is None or (count, most) == (3, 1) else count
    sidecars = (path for path in visible(images) if path.suffix.lower() == ".json")
    spacings = {path.stem.removesuffix("_0000"): path for path in sidecars}
    rows: dict[Path, PathRow] = {}
    for name, channels in files.items():
        if sorted(channels) != list(range(count)):
            raise InputError(
                f"{images / name}: has the channels {sorted(channels)}, where each case needs a "
                f"file for each of {list(range(count))}; add or remove files"
            )
        row: PathRow = {"id": name, "image": [channels[number] for number in range(count)]}
        rows[images / name] = row | (_spacing(spacings[name]) if name in spacings else {})
    return rows


def _spacing(path: Path) -> dict[str, str]:
    """nnU-Net keeps a TIFF's spacing in ID.json, in the order of the array's axes."""
    sizes = _read_json(path).get("spacing")
    if not isinstance(sizes, list) or len(sizes) not in (2, 3):
        raise InputError(f'{path}: gives no spacing; write {{"spacing": [z, y, x]}}')
    if set(sizes[-2:]) == {1} and sizes[0] in (1, 999):  # what people write who do not know it
        return {}
    return {f"spacing_{axis}": str(size) for axis, size in zip("xyz", sizes[::-1], strict=False)}


def _values(path: Path, labels: Any) -> dict[str, str]:
    """Classes are neurite if there is one, or if all are named so. Otherwise the user chooses."""
    if not isinstance(labels, dict):
        return {}
    if all(key.isdigit() for key in labels):  # the first version's way round
        labels = {str(name): key for key, name in labels.items()}
    try:
        classes = {
            name: {int(value) for value in (values if isinstance(values, list) else [values])} - {0}
            for name, values in labels.items()
        }
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: its labels are not whole numbers; correct them") from error
    ignored = {v for name in [*classes] if name.casefold() == "ignore" for v in classes.pop(name)}
    classes = {name: values for name, values in classes.items() if values}
    if len(classes) > 1 and not all(map(_NEURITE.search, classes)):
        listing = name_some(f"{name} ({_cell(values)})" for name, values in classes.items())
        log.info("%s: has the classes %s; --data.label_values chooses the neurites", path, listing)
        return {"ignore_values": _cell(ignored)}
    return {"label_values": _cell(set().union(*classes.values())), "ignore_values": _cell(ignored)}


def _cell(values: set[int]) -> str:
    return " ".join(map(str, sorted(values)))


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except ValueError as error:
        raise InputError(f"{path}: is not valid JSON ({error}); correct it") from error
    return content if isinstance(content, dict) else {}
