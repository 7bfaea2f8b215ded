"""The config keys on which the rows of a ranking differ."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from neurolight.config.keys import INCIDENTAL, as_text, flatten, with_added_keys
from neurolight.reports.page.budget import is_trained
from neurolight.reports.paths import last_parts
from neurolight.reports.rankings import Row

# These paths stand for their content, which is part of a recipe.
_INPUTS = ("data.manifest", "start_from")
_LEFT_OUT = ("format", "name", "seed", "data.fold")
_INCIDENTAL = tuple(key for key in INCIDENTAL if key not in _INPUTS)
_OUR_CLASS = re.compile(r"(?:neurolight|torch)(?:\.\w+)*\.([A-Z]\w*)")
_WEB_ADDRESS = re.compile(r"(?!file:)\w\w+://")
# A method that trains nothing still has these in its config, and reads none of them.
_OF_TRAINING = (
    "trainer.",
    "data.augmentation.",
    "data.batch_size",
    "data.cube",
    "data.foreground_share",
    "data.sample_by",
    "data.steps_per_epoch",
)


def differing_settings(rows: Sequence[Row]) -> list[dict[str, str]]:
    """For each row, its value of each key that another row sets otherwise.

    Of the keys that other rows lack, those are shown that are set on a class that differs.
    """
    configs = [_settings(row) for row in rows]
    values = defaultdict(set)
    for config in configs:
        for key, value in config.items():
            values[key].add(value)
    differing = {key for key, found in values.items() if len(found) > 1}
    shared = {key for key in values if all(key in config for config in configs)}

    def tells_apart(key: str, value: str) -> bool:
        if key in differing or key in shared:
            return key in differing
        return value != "null" and key.rpartition(".")[0] in differing

    return [{key: v for key, v in config.items() if tells_apart(key, v)} for config in configs]


def _settings(row: Row) -> dict[str, str]:
    left_out = _INCIDENTAL if is_trained(row) else _INCIDENTAL + _OF_TRAINING
    return {
        key: as_text(_shortened(value))
        for key, value in flatten(with_added_keys(row.runs[0].result.config)).items()
        if key not in _LEFT_OUT and not key.startswith(left_out)
    }


def _shortened(value: Any) -> Any:
    if isinstance(value, list):
        return [_shortened(item) for item in value]
    if isinstance(value, dict):
        return {key: _shortened(item) for key, item in value.items()}
    if not isinstance(value, str) or _WEB_ADDRESS.match(value):
        return value
    if known := _OUR_CLASS.fullmatch(value):
        return known[1]
    # A logged name, such as val/skeleton_f1, is no path.
    is_path = re.search(r"[\\/]", value) and not re.fullmatch(r"(?:train|val)/\w+", value)
    return last_parts(value) if is_path else value
