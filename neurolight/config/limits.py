"""Bounds on a config's size. They are checked before any parser could exhaust time or memory."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from neurolight.errors import InputError

MOST_LEVELS = 32
"""The deepest nesting, and the longest chain of `extends`. The deepest preset nests 7 levels."""

MOST_VALUES = 20_000
"""Keys and values, with every alias written out. The largest resolved preset has under 300."""

MOST_BYTES = 1 << 20


def check_file(path: Path) -> None:
    if path.is_file() and path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path}: is larger than 1 MB, which is the limit for a config")


def check_yaml(text: str, source: object) -> None:
    """Measure a document from the parser's events, without building it."""
    anchors: dict[str, tuple[int, int]] = {}
    opened: list[tuple[str | None, int, int]] = []  # an anchor, the count before it, and its height
    count = 0
    with suppress(yaml.YAMLError):  # the reader that follows says what is wrong, and where
        for event in yaml.parse(text, yaml.SafeLoader):
            anchor, size, height = getattr(event, "anchor", None), 1, 0
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append((anchor, count, 0))
                anchors[anchor or ""] = MOST_VALUES, MOST_LEVELS  # if it holds itself
                count += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, before, below = opened.pop()
                anchors[anchor or ""] = count - before, (height := below + 1)
            elif isinstance(event, yaml.NodeEvent):
                if isinstance(event, yaml.AliasEvent):
                    size, height = anchors.get(anchor or "", (1, 0))
                count += size
            if opened:
                opened[-1] = *opened[-1][:2], max(opened[-1][2], height)
            _require(len(opened) + height, count, source)


def check_values(layer: Any, source: object) -> None:
    """Measure plain values, and the texts and files among them that would be read as YAML."""
    waiting, count = [(layer, 0)], 0
    while waiting:
        node, level = waiting.pop()
        _require(level, count := count + 1, source)
        if isinstance(node, dict):
            waiting += [(child, level + 1 + str(key).count(".")) for key, child in node.items()]
        elif isinstance(node, list | tuple):
            waiting += [(child, level + 1) for child in node]
        elif isinstance(node, str):
            # Unlike Path's, this test is merely false for a text that is too long to be a name.
            if node.endswith((".yaml", ".yml", ".json")) and os.path.isfile(node):  # noqa: PTH113
                check_file(Path(node))
                check_yaml(Path(node).read_text("utf-8", "replace"), node)
            elif any(sign in node for sign in "[{*\n") or node.startswith("- "):
                check_yaml(node, source)


def _require(levels: int, values: int, source: object) -> None:
    if levels > MOST_LEVELS:
        raise InputError(f"{source}: nests more than {MOST_LEVELS} levels deep, which is the limit")
    if values > MOST_VALUES:
        raise InputError(
            f"{source}: holds more than {MOST_VALUES:,} values once its aliases are written out, "
            "which is the limit"
        )
