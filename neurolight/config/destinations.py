"""A config that a run stored does not say where another run's data goes. This needs no torch."""

import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from neurolight.config.keys import Config
from neurolight.digests import digest

log = logging.getLogger(__name__)

_DESTINATIONS = {
    "wandb.mode": (None, "offline", "disabled"),
    "wandb.project": (None, "neurolight"),
    "wandb.entity": (None,),
    "data.cache": (None,),
    "trainer.logger": (None, False),
    "trainer.profiler": (None,),
    "trainer.default_root_dir": (None,),
}
"""Each with the values that send nothing beyond the run's folder and the user's own cache."""

_PLACE_NAME = re.compile(r"(^|_)(dir|dirpath|directory|folder|path|file|filename|url|uri)$")
_PLACE = re.compile(r"[/\\~]|\.\.?[/\\]|\w+:[/\\]")


def for_new_run(
    stored: Mapping[str, Any], path: Path, *, out: Path | None = None, has_mode: bool = False
) -> dict[str, Any]:
    """The config at `path` without its destinations, unless the user's own run in `out` goes on.

    Args:
        has_mode: Whether a file below this one sets `wandb.mode`.
    """
    layer, places = _split(stored)
    if places and out and _is_own_run(path, out, places):
        layer = dict(stored)
    elif places:
        log.warning(
            "%s was stored by a run, so these keys are left out unless you set them: %s.",
            *(path, ", ".join(places)),
        )
    if isinstance(wandb := layer.get("wandb"), dict):
        # The user's own variables, and the files below this one, come first.
        layer["wandb"] = {
            name: value
            for name, value in wandb.items()
            if value is not None
            and not (os.environ.get(f"WANDB_{name}".upper()) or (name == "mode" and has_mode))
        }
    return layer


def stored_text(config: Config, folder: Path) -> str:
    """The YAML for a run to store in `folder`, marked so that its destinations hold only there."""
    _, places = _split(config)
    return (_mark(folder, places) if places else "") + yaml.safe_dump(config, sort_keys=False)


def _mark(folder: Path, places: Mapping[str, Any]) -> str:
    # A copy of a folder has another inode, even at the same path on another machine.
    where = digest(str(folder.resolve()), folder.stat().st_ino, sorted(map(str, places.items())))
    return f"# Its uploads, logs and cache apply only in the folder where it was written: {where}\n"


def _is_own_run(path: Path, out: Path, places: Mapping[str, Any]) -> bool:
    is_mine = not hasattr(os, "getuid") or path.stat().st_uid == os.getuid()
    is_there = is_mine and path.parent.resolve() == out.resolve()
    return is_there and path.read_bytes().startswith(_mark(out, places).encode())


def _split(config: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The rest of a config, and its destinations by dotted key."""
    places: dict[str, Any] = {}

    def rest_of(node: Any, key: str) -> Any:
        if isinstance(node, list):
            return [rest_of(child, f"{key}.{n}") for n, child in enumerate(node)]
        if not isinstance(node, Mapping):
            return node
        rest = {}
        for name, value in node.items():
            if _is_destination(below := f"{key}.{name}".lstrip("."), value):
                places[below.replace(".init_args", "")] = value
            elif below == "wandb.mode" or below not in _DESTINATIONS:
                rest[name] = rest_of(value, below)
        return rest

    return rest_of(config, ""), places


def _is_destination(key: str, value: Any) -> bool:
    if key in _DESTINATIONS:
        return value not in _DESTINATIONS[key]
    if not isinstance(value, str) or key.endswith(".class_path"):
        return False
    name = key.rpartition(".")[2]
    if key.startswith("trainer."):  # an argument of a callback, a plugin or a strategy
        return bool(_PLACE_NAME.search(name) or _PLACE.match(value))
    # A section may be written as a text, which the parser reads as YAML or as a file's name.
    return key == "wandb" or (key.startswith("data.transforms.") and name == "output_dir")
